"""No code that a reader runs can destroy a file, whichever names the reader changes.

The one way to write is `open(Path(folder.name, "name"), "x")`, which refuses a file that exists.
"""

import ast
import re

import jupytext
import pytest
from chapters import BOOK, CHAPTERS

PAGES = [*sorted(BOOK.glob("*.md")), *sorted(BOOK.parent.glob("*.md"))]
DESTROYS = re.compile(
    r"write_\w+|save\w*|tofile|dump|unlink|rmtree|copy(file|2|tree)|(os|shutil)\.\w+"
    r"|to_(csv|excel|json|parquet|pickle|hdf|feather|netcdf)"
)
NEW_TEMPORARY_FILE = re.compile(r"open\(Path\(folder\.name, '[\w.]+'\), 'x'\)")


def is_unsafe(call):
    function = ast.unparse(call.func)
    name = function.rpartition(".")[2]
    if name != "open":
        return bool(DESTROYS.fullmatch(name) or DESTROYS.fullmatch(function))
    given = [*call.args, *(each.value for each in call.keywords if each.arg == "mode")]
    writes = any(re.fullmatch(r"'[rbt]*[wax+][bt+]*'", ast.unparse(each)) for each in given)
    return writes and not NEW_TEMPORARY_FILE.fullmatch(ast.unparse(call))


def unsafe_calls(source):
    calls = [node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Call)]
    return [ast.unparse(call) for call in calls if is_unsafe(call)]


def code_on(page):
    """Its cells, folded or not, and the examples that are only shown."""
    shown = re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.S)
    cells = jupytext.read(page).cells if page in CHAPTERS else []
    return shown + [cell.source for cell in cells if cell.cell_type == "code"]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_no_cell_can_overwrite_a_file(page):
    assert [call for source in code_on(page) for call in unsafe_calls(source)] == []


@pytest.mark.parametrize(
    "source",
    [
        'path.open("w")',
        'open(path, mode="ab")',
        'open(path, "x")',
        'open(Path(folder.name, "plant.csv"), "w")',
        "path.write_text(text)",
        "frame.to_csv(path)",
        "np.savetxt(path, values)",
        "os.remove(path)",
    ],
)
def test_a_write_to_a_readers_name_is_noticed(source):
    assert unsafe_calls(source)

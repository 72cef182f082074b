"""Turn the MyST chapters into notebooks that nbval can check.

nbval compares what a cell prints with the outputs in the notebook, and MyST files have none. So the
text outputs are committed in expected/, and joined with the chapters' code in notebooks/.
`--record [chapter ...]` runs the chapters and rewrites their expected outputs.
"""

import json
import os
import shutil
import sys
from pathlib import Path

import jupytext
import nbformat

TESTS = Path(__file__).resolve().parent
BOOK, EXPECTED, NOTEBOOKS = TESTS.parent / "book", TESTS / "expected", TESTS / "notebooks"
CHAPTERS = [page for page in sorted(BOOK.glob("*.md")) if "{code-cell}" in page.read_text("utf-8")]


def use_quick_mode():
    """For the kernels that are started from now on."""
    os.environ.update(RAREVENTS_BOOK="quick", PYTHONPATH=str(BOOK))
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"


def small_book(folder, *code):
    """A book of one chapter with these lines of code. Returns the environment to run it in."""
    header = "---\njupytext:\n  text_representation: {extension: .md, format_name: myst}\n---\n"
    cell = "\n".join(["import rarevents as rv", "from booktools import stored", *code])
    (folder / "chapter.md").write_text(f"{header}```{{code-cell}}\n{cell}\n```\n")
    shutil.copytree(BOOK / "booktools", folder / "booktools", dirs_exist_ok=True)
    variables = os.environ | {"PYTHONPATH": str(folder), "RAREVENTS_BOOK": "artifacts"}
    variables.pop("RAREVENTS_DATA", None)
    return variables


def code_of(chapter):
    notebook = jupytext.read(chapter)
    cells = [cell.source for cell in notebook.cells if cell.cell_type == "code"]
    return nbformat.v4.new_notebook(
        cells=[nbformat.v4.new_code_cell(source) for source in cells],
        metadata={"kernelspec": notebook.metadata.kernelspec},
    )


def with_expected_outputs(chapter):
    notebook, path = code_of(chapter), EXPECTED / f"{chapter.stem}.json"
    expected = json.loads(path.read_text("utf-8")) if path.exists() else []
    for count, cell in enumerate(notebook.cells, 1):
        cell.execution_count = count  # without it nbval compares nothing
        cell.outputs = nbformat.from_dict(expected[count - 1] if count <= len(expected) else [])
    return notebook


def build():
    NOTEBOOKS.mkdir(exist_ok=True)
    for stale in NOTEBOOKS.glob("*.ipynb"):
        stale.unlink()
    for chapter in CHAPTERS:
        nbformat.write(with_expected_outputs(chapter), NOTEBOOKS / f"{chapter.stem}.ipynb")


def record(chapter):
    from nbclient import execute

    outputs = [cell.outputs for cell in execute(code_of(chapter), cwd=NOTEBOOKS).cells]
    for output in (output for cell in outputs for output in cell):
        if output.get("name") == "stderr":
            sys.exit(f"{chapter.name} warns, and a chapter must not:\n{output.text}")
        for picture in {"image/png", "text/html"} & set(output.get("data", {})):
            output.data[picture] = ""  # nbval wants the key, and ignores the value
    text = json.dumps(outputs, indent=1, ensure_ascii=False, sort_keys=True)
    (EXPECTED / f"{chapter.stem}.json").write_text(text + "\n", "utf-8")


if __name__ == "__main__":
    build()
    if sys.argv[1:2] == ["--record"]:
        use_quick_mode()
        for page in [BOOK / f"{name}.md" for name in sys.argv[2:]] or CHAPTERS:
            record(page)

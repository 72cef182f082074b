"""A reader can copy a chapter's visible cells into a script, and then any one solution."""

import ast
import subprocess
import symtable
import sys

import jupytext
import pytest
from chapters import CHAPTERS

FOLDED = {"hide-input", "hide-cell", "remove-input", "remove-cell"}


def undefined_names(*cells):
    script = "\n".join(cells)
    ruff = [sys.executable, "-m", "ruff", "check", "--isolated", "--quiet", "--select=F821", "-"]
    return subprocess.run(ruff, input=script, capture_output=True, encoding="utf-8").stdout


def code(chapter):
    """The visible cells, and the solutions."""
    cells = [cell for cell in jupytext.read(chapter).cells if cell.cell_type == "code"]
    visible = [cell.source for cell in cells if not FOLDED & set(cell.metadata.get("tags", []))]
    solutions = [cell.source for cell in cells if "hide-cell" in cell.metadata.get("tags", [])]
    return visible, solutions


@pytest.mark.parametrize("chapter", CHAPTERS, ids=lambda path: path.stem)
def test_visible_cells_and_solutions_need_no_folded_cell(chapter):
    visible, solutions = code(chapter)
    # The year of operation is data, which a reader takes from the clone as the README does.
    sources = [each.replace("from booktools import operation", "") for each in visible + solutions]
    assert not any("booktools" in source for source in sources)
    for solution in ["", *solutions]:
        assert undefined_names(*visible, solution) == ""


@pytest.mark.parametrize("chapter", CHAPTERS, ids=lambda path: path.stem)
def test_a_chapter_with_exercises_has_prerequisites_a_hint_and_further_reading(chapter):
    text = chapter.read_text("utf-8")
    parts = ["## Exercises", "*Prerequisites:*", "{dropdown} Hint", "## Further reading"]
    assert len({part in text for part in parts}) == 1


def inner_names(table):
    """The local names of all functions and comprehensions inside this scope."""
    scopes = table.get_children()
    return {name for scope in scopes for name in {*scope.get_locals(), *inner_names(scope)}}


def names(source):
    """Those that a cell binds at its top level, and those that it takes from earlier cells."""
    table = symtable.symtable(source, "cell", "exec")
    bound = {each.get_name() for each in table.get_symbols() if each.is_assigned()}
    used = {node.id for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Name)}
    return bound, used - bound - inner_names(table)


def overwritten(cells):
    """The names that a reader's script would have with another value than the book has."""
    found, folded = set(), set()
    for source, tags in cells:
        bound, used = names(source)
        is_visible = not FOLDED & set(tags)
        if is_visible or "hide-cell" in tags:
            found |= used & folded
        folded = folded - bound if is_visible else folded | bound
    return found


@pytest.mark.parametrize("chapter", CHAPTERS, ids=lambda path: path.stem)
def test_no_folded_cell_overwrites_what_a_later_visible_one_needs(chapter):
    cells = [cell for cell in jupytext.read(chapter).cells if cell.cell_type == "code"]
    assert not overwritten([(cell.source, cell.metadata.get("tags", [])) for cell in cells])


def test_an_overwritten_name_is_noticed():
    cells = [("level = 40", []), ("for level in (6, 10): pass", ["hide-input"]), ("level", [])]
    assert overwritten(cells) == {"level"}


def test_a_helper_in_a_visible_cell_is_noticed():
    assert "size" in undefined_names("print(size(6000, 100))")

"""The core stays small, and the README says how large it and the whole are."""

import ast
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
LIBRARY = ROOT / "src" / "rarevents"


def lines_of_code(source):
    """Without blanks, comments and docstrings."""
    lines = dict(enumerate(source.splitlines(), 1))
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
            for number in range(node.lineno, node.end_lineno + 1):
                lines[number] = ""
    return sum(1 for line in lines.values() if line.strip() and not line.lstrip().startswith("#"))


def size_of(folder):
    return sum(lines_of_code(path.read_text("utf-8")) for path in folder.rglob("*.py"))


def test_only_code_is_counted():
    assert lines_of_code('"""A\ndocstring."""\n\n# A comment\nx = [\n    1,  # another\n]\n') == 3


def test_the_core_can_be_read_in_an_afternoon():
    assert size_of(LIBRARY / "_paper") <= 3500


def test_the_readme_gives_the_size_of_the_core_and_of_the_whole():
    stated = re.findall(r"about ([\d,]+) lines", (ROOT / "README.md").read_text("utf-8"))
    sizes = [int(each.replace(",", "")) for each in stated]
    assert sizes == pytest.approx([size_of(LIBRARY / "_paper"), size_of(LIBRARY)], rel=0.03)

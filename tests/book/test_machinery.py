"""The machinery around the chapters. nbval runs the chapters themselves, from notebooks/."""

import inspect
import re
import subprocess
import sys

import chapters
import conftest
import nbformat
import pytest


def run(*arguments, **options):
    return subprocess.run([sys.executable, *arguments], capture_output=True, text=True, **options)


@pytest.mark.slow
def test_a_changed_number_fails_nbval(tmp_path):
    notebook = chapters.with_expected_outputs(chapters.BOOK / "model.md")
    first = next(k for k, cell in enumerate(notebook.cells) if "sigma=0.09" in cell.source)
    del notebook.cells[first + 1 :]
    nbformat.write(notebook, tmp_path / "same.ipynb")
    notebook.cells[first].source = notebook.cells[first].source.replace("=0.09", "=0.091")
    nbformat.write(notebook, tmp_path / "changed.ipynb")
    (tmp_path / "conftest.py").write_text(inspect.getsource(conftest.pytest_collectstart))
    report = run("-m", "pytest", "--nbval", "-rf", cwd=tmp_path).stdout
    assert re.findall(r"^FAILED (\S+)", report, re.MULTILINE) == ["changed.ipynb::Cell"]
    assert "Cell outputs differ" in report


@pytest.mark.slow
def test_make_artifacts_resumes_and_lists_unused_files(tmp_path):
    def make(*seeds, then=""):
        code = [f"stored(rv.sample, rv.brazil('a', 0.3), 5, {seed})" for seed in seeds]
        return run("-m", "booktools.make_artifacts", env=chapters.small_book(tmp_path, *code, then))

    assert make(0, then="raise KeyboardInterrupt").returncode != 0
    (first,) = (tmp_path / "artifacts").iterdir()
    content = first.read_bytes()
    assert "use 2 stored runs" in make(0, 1).stdout
    assert first.read_bytes() == content
    assert re.findall("unused: (.*)", make(1).stdout) == [str(first)]

"""The library as a newcomer installs it."""

import ast
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
UV = shutil.which("uv", path=Path(sys.executable).parent)


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_theory_loads_neither_numba_nor_the_readers():
    code = "import sys, rarevents as rv; rv.predict(rv.brazil()); print(*sys.modules)"
    loaded = set(run(sys.executable, "-c", code).split())
    assert "rarevents._mean_time.predict.predict" in loaded
    assert not loaded & {"numba", "pandas", "matplotlib", "h5py"}


def test_plotting_does_not_load_the_filters_of_the_calibration():
    code = "import sys, rarevents.plot; print(*sys.modules)"
    assert not {"scipy.signal", "scipy.ndimage"} & set(run(sys.executable, "-c", code).split())


def test_all_that_the_library_says_prints_on_a_western_windows():
    """Its docstrings are for the book, and the readers' patterns are never shown."""
    for path in (ROOT / "src").rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
        unsaid = {node.value for node in nodes if isinstance(node, ast.Expr)}
        for call in nodes:
            if getattr(getattr(call, "func", None), "attr", "") in ("compile", "replace"):
                unsaid.update(call.args)
        texts = [
            node.value for node in nodes if isinstance(node, ast.Constant) and node not in unsaid
        ]
        assert str(texts).encode("cp1252", "replace").decode("cp1252") == str(texts), path


@pytest.fixture
def checkout(tmp_path):
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, tmp_path)
    shutil.copytree(ROOT / "src", tmp_path / "src", ignore=shutil.ignore_patterns("__pycache__"))
    return tmp_path


@pytest.mark.slow
@pytest.mark.skipif(UV is None, reason="needs the environment that make sets up")
def test_readme_example_runs_in_a_clean_environment(checkout, tmp_path_factory):
    run(UV, "build", "--wheel", cwd=checkout)
    (package,) = (checkout / "dist").glob("*.whl")
    home = tmp_path_factory.mktemp("newcomer")
    run(UV, "venv", "--python", sys.executable, home / "env")
    python = home / "env" / "bin" / "python"
    run(UV, "pip", "install", "--python", python, "-c", ROOT / "requirements.txt", package)
    (installed,) = (home / "env").glob("lib/*/site-packages/rarevents")
    assert (installed / "py.typed").exists()
    assert (installed / "__init__.pyi").exists()
    assert not list(installed.parent.glob("jupyter*"))

    environment = {"PATH": os.environ["PATH"], "HOME": str(home)}
    # Read-only, even for root: a file stands where each cache folder would.
    for folder in {path.parent for path in installed.rglob("*.py")}:
        (folder / "__pycache__").touch()
    (home / ".cache").touch()
    example = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.S)[1]
    split, predicted, sampled = run(python, "-c", example, cwd=home, env=environment).splitlines()
    assert "across 4–5" in split
    for line in (predicted, sampled):
        years = float(re.search(r"time ([\d,]+).* years", line)[1].replace(",", ""))
        assert years == pytest.approx(8500, rel=0.12)


@pytest.mark.filterwarnings("ignore::rarevents.DataWarning")
def test_readme_example_of_a_real_grid_prints_what_it_says(capsys, monkeypatch):
    monkeypatch.chdir(ROOT)
    example = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.S)[1]
    exec("import rarevents as rv\n" + example, {})
    time, line = re.search(r"# (about .*), on line (.*)", example).groups()
    printed = capsys.readouterr().out
    assert f"Mean time to a trip: {time}" in printed
    assert re.search(r"Line (\S+):", printed)[1] == line

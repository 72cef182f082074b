"""The benchmark is run by hand, so these tests check that it still fits the library's insides."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]

# Each job runs once and is given a made-up second, so nothing here depends on the clock.
UNTIMED = """
import importlib
import timing

timing.best_time = lambda job, repeats=1: (1.0, job())

import rarevents as rv
import run

parts = {name: importlib.import_module(name) for name in run.PARTS}
print(parts["sampling"].arithmetic(rv.brazil("a"), 0.1)["multiplications"])
parts["rare"].cold_prediction(rv.brazil("a"))
parts["trips"].stepping(trip_at=1)
"""


@pytest.mark.slow
def test_the_parts_that_use_private_code_run_and_count_the_stored_multiplications():
    folders = ROOT / "tests" / "benchmarks", ROOT / "book"
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, folders))}
    printed = subprocess.check_output([sys.executable, "-c", UNTIMED], env=environment, text=True)
    stored = json.loads((ROOT / "book" / "benchmark.json").read_text())
    assert int(printed) == stored["sampling"]["multiplications"]

"""Executors, time limits, progress and Ctrl-C."""

import multiprocessing
import signal
import subprocess
import sys
import tracemalloc
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from cases import FREQUENT, PULSES

import rarevents as rv
from rarevents._base import runner
from rarevents._paper.simulation import direct


def test_result_depends_on_the_seed_and_nothing_else(monkeypatch):
    system = rv.brazil("c", 0.1, PULSES)
    times = rv.sample(system, 1600).times
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as processes:
        assert np.array_equal(rv.sample(system, 1600, executor=processes).times, times)
    monkeypatch.setattr(runner, "SLICE", 1e-4)
    with ThreadPoolExecutor(1) as thread:
        assert np.array_equal(rv.sample(system, 1600, executor=thread).times, times)
    monkeypatch.setattr(direct, "cores", lambda: 5)
    assert np.array_equal(rv.sample(system, 200).times, times[:200])
    assert np.mean(rv.sample(system, 200, seed=1).times == times[:200]) < 0.05


def test_time_limit_gives_an_estimate_but_no_mean():
    with pytest.raises(TimeoutError, match=r"0 of 6,000 .* mean time is at least"):
        rv.sample(rv.brazil("a", 0.02), time_limit=0.05)
    with pytest.raises(TimeoutError, match=r"mean time is about .* minutes"):
        rv.sample(FREQUENT, 10**7, time_limit=0.05)


def test_hopeless_run_says_so_and_needs_no_more_memory_as_it_goes(monkeypatch):
    monkeypatch.setattr(runner, "PATIENCE", 0.1)
    rv.sample(FREQUENT, 1)
    tracemalloc.start()
    with pytest.warns(rv.LongRunWarning, match="would take at least"), pytest.raises(TimeoutError):
        rv.sample(rv.brazil("a", 0.02), 64, time_limit=1, progress=False)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 1e6


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="sends SIGINT")
def test_progress_shows_and_ctrl_c_stops_a_run():
    code = (
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler);"
        "import rarevents as rv; rv.sample(rv.brazil('a', 0.02))"
    )
    with subprocess.Popen([sys.executable, "-c", code], stderr=subprocess.PIPE) as process:
        try:
            assert b"0/6000" in process.stderr.read(60)
            process.send_signal(signal.SIGINT)
            assert b"KeyboardInterrupt" in process.communicate(timeout=30)[1]
        finally:
            process.kill()


def test_ctrl_c_stops_a_run_at_whatever_line_it_comes():
    script = Path(__file__).with_name("interrupt_everywhere.py")
    result = subprocess.run([sys.executable, script], capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stderr
    assert int(result.stdout) > 100


def test_run_starts_from_a_thread_that_cannot_handle_signals():
    with ThreadPoolExecutor(1) as thread:
        times = thread.submit(rv.sample, FREQUENT, 20).result().times
    assert np.array_equal(times, rv.sample(FREQUENT, 20).times)


@pytest.mark.parametrize("method", [rv.sample, rv.sample_rare])
def test_time_limit_holds_during_the_preparation_too(monkeypatch, method):
    monkeypatch.setattr(runner, "_GRACE", 0)
    with pytest.raises(TimeoutError, match="still being prepared"):
        method(rv.brazil("a", 0.05), time_limit=1e-9)

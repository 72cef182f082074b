"""The samplers on a Dask cluster of two processes on loopback."""

import os
import signal
import subprocess
import sys
from concurrent.futures import Executor, ThreadPoolExecutor

import numpy as np
import pytest
from cases import PULSES
from chapters import small_book
from distributed import Client, LocalCluster

import rarevents as rv


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        yield client


@pytest.mark.slow
def test_a_client_is_taken_as_an_executor(client):
    system = rv.brazil("a", 0.2)
    assert np.array_equal(rv.sample(system, 50, executor=client).times, rv.sample(system, 50).times)


class Saboteur(Executor):
    """Passes work on to Dask, and kills one of its workers as the third task goes out."""

    def __init__(self, client):
        client.wait_for_workers(2)
        self.victim = next(iter(client.run(os.getpid).values()))
        self.inner, self.tasks = client.get_executor(), 0

    def submit(self, function, /, *arguments):
        future = self.inner.submit(function, *arguments)
        self.tasks += 1
        if self.tasks == 3:
            os.kill(self.victim, signal.SIGKILL)
        return future


@pytest.mark.slow
@pytest.mark.parametrize(
    ("function", "sigma", "size"), [(rv.sample, 0.12, 3000), (rv.sample_rare, 0.05, 0.03)]
)
def test_same_numbers_as_on_one_thread_though_a_worker_dies(client, function, sigma, size):
    system, saboteur = rv.brazil("a", sigma, PULSES), Saboteur(client)
    with ThreadPoolExecutor(1) as thread:
        alone = function(system, size, executor=thread)
    spread = function(system, size, executor=saboteur)
    assert saboteur.tasks > 3
    assert np.array_equal([spread.mean, spread.stderr], [alone.mean, alone.stderr])


@pytest.mark.slow
def test_make_artifacts_runs_on_the_cluster(client, tmp_path):
    variables = small_book(tmp_path, "stored(rv.sample, rv.brazil('a', 0.3), 50)")

    def tasks_done():
        return client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks)

    before = tasks_done()
    command = [sys.executable, "-m", "booktools.make_artifacts", client.scheduler.address]
    subprocess.run(command, check=True, env=variables)
    assert tasks_done() > before
    (path,) = (tmp_path / "artifacts").iterdir()
    assert np.array_equal(rv.read_run(path).result.times, rv.sample(rv.brazil("a", 0.3), 50).times)

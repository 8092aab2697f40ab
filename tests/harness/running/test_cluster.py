"""A real Dask cluster on this machine's loopback, and runs that are cut short."""

import os
import signal
import threading
from pathlib import Path

import pandas as pd
import pytest
from command import json_lines, mambench
from distributed import Client, LocalCluster

import harness
from harness.running import executors, runner
from harness.status import WorkersError

SWEEP = {
    "model": "distribution",
    "parameters": {"distribution": {"type": "erlang", "stages": 2, "rate": 1}},
    "sweep": {"distribution.stages": [2, 3, 4]},
}


@pytest.fixture(scope="module")
def cluster():
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as running:
        yield running


@pytest.fixture(scope="module")
def local():
    return harness.run(SWEEP, effort=0.2).checks


def test_a_cluster_gives_the_local_results_although_a_worker_is_killed(cluster, local):
    killed, over = [], threading.Event()

    def kill_a_busy_worker():
        while not killed and not over.wait(0.02):
            for address, worker in list(cluster.scheduler.workers.items()):
                if worker.processing and not killed:
                    os.kill(processes[address], signal.SIGKILL)
                    killed.append(address)

    with Client(cluster, set_as_default=False) as client:
        processes = client.run(os.getpid)
    killer = threading.Thread(target=kill_a_busy_worker)
    killer.start()
    try:
        remote = harness.run(SWEEP, effort=0.2, scheduler=cluster.scheduler_address).checks
    finally:
        over.set()
        killer.join()
    assert killed
    pd.testing.assert_frame_equal(remote, local, check_exact=True)


def test_lines_come_in_order_from_a_cluster(cluster):
    words = "simulate", "dist-min", "no-such-scenario", "dist-max"
    assert json_lines(*words, "--scheduler", cluster.scheduler_address) == json_lines(*words)


def test_a_worker_with_other_versions_is_refused(cluster, monkeypatch):
    here = executors.versions()
    monkeypatch.setattr(executors, "versions", lambda: here | {"numpy": "1.0"})
    with pytest.raises(WorkersError, match=r"not 1\.0"):
        harness.run(SWEEP, scheduler=cluster.scheduler_address)


def test_a_bad_address_is_named(tmp_path):
    done = mambench("run", "dist-min", "--scheduler", "nonsense://", "--out", tmp_path)
    assert (done.exit_code, "cannot connect to nonsense://" in done.stderr) == (2, True)


@pytest.mark.parametrize(("seed", "saved"), [(1, 4), (2, 0)])
def test_a_run_resumes_with_the_work_that_is_whole_and_its_own(tmp_path, monkeypatch, local, seed, saved):
    honest, calls = runner._run_check, []

    def interrupted(*arguments):
        calls.append(arguments)
        if len(calls) == 6:
            raise KeyboardInterrupt
        return honest(*arguments)

    monkeypatch.setattr(runner, "_run_check", interrupted)
    with pytest.raises(KeyboardInterrupt):
        harness.run(SWEEP, effort=0.2, seed=seed, out=tmp_path)
    next(Path(tmp_path, ".mambench-progress").iterdir()).write_text('{"resu')
    resumed = harness.run(SWEEP, effort=0.2, out=tmp_path, resume=True).checks
    assert len(calls) - 6 == 3 * len(runner.CHECKS) - saved
    pd.testing.assert_frame_equal(resumed, local, check_exact=True)
    assert not Path(tmp_path, ".mambench-progress").exists()


def test_a_worker_with_threads_gives_the_local_results_and_reports_a_crash():
    def endless():
        return endless()

    words = "simulate", "queue-md1", "queue-gg1", "setup-machine", "fluid-on-off", "--events", 20_000
    with LocalCluster(n_workers=1, threads_per_worker=4, host="127.0.0.1", dashboard_address=None) as threaded:
        assert json_lines(*words, "--scheduler", threaded.scheduler_address) == json_lines(*words, "--jobs", 1)
        with pytest.raises(WorkersError, match="RecursionError"):
            list(executors.execute([endless], 1, threaded.scheduler_address))

"""Threads, read-only installations, users' scripts and closed pipes."""

import os
import pickle
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numba
import pytest

from analytic.numerics.compiled import compiled
from analytic.precise import arithmetic
from harness import cli
from harness.checks import CHECKS
from harness.running.runner import count_intervals
from harness.studies.verify.candidates import Function, split_command
from scenarios import catalogue, load
from simulate.jit import jit

ENVIRONMENT = os.environ | {"PYTHONPATH": str(Path(__file__).parents[3])}


def without_a_file(decorator):
    """For such a function Numba finds no place for a cache, as in a read-only installation."""
    module = {"decorator": decorator, "__name__": __name__}
    exec("@decorator\ndef double(x): return 2 * x", module)
    return module["double"]


def script(folder, text):
    (folder / "script.py").write_text(text)
    return subprocess.run([sys.executable, folder / "script.py"], env=ENVIRONMENT, capture_output=True, text=True)


@pytest.mark.parametrize("decorator", [jit, compiled])
def test_threads_share_the_first_call_and_need_no_cache(decorator, monkeypatch):
    njit = numba.njit
    monkeypatch.setattr(numba, "njit", lambda *a, **k: time.sleep(0.1 * ("error_model" in k)) or njit(*a, **k))
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(without_a_file(decorator), range(4))) == [0, 2, 4, 6]


def test_each_thread_keeps_its_precision():
    together = threading.Barrier(2)

    def third():
        time.sleep(0.02)
        return arithmetic.number(1) / 3

    def solve(digits):
        together.wait()
        return str(arithmetic.settle(third, [lambda x: x], digits)[0].rounded(digits)[0])

    before = arithmetic.bits()
    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(solve, [500, 5])) == ["0." + "3" * 500, "0.33333"]
    assert arithmetic.bits() == before


def test_a_file_that_hides_a_package_is_named(tmp_path):
    (tmp_path / "simulate.py").touch()
    assert f"{tmp_path / 'simulate.py'} hides" in script(tmp_path, "import harness").stderr


def test_a_missing_main_guard_is_named(tmp_path):
    done = script(tmp_path, "from harness.running.executors import execute\nlist(execute([int, int], 2))")
    assert any("WorkersError" in line and "__main__" in line for line in done.stderr.splitlines())


def test_a_solver_sees_its_own_modules(tmp_path):
    for value, name in enumerate(["analytic", "simulate", "harness"], 1):
        (tmp_path / f"{name}.py").write_text(f"x = {value}")
    text = "import analytic, harness\ndef g(*_):\n import simulate\n return [analytic.x, simulate.x, harness.x]"
    (tmp_path / "solver.py").write_text(text)
    with Function(f"{tmp_path / 'solver.py'}:g", 60) as solver:
        assert list(solver.ask(0, 0, 0).content) == [1, 2, 3]


def test_a_command_loses_its_quotes():
    assert split_command(r'''"C:\My Files\a.exe" O'Neil\#1 ""''', windows=True) == [
        r"C:\My Files\a.exe",
        r"O'Neil\#1",
        "",
    ]
    assert split_command(r"a\ b 'c d' #e", windows=False) == ["a b", "c d", "#e"]


@pytest.mark.parametrize(("error", "status"), [(RuntimeError(), 3), (EOFError(), 3), (BrokenPipeError(32, ""), 141)])
def test_a_mishap_is_not_a_failed_check(monkeypatch, error, status):
    def fail(*_):
        raise error

    monkeypatch.setattr("harness.regressions.comparison.compare_runs", fail)
    for name, value in (("argv", ["mambench", "compare", "a", "b"]), ("stdout", sys.stdout), ("stderr", sys.stderr)):
        monkeypatch.setattr(sys, name, value)  # Typer replaces the streams after a broken pipe
    with pytest.raises(SystemExit) as ending:
        cli.main()
    assert ending.value.code == status


def test_every_built_in_scenario_can_be_sent_to_a_worker():
    for scenario in (scenario for name in catalogue() for scenario in load(name)):
        count_intervals((scenario, check) for check in CHECKS)  # as a run does first, which fills caches
        assert pickle.loads(pickle.dumps(scenario)).model.model_dump() == scenario.model.model_dump()

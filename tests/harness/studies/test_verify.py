import shlex
import sys

import pandas as pd
import pytest
from command import mambench

SCENARIO = """
model = "queue"
measures = ["mean_level", "p_level(0)"]
parameters = { arrivals = { type = "poisson", rate = 0.5 }, service = { type = "exponential", rate = 1 } }
expected = { mean_level = 1 }
"""
SOLVER = """
import json, math, os, sys, time
scenario = json.load(sys.stdin)
assert "expected" not in scenario
load = scenario["parameters"]["arrivals"]["rate"]
line = {"measures": {"mean_level": load / (1 - load), "p_level(0)": 1 - load}}
print("solving")
"""
REDUCTION = """
import numpy as np

def g(down, local, up, steps=60):
    rise, fall = np.linalg.solve(-local, up), np.linalg.solve(-local, down)
    g, climb = fall, rise
    for _ in range(steps):
        stay = np.linalg.inv(np.eye(len(g)) - rise @ fall - fall @ rise)
        rise, fall = stay @ rise @ rise, stay @ fall @ fall
        g, climb = g + climb @ fall, climb @ rise
        if min(abs(climb).max(), abs(fall).max()) < 1e-16:
            break
    return g

def early(*blocks):
    return g(*blocks, steps=8)

def transposed(*blocks):
    return g(*blocks).T

def r(down, local, up):
    return up @ np.linalg.inv(-local - up @ g(down, local, up))

def moody(down, local, up):
    import os, time
    if len(down) == 2:
        os._exit(7)
    if len(down) == 5:
        time.sleep(1000)
    return g(down, local, up)

def refuses(*blocks):
    raise NotImplementedError("not for me")

def broken(down, local, up):
    return down @ up[:1]
"""


def by_command(tmp_path, change, *options, rates=(0.5,)):
    (tmp_path / "s.toml").write_text(f'{SCENARIO}sweep = {{ "arrivals.rate" = {list(rates)} }}')
    (tmp_path / "my solver.py").write_text(f"{SOLVER}{change}\nprint(json.dumps(line))")
    command = shlex.join([sys.executable, str(tmp_path / "my solver.py"), ";", "$(exit 9)"])
    done = mambench("check", tmp_path / "s.toml", "--solver", command, "--out", tmp_path, *options)
    return done.exit_code, pd.read_csv(tmp_path / "problems.csv")["finding"].tolist()


@pytest.mark.parametrize(
    ("change", "status", "finding"),
    [
        ("assert sys.argv[1:] == [';', '$(exit 9)']", 0, "right"),
        ("line['measures']['p_level(0)'] *= 1.0001", 1, "wrong"),
        ("line['measures']['mean_level'] = math.nan", 1, "not a number"),
        ("line['measures']['mean_level'] = '1.0'", 1, "not a number"),
        ("del line['measures']['mean_level']", 0, "incomplete"),
        ("line = {'stable': False, 'measures': {}}", 1, "wrong"),
        ("line = {'measures': {}, 'message': 'too hard'}", 3, "refused"),
        ("sys.exit(3)", 3, "refused"),
        ("line = [1, 2]", 1, "garbage"),
        ("line = {'measures': [1, 2]}", 1, "garbage"),
        ("while True: print('x' * 10000)", 1, "garbage"),
        ("1 / 0", 1, "crashed"),
    ],
)
def test_each_kind_of_reply_has_its_finding(tmp_path, change, status, finding):
    assert by_command(tmp_path, change) == (status, [finding])


def test_the_run_goes_on_after_a_hang_and_numbers_for_an_unstable_model_are_wrong(tmp_path):
    found = by_command(tmp_path, "time.sleep(1000 * (load == 0.25))", "--timeout", 3, rates=(0.25, 0.5, 2))
    assert found == (1, ["timed out", "right", "wrong"])


def test_the_simulation_judges_what_no_method_solves():
    from harness.testing import assert_solver_agrees

    service = {"type": "uniform", "low": 0, "high": 2}
    parameters = {"arrivals": {"type": "poisson", "rate": 1}, "service": service, "servers": 2, "capacity": 2}
    loss = {"model": "queue", "measures": ["p_loss"], "parameters": parameters}
    assert_solver_agrees(lambda _: {"p_loss": 0.2}, loss)  # Erlang's formula holds for any law
    with pytest.raises(AssertionError, match="outside the interval"):
        assert_solver_agrees(lambda _: {"p_loss": 0.21}, loss)


def by_function(tmp_path, name, *options):
    (tmp_path / "f.py").write_text(REDUCTION)
    done = mambench("check", "--qbd", f"{tmp_path / 'f.py'}:{name}", "--out", tmp_path, *options)
    return done.exit_code, pd.read_csv(tmp_path / "problems.csv", index_col="problem")


def test_the_textbook_algorithm_passes_and_fails_if_it_stops_early(tmp_path):
    status, found = by_function(tmp_path, "g")
    assert status == 0
    assert found.loc["hard-load-0.999999", "digits_in_norm"] < 13 < found.loc["hard-dense-5", "digits_in_norm"]
    status, found = by_function(tmp_path, "early", "--tag", "near-critical")
    assert status == 1
    assert "stops early" in found.loc["hard-load-0.9999", "note"]


@pytest.mark.parametrize(
    ("name", "status", "words"),
    [("transposed", 1, "transpose"), ("r", 1, "this is R"), ("refuses", 3, "not for me"), ("broken", 1, "ValueError")],
)
def test_the_note_names_the_mistake(tmp_path, name, status, words):
    code, found = by_function(tmp_path, name, "hard-dense-5")
    assert code == status
    assert words in found["note"].iloc[0]


def test_a_function_that_dies_or_hangs_is_started_again(tmp_path):
    status, found = by_function(tmp_path, "moody", "--tag", "basic", "--timeout", 2)
    assert (status, found["finding"].tolist()) == (1, ["crashed", "timed out", "right"])


def test_our_own_solver_has_every_entry_right(tmp_path):
    problems = "hard-rare-outage", "hard-slow-phases", "hard-load-0.999999", "hard-periodic", "hard-overloaded"
    done = mambench("check", *problems, "--qbd", "mambench", "--entrywise", "--rtol", 1e-13, "--out", tmp_path)
    assert done.exit_code == 0


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--qbd", "mambench", "--returns", "R"], "mambench returns G"),
        ([], "either --solver"),
        (["--solver", "no-such-program"], "cannot run no-such-program"),
        (["--solver", "'open"], "quotation"),
        (["--solver", "x", "--tag", "stif"], "did you mean stiff"),
        (["--qbd", "missing.py:g"], "no such file"),
        (["queue-md1", "--qbd", "mambench"], "needs a chain"),
    ],
)
def test_bad_input_is_named(tmp_path, words, cause):
    done = mambench("check", *words, "--out", tmp_path)
    assert done.exit_code == 2
    assert cause in done.stderr

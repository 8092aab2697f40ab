"""Planted faults and crashes, from the command to verdicts.csv."""

import pandas as pd
import pytest
from command import json_lines, mambench

import harness
from analytic import DeclinedError
from harness.checks import CHECKS
from harness.running import runner
from scenarios import ScenarioError, load
from scenarios.families.chain.model import ChainModel
from scenarios.format.plant import planted
from scenarios.models.setup_machine import SetupMachine

MACHINE = {
    "model": "setup_machine",
    "measures": ["mean_level", "p_level(0)"],
    "parameters": {"arrival_rate": 1, "service_rate": 2, "setup_rate": 4},
}


@pytest.fixture(autouse=True)
def _at_the_given_load_only(monkeypatch):
    monkeypatch.setattr(
        runner, "CHECKS", {k: x for k, x in CHECKS.items() if k not in ("eigenvalues", "heavy traffic")}
    )


def verdicts(**options):
    return harness.run(MACHINE, effort=0.01, **options).verdicts.set_index("measure")


def test_each_measure_has_one_verdict_with_its_value():
    found = verdicts()
    assert list(found["verdict"]) == ["pass", "pass"]
    assert found.loc["mean_level", "value"] == pytest.approx(1 + 1 / 4)  # M/M/1, plus the arrivals during a setup


def test_a_planted_measure_fails_alone():
    assert list(verdicts(plant={"p_level( 0 )": 1.001})["verdict"]) == ["pass", "fail"]


def test_a_planted_rate_fails_every_measure_and_the_run_repeats(tmp_path):
    first = mambench(
        "run",
        "setup-machine",
        "--effort",
        "0.01",
        "--jobs",
        "1",
        "--plant",
        "setup_rate=1.001",
        "--out",
        str(tmp_path / "a"),
    )
    again = mambench("run", "--from", str(tmp_path / "a"), "--jobs", "1", "--out", str(tmp_path / "b"))
    assert (first.exit_code, again.exit_code) == (1, 1)
    assert set(pd.read_csv(tmp_path / "b" / "verdicts.csv")["verdict"]) == {"fail"}


@pytest.mark.parametrize(
    ("plant", "message"),
    [
        ({"setup_rat": 2}, "did you mean setup_rate"),
        ({"setup_rate": -1}, "no valid model"),
        ({"setup_rate": float("nan")}, "finite"),
    ],
)
def test_a_fault_that_cannot_be_planted_is_refused(plant, message):
    with pytest.raises(ScenarioError, match=message):
        verdicts(plant=plant)


def test_a_planted_matrix_takes_its_diagonal_along():
    process = {"type": "map", "D0": [[-3, 1], [1, -2]], "D1": [[2, 0], [0, 1]]}
    scenario = planted(load({"model": "process", "parameters": {"process": process}})[0], {"process.D1": 2})
    assert scenario.model.subject.rate() == pytest.approx(3)
    assert scenario.model.seen_by("story").subject.rate() == pytest.approx(1.5)


def test_a_crash_in_a_twin_fails_the_run_as_ours(monkeypatch, tmp_path):
    with monkeypatch.context() as patch:
        patch.setattr(SetupMachine, "twin", lambda *_: 1 / 0)
        result = harness.run(MACHINE, effort=0.01, out=tmp_path)
    assert result.failed
    assert "pass" not in set(result.verdicts["verdict"])
    assert "ZeroDivisionError" in (tmp_path / "errors.txt").read_text()
    assert not harness.run(MACHINE, effort=0.01, out=tmp_path).failed
    assert not (tmp_path / "errors.txt").exists()


def test_a_crash_in_solve_is_not_blamed_on_the_units(monkeypatch):
    monkeypatch.setattr(ChainModel, "solve", lambda *_: 1 / 0)
    lines, status = json_lines("solve", "setup-machine", "dist-sum")
    assert (status, bool(lines[1]["measures"])) == (3, True)
    assert "a fault in mambench" in lines[0]["message"]


def test_measures_that_every_method_declines_still_have_rows(monkeypatch):
    def decline(*_):
        raise DeclinedError("not today")

    monkeypatch.setattr(ChainModel, "solve", decline)
    found = verdicts()
    assert list(found["verdict"]) == ["inconclusive"] * 2
    assert found["note"].str.contains("not today").all()

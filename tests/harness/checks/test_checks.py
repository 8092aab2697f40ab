import pandas as pd
import pytest

import harness
from simulate.twins import setup_machine

MACHINE = {"model": "setup_machine", "parameters": {"arrival_rate": 1, "service_rate": 2, "setup_rate": 3}}
FINITE = {
    "model": "breakdowns",
    "parameters": {
        "servers": 2,
        "arrival_rate": 1,
        "service_rate": 1,
        "failure_rate": 1,
        "repair_rate": 4,
        "capacity": 90,
    },
}


def verdicts(checks, kind):
    return set(checks.loc[checks["check"] == kind, "verdict"])


def test_a_right_model_passes_every_kind_of_check():
    checks = harness.run(MACHINE).checks
    for kind in ("cross_method", "invariant", "simulation", "eigenvalue_count", "heavy_traffic", "rates"):
        assert verdicts(checks, kind) == {"pass"}, kind


def test_a_twin_with_a_wrong_rate_fails(monkeypatch):
    honest = setup_machine.SetupMachine.machine
    monkeypatch.setattr(setup_machine.SetupMachine, "machine", lambda self, mu, nu: honest(self, 1.1 * mu, nu))
    result = harness.run(MACHINE, effort=0.05)
    failures = result.checks[result.checks["verdict"] == "fail"]
    assert result.failed
    assert set(failures["method"]) == {"simpy"}


def test_an_event_never_seen_is_inconclusive():
    checks = harness.run(FINITE | {"measures": ["p_level(90)"]}, effort=0.02, plain=True).checks
    assert verdicts(checks, "simulation") == {"inconclusive"}
    assert checks.loc[checks["check"] == "simulation", "note"].str.contains("would settle it").all()


def test_an_unstable_scenario_is_a_finding():
    result = harness.run(MACHINE | {"sweep": {"arrival_rate": [3]}}, effort=0.02)
    assert list(result.scenarios["status"]) == ["unstable"]
    assert not result.failed
    count = result.checks.set_index("measure").loc["count as given"]
    assert (count["value"], count["reference"], count["verdict"]) == (1, 2, "pass")


def test_the_number_of_jobs_changes_nothing():
    one, two = (harness.run(FINITE, MACHINE, jobs=jobs, effort=0.01).checks for jobs in (1, 2))
    pd.testing.assert_frame_equal(one, two, check_exact=True)


@pytest.mark.parametrize("option", [{"seed": -1}, {"jobs": 0}, {"effort": 0}])
def test_a_bad_option_is_named(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        harness.run(MACHINE, **option)

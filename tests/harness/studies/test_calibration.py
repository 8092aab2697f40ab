from dataclasses import replace

import pytest

from harness.evidence.findings import Settings
from harness.running.journal import Workplace
from harness.studies.calibration import calibration, coverage, sensitivity
from harness.studies.calibration.faults import FAULTS
from harness.studies.calibration.power import hunt
from scenarios.families.chain.model import ChainModel


def table(part, seeds, only):
    return calibration([part], seeds, only, 1, Workplace())[part]


def test_intervals_cover_and_intervals_half_as_wide_are_found_out(monkeypatch):
    assert table("coverage", 60, "batch chain compiled 0.5")["coverage"].item() > 0.87  # three standard errors
    honest = coverage.estimate

    def narrow(*arguments, **options):
        found = honest(*arguments, **options)
        halved = {
            name: replace(x, low=(x.low + x.estimate) / 2, high=(x.high + x.estimate) / 2)
            for name, x in found.intervals.items()
        }
        return replace(found, intervals=halved)

    monkeypatch.setattr(coverage, "estimate", narrow)
    assert table("coverage", 60, "batch chain compiled 0.5")["verdict"].item() == "fail"


def test_correct_code_raises_no_alarm():
    assert table("false-alarms", 2, "")["false_alarms"].item() == 0


def test_the_share_of_faults_caught_is_counted_and_a_false_pass_is_found_out(monkeypatch):
    monkeypatch.setattr(sensitivity, "catalogue", lambda: ["setup-machine"])
    row = table("sensitivity", 1, "parameter 0.1%").iloc[0]
    assert (row["faults"], row["caught"], row["verdict"]) == (3, 3, "pass")
    honest = ChainModel.audit
    monkeypatch.setattr(ChainModel, "audit", lambda model, rng: honest(model.seen_by("story"), rng))  # now it is blind
    monkeypatch.setattr(sensitivity, "_AT_OWN_LOAD", ["methods", "second reader", "steps"])
    row = table("sensitivity", 1, "parameter 0.1%").iloc[0]
    assert (row["caught"], row["verdict"]) == (0, "fail")


@pytest.mark.parametrize("name", FAULTS)
def test_each_fault_is_caught_and_then_removed(name):
    fault = FAULTS[name]
    honest = getattr(fault.owner, fault.attribute)
    assert hunt(name, Settings(1, 1 - 1e-5, 0.2 if name == "time slicing in place of events" else 0.05))["check"]
    assert getattr(fault.owner, fault.attribute) is honest

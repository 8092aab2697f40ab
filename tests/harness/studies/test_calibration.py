from dataclasses import replace

import pytest

from harness.evidence.findings import Settings
from harness.running.journal import Workplace
from harness.studies.calibration import calibration, coverage
from harness.studies.calibration.faults import FAULTS
from harness.studies.calibration.power import hunt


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


@pytest.mark.parametrize("name", [name for name in FAULTS if name != "a rate 1% off in the matrices"])
def test_each_fault_is_caught_and_then_removed(name):
    """With short runs. The one that is left out needs a minute, so only `calibrate` hunts it."""
    fault = FAULTS[name]
    honest = getattr(fault.owner, fault.attribute)
    of_rates = name in ("idle servers that serve", "time slicing in place of events")
    groups = ["rates"] if of_rates else ["methods", "compiled", "simpy", "eigenvalues"]
    assert hunt(name, Settings(1, 1 - 1e-5, 0.2 if of_rates else 0.05), groups)["check"]
    assert getattr(fault.owner, fault.attribute) is honest

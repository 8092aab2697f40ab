import json
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

import mpmath
import pytest
from command import mambench

from analytic import DeclinedError
from analytic.precise.arithmetic import as_written
from scenarios import load
from scenarios.core.precise import solve_precisely, solves

REFERENCE = Path(__file__).parents[2] / "reference"
CASES = """breakdowns-finite chain-batches chain-batches-finite chain-discrete chain-irregular-boundary
chain-hard-periodic
checkpointing-three dhcp-small setup-machine-hard-defective tandem-manufacturing queue-bmap-ph-1 queue-map-map-1
queue-mm3-capacity queue-m-er4-1 queue-h2-m-1 queue-ph-m-1 fluid-regions fluid-regions-mass-at-border fluid-zero-rates
fluid-finite-zero-drift-hard fluid-finite-positive-drift fluid-ams-10"""


def precisely(model, parameters, measures, digits=60):
    scenario = load({"model": model, "parameters": parameters, "measures": measures})[0]
    return [Fraction(x.value) for x in solve_precisely(scenario.model, scenario.measures, digits)]


def close(values, truths):
    return all(abs(value - truth) <= abs(truth) / 10**59 for value, truth in zip(values, truths, strict=True))


@pytest.mark.parametrize("name", CASES.split())
def test_the_reference_values_are_met(name):
    scenario = load(REFERENCE / f"{name}.toml")[0]
    known = {m: x for m, x in scenario.expected.values.items() if solves(scenario.model, m)}
    found = [float(x.value) for x in solve_precisely(scenario.model, list(known), 17)]
    assert found == pytest.approx(list(known.values()), rel=1e-12, abs=0)


def test_decimal_parameters_are_exact_even_in_products():
    parameters = {"servers": 3, "arrival_rate": 0.7, "service_rate": 1.1, "failure_rate": 0.05, "repair_rate": 0.1}
    assert close(precisely("breakdowns", parameters, ["p_phase(3)"]), [Fraction(8, 27)])


def test_a_queue_far_beyond_the_range_of_doubles():
    parameters = {"arrivals": {"type": "poisson", "rate": "1/3"}, "service": {"type": "exponential", "rate": 0.7}}
    measures, x = ["mean_wait", "wait_tail(0)", "p_level(2000)", "decay_rate", "mean_busy_period"], Fraction(10, 21)
    truths = [x / (1 - x) * 10 / 7, x, (1 - x) * x**2000, x, Fraction(30, 11)]
    assert close(precisely("queue", parameters, measures), truths)


def test_a_double_root_and_a_state_that_is_never_entered():
    parameters = {"arrival_rate": 1, "service_rate": 3, "setup_rate": 2}
    assert close(precisely("setup_machine", parameters, ["decay_rate", "p_state(1,0)"]), [Fraction(1, 3), 0])


def test_an_on_off_source():
    parameters = {"generator": [[-0.4, 0.4], [1, -1]], "rates": [-0.6, 0.9]}
    with mpmath.workdps(80):
        tail = Fraction(str(mpmath.exp(-mpmath.mpf(4) / 9 / 10) * 5 / 7))
    truths = [Fraction(2, 7), Fraction(4, 9), tail]
    assert close(precisely("fluid", parameters, ["p_empty", "decay_rate", "level_tail(0.1)"]), truths)


@pytest.mark.parametrize("number", [Fraction(1, 10), Fraction(22, 7), Fraction(1, 2**40), Fraction("1.23456789e-30")])
def test_a_number_is_taken_as_written(number):
    assert as_written(float(number)) == number


@pytest.mark.parametrize("name", ["queue-md1", "fluid-second-order", "dist-sum"])
def test_other_models_are_declined(name):
    scenario = load(name)[0]
    with pytest.raises(DeclinedError, match="arbitrary precision"):
        solve_precisely(scenario.model, scenario.measures, 20)


def test_the_json_line_has_every_digit():
    done = mambench("solve", "fluid-on-off", "--digits", 30, "--measure", "p_empty", "--json")
    assert json.loads(done.stdout, parse_float=Decimal)["measures"] == {"p_empty": Decimal("0." + "285714" * 5)}

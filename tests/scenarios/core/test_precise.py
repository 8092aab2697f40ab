import json
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

import mpmath
import pytest
from command import mambench

from analytic.precise.arithmetic import as_written
from benchmarks.error_estimates import ratios
from harness.checks import CHECKS
from harness.evidence.findings import Settings
from scenarios import load
from scenarios.core.precise import prove
from scenarios.format.plant import planted

REFERENCE = Path(__file__).parents[2] / "reference"
CASES = """breakdowns-finite chain-batches chain-batches-finite chain-discrete chain-irregular-boundary
chain-hard-periodic
checkpointing-three dhcp-small setup-machine-hard-defective tandem-manufacturing queue-bmap-ph-1 queue-map-map-1
queue-mm3-capacity queue-m-er4-1 queue-h2-m-1 queue-ph-m-1 fluid-regions fluid-regions-mass-at-border fluid-zero-rates
fluid-finite-zero-drift-hard fluid-finite-positive-drift fluid-ams-10 queue-cpp-m-4 queue-ph-ph-3
queue-cpp-m-2-capacity rules-disasters rules-batching rules-shortest-queue dist-dph dist-ge dist-max-min dist-me
process-bmap process-thinned"""


def precisely(model, parameters, measures, digits=60):
    scenario = load({"model": model, "parameters": parameters, "measures": measures})[0]
    return [Fraction(x.rounded(digits)[0]) for x in prove(scenario.model, scenario.measures, digits).bounds.values()]


def close(values, truths):
    return all(abs(value - truth) <= abs(truth) / 10**59 for value, truth in zip(values, truths, strict=True))


@pytest.mark.parametrize("name", CASES.split())
def test_the_reference_values_are_met(name):
    scenario = load(REFERENCE / f"{name}.toml")[0]
    known = scenario.expected.values
    proof = prove(scenario.model, list(known))
    assert proof.reasons == {}
    for end in ("low", "high"):
        found = [float(getattr(x, end)) for x in proof.bounds.values()]
        assert found == pytest.approx(list(known.values()), rel=1e-12, abs=1e-300)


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


def test_the_laws_of_the_waits_and_their_quantiles():
    parameters = {"arrivals": {"type": "poisson", "rate": 0.5}, "service": {"type": "exponential", "rate": 1}}
    with mpmath.workdps(80):
        truths = [Fraction(str(x)) for x in (mpmath.exp(-1) / 2, 2 * mpmath.log(5), 2 * mpmath.log(10))]
    measures = ["wait_tail(2)", "wait_quantile(0.9)", "sojourn_quantile(0.9)", "sojourn_moment(2)"]
    assert close(precisely("queue", parameters, measures), [*truths, 8])


def test_a_chain_that_falls_to_level_zero():
    levels = [{"from": 0, "blocks": {"+1": [[0.3]]}, "to_zero": [[0.1]]}]
    assert close(precisely("chain", {"levels": levels}, ["mean_level", "p_level(0)"]), [3, Fraction(1, 4)])


@pytest.mark.parametrize(
    "name", ["queue-gg1", "fluid-second-order", "queue-erlang-a", "rules-retrial", "fluid-varying"]
)
def test_other_models_get_a_reason_and_no_bounds(name):
    scenario = load(name)[0]
    proof = prove(scenario.model, scenario.measures)
    assert (proof.bounds, len(proof.reasons)) == ({}, len(scenario.measures))


def test_a_measure_without_a_proof_is_left_out_and_the_status_says_so():
    done = mambench("solve", "queue-md1", "--prove", "--measure", "mean_wait", "--measure", "p_level(3)", "--json")
    line = json.loads(done.stdout)
    assert (done.exit_code, [*line["bounds"]], [*line["unproven"]]) == (3, ["mean_wait"], ["p_level(3)"])


def test_a_run_holds_each_method_against_the_bounds():
    scenario = planted(load("setup-machine")[0], {"p_level(0)": 1 + 1e-11})
    rows = [x for x in CHECKS["methods"].on(scenario, Settings(1, 0.99, 1)).findings if x.check == "proof"]
    assert {x.measure for x in rows if x.verdict == "fail"} == {"p_level(0)"}
    assert {type(x.value) for x in rows} == {type(x.reference) for x in rows} == {float}
    assert len({x.method for x in rows if x.verdict == "pass"}) > 10


def test_no_method_understates_its_error_on_random_chains():
    found = ratios(range(4))
    assert len(found["auto"]) >= 15
    assert {method: max(own) for method, own in found.items() if max(own) > 1} == {}


def test_the_json_line_has_every_digit():
    done = mambench("solve", "fluid-on-off", "--digits", 30, "--measure", "p_empty", "--json")
    assert json.loads(done.stdout, parse_float=Decimal)["measures"] == {"p_empty": Decimal("0." + "285714" * 5)}

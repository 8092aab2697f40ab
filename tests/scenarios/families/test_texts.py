"""Falls to level 0, laws by phase, passages, semi-Markov processes and renewals, against closed forms."""

import math

import numpy as np
import pytest
import scipy

from analytic import Chain, InvalidModelError, heavy_traffic_limit, solve_chain
from scenarios.families.chain.limits import _joint_distance
from scenarios.models import model_class
from simulate import estimate, random_stream


def model(name, **parameters):
    found = model_class(name).model_validate(parameters)
    found.check()
    return found


def holds(subject, truths, method="auto", engines=("simpy", "compiled"), events=40_000):
    """Each value lies within its stated error of the truth, and so does each engine's estimate."""
    answer, measures = subject.solve(method), [subject.measure(text) for text in truths]
    for measure in measures:
        found = answer.value(measure)
        assert abs(found.value - truths[measure.text]) <= found.error + 4e-16 * found.value, measure.text
    for engine in engines:
        stream = subject.stream(engine, measures, random_stream(1, engine))
        run = estimate(stream, precision=0.1, confidence=0.9999, min_events=events, max_events=events)
        for text, interval in run.intervals.items():
            assert interval.low <= truths[text] <= interval.high < interval.low + 0.5 * truths[text], (engine, text)


@pytest.mark.parametrize("time", ["continuous", "discrete"])
def test_disasters_make_an_overloaded_queue_geometric(time):
    stay = [[[0.375 * (time == "discrete")]], [[0.125 * (time == "discrete")]]]
    levels = [
        {"from": 0, "blocks": {"1": [[0.5]], "0": stay[0]}, "to_zero": [[0.125]]},
        {"from": 1, "blocks": {"1": [[0.5]], "0": stay[1], "-1": [[0.25]]}, "to_zero": [[0.125]]},
    ]
    chain, x = model("chain", levels=levels, time=time), (7 - math.sqrt(17)) / 4
    holds(chain, {"mean_level": x / (1 - x), "p_level(2)": (1 - x) * x * x})
    assert [bool(found.proves) for found in chain.audit(random_stream(1))] == [True]
    with pytest.raises(ValueError, match="from 0 to 0"):
        chain.measure("p_phase(1)")


def test_a_level_that_is_only_fallen_through_is_never_occupied():
    chain = model("chain", levels=[{"from": 0, "blocks": {"2": [[1.0]]}, "to_zero": [[1.0]]}])
    holds(chain, {"p_level(1)": 0.0, "p_level(2)": 0.25, "mean_level": 2.0}, engines=())


def test_falls_end_in_their_own_phases_and_may_stop():
    local, fall = [[0, 1.0], [2, 0]], [[0, 0.3], [0.5, 0.1]]
    levels = [
        {"from": 0, "blocks": {"1": np.eye(2).tolist()}, "to_zero": fall},
        {"from": 3, "blocks": {"0": local, "-1": np.eye(2).tolist()}},
    ]
    generator = np.kron(np.eye(4, k=1), np.eye(2))
    generator[:6, :2] += np.vstack([fall] * 3)
    generator[6:, 4:] += np.hstack([np.eye(2), local])
    law = scipy.linalg.null_space((generator - np.diag(generator.sum(axis=1))).T)[:, 0]
    found = model("chain", levels=levels, top=3).solve().solution.joint(range(4))[0]
    np.testing.assert_allclose(found[:, :2].ravel(), law / law.sum(), rtol=1e-12)


def test_the_audit_sees_a_wrong_fall():
    def chain(rate):
        return model("chain", levels=[{"from": 0, "blocks": {"1": [[1.0]]}, "to_zero": [[rate]]}])

    found = chain(1.0).with_fault(chain(1.001), {}).audit(random_stream(1))
    assert "to level 0, phase 1 is 1 in" in found[-1].note


def test_a_varying_fluid_that_could_stick_at_either_end_is_refused():
    ends = {"generator_at_buffer": [[0, 0], [1, -1]], "rates_at_buffer": [1, -1]}
    with pytest.raises(InvalidModelError, match="same switches"):
        model("varying_fluid", generator=[[-1, 1], [0, 0]], rates=[1, -1], buffer=1, **ends)


@pytest.mark.parametrize(("rows", "words"), [([[1.0, 1.0]], "1 by 1"), ([[-1.0]], "negative")])
def test_a_bad_fall_is_refused(rows, words):
    with pytest.raises(InvalidModelError, match=words):
        model("chain", levels=[{"from": 0, "blocks": {"1": [[1.0]]}, "to_zero": rows}])


def test_the_joint_distance_sees_a_phase_that_depends_on_the_level():
    def distance(switching):
        usual = {1: np.diag([1.2, 0.7998]), 0: switching * (1 - np.eye(2))}
        chain = Chain({0: usual, 1: usual | {-1: np.eye(2)}})
        return _joint_distance(solve_chain(chain), heavy_traffic_limit(chain)).value

    assert distance(1.0) < 1e-3
    # The level and the phase below each have the right laws, but the phase tells whether the level is high.
    chain = Chain({0: {1: [[0.999]]}, 1: {1: [[0.999]], -1: [[1.0]]}})
    limit = heavy_traffic_limit(chain)

    class Tied:
        def tail_by_phase(self, level):
            tail = limit.level_tail(level)
            return np.array([min(tail, 0.5), max(tail - 0.5, 0)]), np.zeros(2)

    assert _joint_distance(Tied(), type(limit)(limit.mean, np.array([0.5, 0.5]))).value > 0.3


@pytest.mark.parametrize("method", ["doubling", "spectral", "differential_equation"])
def test_an_on_off_fluid_by_phase(method):
    fluid, tail = model("fluid", generator=[[-1, 1], [1, -1]], rates=[-2, 1]), math.exp(-0.5)
    truths = {
        "phase_tail(0,1)": tail / 4,
        "phase_tail(1,1)": tail / 2,
        "phase_empty(0)": 0.25,
        "mean_level_given(1)": 2,
    }
    if method != "differential_equation":
        truths |= {"phase_density(0,1)": tail / 8, "phase_density(1,1)": tail / 4}
    holds(fluid, truths, method, ("simpy", "compiled") * (method == "doubling"), 200_000)


def test_a_passage_is_a_busy_period():
    truths = {"moment(0,1)": 0.5, "moment(0,2)": 0.75, "transform(0,1)": (5 - math.sqrt(13)) / 2}
    holds(model("passage", down=[[3]], local=[[0]], up=[[1]]), truths)
    walk = model("passage", down=[[0.5]], local=[[0.375]], up=[[0.125]], time="discrete")
    holds(walk, {"moment(0,1)": 8 / 3})


def test_a_machine_of_two_phases():
    stays = [{"type": "exponential", "rate": rate} for rate in (1, 2)]
    machine = model("semi_markov", embedded=[[0, 1], [1, 0]], stays=stays, rewards=[3, -1])
    up = 2 / 3 - math.expm1(-3) / 9
    truths = {"p_phase(0)": 2 / 3, "p_phase(1,1)": -math.expm1(-3) / 3, "occupancy(0,1)": up}
    holds(machine, truths | {"reward_moment(1,1)": 4 * up - 1})


def test_a_fluid_that_varies_has_the_law_of_its_differential_equation():
    """With the rates r and -r, both phases have the density exp(integral of (b - a) / r) / r, up to a factor."""
    ends = {"generator_at_buffer": [[-2, 2], [2, -2]], "rates_at_buffer": [2, -2]}
    fluid = model("varying_fluid", generator=[[-1, 1], [1, -1]], rates=[1, -1], buffer=1, **ends)
    total = 1 + 0.5 + 2 * math.log(2)
    holds(fluid, {"p_empty": 1 / total, "p_full": 0.5 / total, "level_tail(0.5)": (0.5 + 2 * math.log(4 / 3)) / total})


@pytest.mark.parametrize(
    "law", [{"type": "erlang", "stages": 2, "rate": 1}, {"type": "gamma", "shape": 2.5, "scale": 1}]
)
def test_the_renewal_function_is_a_sum_of_gamma_laws(law):
    truth = scipy.special.gammainc(law.get("shape", 2) * np.arange(1, 40), 3).sum()
    holds(model("process", process=law), {"renewal_function(3)": truth})

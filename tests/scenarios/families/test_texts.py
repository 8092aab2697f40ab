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


def test_a_delayed_renewal_process_is_a_sum_of_gamma_laws():
    first, law = ({"type": "gamma", "shape": shape, "scale": 1} for shape in (1.5, 2.5))
    sums = scipy.stats.gamma(1.5 + 2.5 * np.arange(40))
    truths = {"renewal_function(3)": sums.cdf(3).sum(), "renewal_density(3)": sums.pdf(3).sum()}
    holds(model("process", process=law, first=first), truths)
    with pytest.raises(InvalidModelError, match="given by a law"):
        model("process", process={"type": "ipp", "rate": 1, "off_rate": 1, "on_rate": 1}, first=first)


def test_what_follows_an_arrival_of_an_erlang_map():
    erlang = {"type": "map", "D0": [[-2, 2], [0, -2]], "D1": [[0, 0], [2, 0]]}
    truths = {"renewal_function(1)": 1 + math.expm1(-4) / 4, "renewal_density(0.25)": -math.expm1(-1)}
    holds(model("process", process=erlang), truths | {"joint_moment(2,1,2)": 1.5})


@pytest.mark.parametrize("time", ["continuous", "discrete"])
def test_the_transforms_of_a_random_walk(time):
    s, stay = 0.25, 0.375 * (time == "discrete")
    killing, step = (math.expm1(s), math.exp(s)) if stay else (s, 1)
    g = (0.625 + killing - math.sqrt((0.625 + killing) ** 2 - 0.25)) / 0.25
    walk = model("passage", down=[[0.5]], local=[[stay]], up=[[0.125]], time=time)
    holds(walk, {"visit_transform(0,0,0.25)": 2 * g * step, "rate_transform(0,0,0.25)": g / 4})
    holds(walk, {"rate_transform(0,0,0)": 0.25})


def test_a_clock_that_runs_on_while_jobs_arrive_makes_a_finite_queue():
    """In M/G/1/2 a service leaves nobody behind with the chance S(rate), the transform of its length."""
    service, alone = {"type": "gamma", "shape": 2.5, "scale": 0.5}, 1.5**-2.5
    queue = model(
        "semi_markov",
        embedded=[[0, 1, 0], [1, 0, 0], [0, 1, 0]],
        meanwhile=[[0, 0, 0], [0, -1, 1], [0, 0, 0]],
        stays=[{"type": "exponential", "rate": 1}, service, service],
    )
    holds(queue, {"p_phase(0)": alone / (alone + 1.25), "p_phase(2)": 1 - 1 / (alone + 1.25)})


def test_a_rare_phase_of_a_regenerative_process_keeps_its_digits():
    """A stay of length 1 starts in phase 0, and the phase counts the events of a Poisson process of rate 0.1."""
    back, stays = [[1] + [0] * 19] * 20, [{"type": "deterministic", "value": 1}] * 20
    counter = model("semi_markov", embedded=back, meanwhile=(0.1 * np.eye(20, k=1)).tolist(), stays=stays)
    holds(counter, {"p_phase(18)": 10 * scipy.special.gammainc(19, 0.1)}, engines=())


def test_a_watched_walk_is_the_gamblers_ruin():
    walk = model("watched", generator=[[-3, 3, 0, 0], [1, -2, 1, 0], [0, 1, -2, 1], [0, 0, 0, 0]], watched=[3, 0])
    late = (math.exp(-1) * 3 - math.exp(-3)) / 2
    truths = {"rate(0,3)": 1, "p_entry(1,3)": 1 / 3, "entry_moment(1,3,1)": 4 / 3, "entry_tail(1,3,1)": late}
    holds(walk, truths | {"visit_tail(1,2,0.5)": math.exp(-0.75) / 2})
    for text, words in [("rate(1,0)", "watched phase"), ("rate(3,0)", "never leaves"), ("p_entry(1,9)", "watched")]:
        with pytest.raises(ValueError, match=words):
            walk.measure(text)
    with pytest.raises(InvalidModelError, match="never returns"):
        model("watched", generator=walk.generator, watched=[0])


def test_the_busy_period_of_m_m_1():
    queue = model("mg1_transforms", arrival_rate=1, service={"type": "exponential", "rate": 3})
    truths = {
        "busy_period_moment(2)": 0.75,
        "served_moment(1)": 1.5,
        "busy_period_lst(1)": (5 - math.sqrt(13)) / 2,
        "served_pgf(0.5)": 2 - math.sqrt(2.5),
        "wait_lst(2)": 5 / 6,
        "level_pgf(0.5)": 0.8,
    }
    holds(queue, truths, events=160_000)


@pytest.mark.parametrize("form", [1, 2, 3])
def test_a_canonical_form_is_the_same_law(form):
    branches = {"type": "hyperexponential", "probabilities": [0.25, 0.75], "rates": [1, 3]}
    law = model("distribution", distribution={"type": "canonical", "form": form, "of": branches})
    holds(law, {"moment(1)": 0.5, "tail(1)": math.exp(-1) / 4 + 0.75 * math.exp(-3)})


def test_a_factorial_moment_of_a_geometric_law():
    holds(
        model("distribution", distribution={"type": "dph", "alpha": [1], "matrix": [[0.5]]}), {"factorial_moment(2)": 4}
    )

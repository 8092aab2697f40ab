import numpy as np
import pytest

import scenarios
from analytic import Chain, DeclinedError
from scenarios.core import precise
from scenarios.core.measure import Measure
from scenarios.families.chain import decay
from simulate.observers.chain import LevelQuantile, value_under
from simulate.output.intervals import Interval, whole_quantile_interval
from simulate.stream import UNBOUNDED


def mm1(load):
    return Chain({0: {+1: [[load]]}, 1: {-1: [[1.0]], +1: [[load]]}})


@pytest.mark.parametrize("load", [1e-9, 0.5, 1 - 1e-5])
def test_the_second_reader_finds_the_decay_rate_of_mm1(load):
    found = decay.decay_rate(mm1(load))
    assert abs(found.value - load) <= found.error < 1e-7 * load


@pytest.mark.parametrize(("setup", "rate"), [(0.1, 0.875), (0.3, 0.7), (5.0, 0.7)])
def test_the_slowest_class_of_phases_sets_the_decay_rate(setup, rate):
    up = 0.7 * np.eye(2)
    working = {+1: up, 0: [[0, setup], [0, 0]], -1: [[0, 0], [0, 1.0]]}
    chain = Chain({0: {+1: up, 0: [[0, 0], [1.0, 0]]}, 1: working})
    assert decay.decay_rate(chain).value == pytest.approx(rate, rel=1e-10)


def test_a_bounded_level_has_no_decay_rate():
    with pytest.raises(DeclinedError):
        decay.decay_rate(Chain({0: {+1: [[1.0]]}, 1: {-1: [[1.0]]}}))


@pytest.mark.parametrize(("q", "level"), [(0.3, 0), (0.9, 3), (0.99, 6)])
def test_the_quantile_of_a_geometric_law(q, level):
    tails = 0.5 ** np.arange(1.0, 41)
    assert value_under(LevelQuantile(q), tails[:, None]) == level
    slices, grid = np.column_stack([np.r_[tails, 0], np.ones(41)])[None], np.r_[np.arange(40), UNBOUNDED]

    def within(factor):
        return whole_quantile_interval(slices, grid, q, lambda x: Interval(x[0, 0], x[0, 0] / factor, x[0, 0] * factor))

    assert (within(1.01).low, within(1.01).high) == (level, level)
    assert (within(2).low, within(2).high) == (max(level - 1, 0), level + 1)


def test_a_quantile_in_arbitrary_precision_is_where_the_tail_crosses():
    model = scenarios.load("setup-machine")[0].model
    (found,) = precise.prove(model, [Measure.of("level_quantile", 0.99)]).bounds.values()
    level, solution = float(found.low), model.solve().solution
    assert solution.level_tail(level).value <= 0.01 < solution.level_tail(level - 1).value

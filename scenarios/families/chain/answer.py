"""A chain's solution, as the harness sees it."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from analytic import Chain, ChainSolution
from analytic.chains.generator import generator_window
from scenarios.core.answer import Answer, Curve
from scenarios.core.measure import Measure
from simulate import Stream
from simulate.observers.chain import Statistic, TimeAverages, value_under
from simulate.stream import Array

_CURVE_POINTS = 20
_FARTHEST = 3000  # level of a curve's rare points; excursions to a higher one take too long
_FEW_EXITS = 300  # rare states are entered in bursts, so well over one entry can be expected and none be seen
_MOST_LEVELS = 50_000


class ChainAnswer(Answer):
    """A solved chain, which can also tell how much of a measure lies in states that a run has not seen."""

    solution: ChainSolution

    def curves(self, measures: Sequence[Measure]) -> list[Curve]:
        low, high = (int(self.solution.level_quantile(q).value) for q in (1e-3, 1 - 1e-3))
        high = min(max(high, low + 5), self.model.chain.top or high + 5)
        end = bisect_left(range(_FARTHEST), True, key=lambda level: self.solution.level_tail(level).value < 1e-12)
        levels = np.r_[np.linspace(low, high, _CURVE_POINTS), np.linspace(high, max(high, end), 10)]
        levels = np.unique(levels.round().astype(int)).tolist()
        return [Curve("level", "probability", {level: Measure.of("p_level", level) for level in levels})]

    def within_reach(self, measure: Measure, stream: Stream, duration: float) -> float | None:
        assert isinstance(stream, TimeAverages)
        chain: Chain = self.model.chain
        statistic: Statistic | None = self.model.statistic(measure)
        if statistic is None or stream.highest_level > _MOST_LEVELS or len(stream.seen_phases) != chain.phases:
            return None
        seen = range(stream.highest_level + 1)
        near = range(min(seen.stop + chain.longest_jump, chain.segments[-1].stop or seen.stop + chain.longest_jump))
        exists = np.arange(chain.phases) < np.array([[chain.segment_at(level).phases] for level in near])
        unseen = ~((np.arange(len(near)) < seen.stop)[:, None] & stream.seen_phases)
        law = self.solution.joint(seen)[0] * stream.seen_phases
        flows = law[exists[: seen.stop]] @ generator_window(chain, seen, near)
        if duration * flows[unseen[exists]].sum() > _FEW_EXITS:
            return None
        found = value_under(statistic, law)
        return None if math.isnan(found) else found + self._unexplained(measure, statistic)

    def _unexplained(self, measure: Measure, statistic: Statistic) -> float:
        """The part of the value that no state accounts for, seen or not. Rare states are no excuse for that."""
        if self._whole_law is None:
            return 0.0
        return self.value(measure).value - value_under(statistic, self._whole_law)

    @cached_property
    def _whole_law(self) -> Array | None:
        stop = 64
        while self.solution.level_tail(stop - 1).value > 1e-40:
            if (stop := stop + stop // 4) > _MOST_LEVELS:
                return None
        return self.solution.joint(range(stop))[0]

    def rules_out(self, stream: Stream, duration: float) -> bool:
        """The mean number of events above a level bounds the chance of getting there."""
        assert isinstance(stream, TimeAverages)
        fastest = max(float(segment.outflow.max()) for segment in self.model.chain.segments)
        tail = self.solution.level_tail(stream.highest_level - 1)
        return duration * fastest * (tail.value + tail.error) < 1e-12

"""Growing a run until it is precise enough or its budget is spent."""

import hashlib
import math
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from simulate.errors import CannotSimulateError
from simulate.output.controlled import Regression
from simulate.output.intervals import (
    Interval,
    batch_interval,
    quantile_interval,
    warm_up,
    whole_quantile_interval,
    widen_for_missed_excursions,
)
from simulate.stream import ANY, PROBABILITY, Array, Stream

if TYPE_CHECKING:
    import pandas as pd

# These two only limit memory and work. 320 is two slices for each short batch of `batch_interval`.
_SLICES = 320  # a run keeps between this many and twice as many totals, however long it is
_GROWTH = 80  # slices between looks at the precision
MEMORIES = 200  # a sound run lasts this many of the system's slowest times: a round margin, of five for each batch

_RARE = 1e-3  # a round bound below which a second run is tried
_GLIMPSE = 0.5  # the precision of such a run if none of its statistics is a target

MIN_EVENTS = 10 * _SLICES


@dataclass(frozen=True)
class Estimates:
    """What `estimate` found in one run.

    Attributes:
        intervals: The interval for each statistic and quantile, by name.
        confidence: The confidence of each interval by itself, not of all together.
        events: The number of events simulated, including the warm-up.
        warm_up_events: How many of them were discarded as warm-up.
        duration: The simulated time, including the warm-up.
        precise: Whether every target has a sound interval of the wanted precision.
    """

    intervals: Mapping[str, Interval]
    confidence: float
    events: int
    warm_up_events: int
    duration: float
    precise: bool

    def to_frame(self) -> "pd.DataFrame":
        """Return a frame indexed by measure, with a column for each field of `Interval`."""
        import pandas as pd

        return pd.DataFrame(list(map(asdict, self.intervals.values())), pd.Index(list(self.intervals), name="measure"))

    def _repr_html_(self) -> str:
        return f"<p>{self.events:,} events, confidence {self.confidence:g}</p>{self.to_frame().to_html()}"


def random_stream(seed: int, *labels: str) -> np.random.Generator:
    """Return a generator that depends on the seed and the labels alone, and is independent of that for any others.

    The SHA-256 hash of the labels is the spawn key of NumPy's SeedSequence. A task therefore draws the same numbers
    whichever other tasks there are, and in whatever order they run.

    Args:
        seed: A whole number, 0 or more.
        labels: Any words that tell this use of the seed from the others, such as a scenario and an engine.

    Raises:
        ValueError: The seed is negative.
    """
    digest = hashlib.sha256("\0".join(labels).encode()).digest()
    key = tuple(int(word) for word in np.frombuffer(digest, dtype="<u4"))
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


def estimate(
    stream: Stream,
    *,
    precision: float = 0.05,
    confidence: float = 0.95,
    min_events: int = 64_000,
    max_events: int = 10_000_000,
    targets: Collection[str] | None = None,
    hopeless: float = math.inf,
    progress: Callable[[int, int], None] | None = None,
    plain: bool = False,
) -> Estimates:
    """Run a simulation until its intervals are sound and precise, or until its budget of events is spent.

    The run is one long path, kept as the totals of 320 to 640 slices of equally many events. After every 80 slices the
    warm-up is cut and the intervals are made afresh; see `simulate.output.intervals`. At 640 slices, neighbours are
    joined in pairs, so memory does not grow. The run is counted in events, never in seconds, so a seed fixes the
    result. Half the width costs about four times the events.

    A stream may offer control variates, and a second run for its rare events, which shares the budget. A statistic
    gets the interval of either where that is sound and narrower.

    Args:
        stream: The simulation, which is advanced in place.
        precision: The wanted half-width, relative to the estimate or, if that is larger, to its entry in
            `stream.scales`.
        confidence: The confidence of each interval by itself.
        min_events: The least length of the run, if the budget allows it.
        max_events: The budget.
        targets: The names of the intervals that must be precise. None means all.
        hopeless: A relative half-width that is of no use. From an eighth of the budget on, the run stops if each
            unfinished target would still be wider than this at the end, or is in `stream.doubts`.
        progress: Called at each look, with the events so far and the budget.
        plain: Use neither control variates nor a run for rare events.

    Returns:
        The intervals. A run that ends too soon is no error: `precise` is then false.

    Raises:
        ValueError: `precision` or `confidence` is out of range, or `max_events` is below MIN_EVENTS.
        CannotSimulateError: Drawing from the model would take too long.
    """
    if not 0 < precision < math.inf:
        raise ValueError(f"precision must be positive, not {precision}")
    if not 0 < confidence < 1:
        raise ValueError(f"confidence must lie strictly between 0 and 1, not {confidence}")
    if max_events < MIN_EVENTS:
        raise ValueError(f"max_events must be at least {MIN_EVENTS}, not {max_events}")
    # The first look leaves half of the budget, in case a second run needs it.
    run = _Run(stream, max(MIN_EVENTS, min(min_events, max_events // (1 if plain else 2))) // _SLICES, plain)
    rare: Estimates | None = None
    tried = plain
    while True:
        intervals, spent = run.intervals(confidence), run.events + (rare.events if rare else 0)
        for name, other in rare.intervals.items() if rare else ():
            intervals[name] = _better(intervals[name], run.events, other, rare.events if rare else 0)
        sizes = {name: max(abs(x.estimate), stream.scales.get(name, 0.0)) for name, x in intervals.items()}
        vague = [name for name, x in intervals.items() if x.doubt or not x.half_width <= precision * sizes[name]]
        pending = [name for name in vague if targets is None or name in targets]
        if progress is not None:
            progress(spent, max_events)
        names = [name for name in vague if run.hardly_sees(name)] if not tried else []
        if names and max_events - spent >= 4 * MIN_EVENTS:
            tried = True
            with suppress(CannotSimulateError):  # the first run then keeps these statistics, and their doubts
                if (second := stream.rare(names)) is not None:
                    own = [name for name in pending if name in second.statistics]
                    budget = (max_events - spent) // (1 if own and own == pending else 2)
                    rare = estimate(
                        second,
                        precision=precision if own else _GLIMPSE,
                        confidence=confidence,
                        min_events=min(min_events, budget // 4),
                        max_events=budget if own else min(budget, 4 * max(MIN_EVENTS, min_events)),
                        targets=own or None,
                        plain=True,
                    )
                    continue
        # By an eighth of the budget it is clear enough what the whole of it would bring.
        futile = (share := spent / max_events) >= 1 / 8 and all(
            name in stream.doubts or intervals[name].half_width * math.sqrt(share) / hopeless > sizes[name]
            for name in pending
        )
        if ((not pending or futile) and spent + _SLICES > min_events) or not run.grow(max_events - spent):
            return Estimates(intervals, confidence, spent, run.warm_up_events, run.duration, not pending)


def _better(first: Interval, first_events: int, rare: Interval, rare_events: int) -> Interval:
    """The interval of the run for rare events, unless the first run has a sound one that is narrower."""
    if not rare.estimate > 0 or (not first.doubt and (rare.doubt or first.half_width < rare.half_width)):
        return first
    # Even independent events would see a probability p with the variance p / events.
    binomial = 2 * math.sqrt(rare.estimate / first_events)
    plain = max(binomial, first.half_width * math.sqrt(first.gain) if first.estimate and not first.doubt else 0)
    return replace(rare, gain=(plain / rare.half_width) ** 2 * first_events / rare_events)


class _Run:
    """The slices of one long path."""

    def __init__(self, stream: Stream, size: int, plain: bool) -> None:
        self._stream, self._size, self._controls = stream, size, None if plain else stream.start_controls()
        self._slices: list[Array] = []
        self._unjoined: list[tuple[int, Array, Array]] = []  # for the controls: size, rows and record of every slice
        self.warm_up_events = 0
        for _ in range(_SLICES):
            self._advance()

    @property
    def events(self) -> int:
        return self._size * len(self._slices) + self._stream.overrun

    @property
    def duration(self) -> float:
        return float(sum(rows[0, 1] for rows in self._slices))

    def _advance(self) -> None:
        self._slices.append(rows := self._stream.advance(self._size))
        if self._controls is not None:
            ratios = rows[: 1 + len(self._stream.statistics)].copy()
            self._unjoined.append((self._size, ratios, self._controls.close_slice()))

    def grow(self, budget: int) -> bool:
        """Go on to the next look, or as far as the budget allows. Return whether that was any way at all."""
        end, count = self.events + budget, len(self._slices)
        while self.events + self._size <= end and len(self._slices) < min(count + _GROWTH, 2 * _SLICES):
            self._advance()
        if len(self._slices) == 2 * _SLICES:
            self._slices = [a + b for a, b in zip(self._slices[::2], self._slices[1::2], strict=True)]
            self._size *= 2
        return len(self._slices) != count

    def hardly_sees(self, name: str) -> bool:
        """Whether a statistic is a tiny ratio, or is 0 in nine slices out of ten."""
        if name not in self._stream.statistics or name in self._stream.doubts:
            return False
        numerators, denominators = np.array([x[1 + [*self._stream.statistics].index(name)] for x in self._slices]).T
        return bool(numerators.sum() <= _RARE * denominators.sum() or (numerators == 0).mean() > 0.9)

    def intervals(self, confidence: float) -> dict[str, Interval]:
        """The intervals by name, from the slices past the warm-up."""
        stream, slices = self._stream, np.array(self._slices)
        kept = slices[(discarded := warm_up(slices[:, 0])) :]
        self.warm_up_events, witness = self._size * discarded, batch_interval(kept[:, 0], 0.95, ANY)
        # A witness that is rare or constant says nothing against the other statistics.
        unsettled, brief = witness.doubt if "correlated" in witness.doubt and not stream.certain else "", ""
        if not stream.certain and (lasted := self.duration) < MEMORIES * stream.slowest_time:
            brief = f"the run is too short: it lasted {lasted / stream.slowest_time:.2g} of the model's slowest times"

        def of_ratio(rows: Array, limits: tuple[float, float] = PROBABILITY) -> Interval:
            found = batch_interval(rows, confidence, limits, stream.certain)
            return widen_for_missed_excursions(found, rows, witness, kept[:, 0], limits)

        intervals = {name: of_ratio(kept[:, row], x) for row, (name, x) in enumerate(stream.statistics.items(), 1)}
        row = 1 + len(intervals)
        for name, (q, grid) in stream.quantiles.items():
            tails = kept[:, row : row + len(grid)]
            if grid.dtype.kind == "i":
                intervals[name] = whole_quantile_interval(tails, grid, q, of_ratio)
            else:
                intervals[name] = quantile_interval(tails, grid, q, confidence)
            row += len(grid)
        for name, x in intervals.items():
            doubt = stream.doubts.get(name) or brief or unsettled or x.doubt
            intervals[name] = replace(x, doubt=doubt, technique=stream.technique)
        if self._controls is not None and not brief and not stream.certain:
            sizes, rows, records = map(np.array, zip(*self._unjoined, strict=True))
            past = sizes.cumsum() > (0 if unsettled else self.warm_up_events)
            regression = Regression(self._controls, sizes[past], records[past], rows[past, 0], not unsettled)
            for row, (name, limits) in enumerate(stream.statistics.items(), 1):
                if name not in stream.doubts:
                    intervals[name] = regression.sharpened(
                        intervals[name], rows[past, row], limits, confidence, stream.degrees.get(name)
                    )
        return intervals

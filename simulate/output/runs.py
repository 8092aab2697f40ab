"""Growing a run until it is precise enough or its budget is spent."""

import hashlib
import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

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
        """Return a frame indexed by measure, with the columns estimate, low, high and doubt."""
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
) -> Estimates:
    """Run a simulation until its intervals are sound and precise, or until its budget of events is spent.

    The run is one long path, kept as the totals of 320 to 640 slices of equally many events. After every 80 slices the
    warm-up is cut and the intervals are made afresh; see `simulate.output.intervals`. At 640 slices, neighbours are
    joined in pairs, so memory does not grow. The run is counted in events, never in seconds, so a seed fixes the
    result. Half the width costs about four times the events.

    Args:
        stream: The simulation, which is advanced in place.
        precision: The wanted half-width, relative to the estimate or, if that is larger, to its entry in
            `stream.scales`.
        confidence: The confidence of each interval by itself.
        min_events: The length of the run before the first look at its precision.
        max_events: The budget.
        targets: The names of the intervals that must be precise. None means all.
        hopeless: A relative half-width that is of no use. From an eighth of the budget on, the run stops if each
            unfinished target would still be wider than this at the end, or is in `stream.doubts`.
        progress: Called at each look, with the events so far and the budget.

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
    size = max(MIN_EVENTS, min(min_events, max_events)) // _SLICES
    slices = [stream.advance(size) for _ in range(_SLICES)]
    while True:
        intervals, discarded, duration = _intervals_past_warm_up(stream, np.array(slices), confidence)
        wanted = {name: intervals[name] for name in (intervals if targets is None else targets)}
        sizes = {name: max(abs(x.estimate), stream.scales.get(name, 0.0)) for name, x in wanted.items()}
        more = min(_GROWTH, max_events // size - len(slices))
        if progress is not None:
            progress(size * len(slices), max_events)
        # By an eighth of the budget it is clear enough what the whole of it would bring.
        spent = size * len(slices) / max_events
        pending = [name for name, x in wanted.items() if x.doubt or x.half_width > precision * sizes[name]]
        futile = spent >= 1 / 8 and all(
            name in stream.doubts or wanted[name].half_width * math.sqrt(spent) / hopeless > sizes[name]
            for name in pending
        )
        if not pending or futile or more <= 0:
            return Estimates(intervals, confidence, size * len(slices), size * discarded, duration, not pending)
        slices += [stream.advance(size) for _ in range(more)]
        if len(slices) == 2 * _SLICES:
            slices, size = [a + b for a, b in zip(slices[::2], slices[1::2], strict=True)], 2 * size


def _intervals_past_warm_up(stream: Stream, slices: Array, confidence: float) -> tuple[dict[str, Interval], int, float]:
    """Return the intervals by name, the number of slices discarded, and the simulated time."""
    discarded = warm_up(slices[:, 0])
    kept, duration = slices[discarded:], float(slices[:, 0, 1].sum())
    witness = batch_interval(kept[:, 0], 0.95, ANY)
    # A witness that is rare or constant says nothing against the other statistics.
    doubt = witness.doubt if "correlated" in witness.doubt and not stream.certain else ""
    if not stream.certain and duration < MEMORIES * stream.slowest_time:
        doubt = f"the run is too short: it lasted {duration / stream.slowest_time:.2g} of the model's slowest times"

    def of_ratio(rows: Array, limits: tuple[float, float] = PROBABILITY) -> Interval:
        plain = batch_interval(rows, confidence, limits, stream.certain)
        return widen_for_missed_excursions(plain, rows, witness, kept[:, 0], limits)

    intervals = {name: of_ratio(kept[:, row], x) for row, (name, x) in enumerate(stream.statistics.items(), 1)}
    row = 1 + len(intervals)
    for name, (q, grid) in stream.quantiles.items():
        tails = kept[:, row : row + len(grid)]
        if grid.dtype.kind == "i":
            intervals[name] = whole_quantile_interval(tails, grid, q, of_ratio)
        else:
            intervals[name] = quantile_interval(tails, grid, q, confidence)
        row += len(grid)
    doubted = {name: replace(x, doubt=stream.doubts.get(name) or doubt or x.doubt) for name, x in intervals.items()}
    return doubted, discarded, duration

"""Growing a run until it is precise enough or its budget is spent."""

import hashlib
import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from simulate.output.intervals import Interval, allowing_for_luck, batch_interval, quantile_interval, warm_up
from simulate.stream import ANY, Array, Stream

if TYPE_CHECKING:
    import pandas as pd

_SLICES = 320  # a run keeps between this many and twice as many totals, however long it is
_GROWTH = 80  # slices between looks at the precision
MEMORIES = 200  # a run must last this many of the system's slowest times

MIN_EVENTS = 10 * _SLICES


@dataclass(frozen=True)
class Estimates:
    """Intervals by name. `events` and `duration` include the warm-up. `precise`: the wanted precision was reached."""

    intervals: Mapping[str, Interval]
    confidence: float
    events: int
    warm_up_events: int
    duration: float
    precise: bool

    def to_frame(self) -> "pd.DataFrame":
        """A row for each interval."""
        import pandas as pd

        return pd.DataFrame(list(map(asdict, self.intervals.values())), pd.Index(list(self.intervals), name="measure"))

    def _repr_html_(self) -> str:
        return f"<p>{self.events:,} events, confidence {self.confidence:g}</p>{self.to_frame().to_html()}"


def random_stream(seed: int, *labels: str) -> np.random.Generator:
    """Return a generator that depends on the seed and the labels alone, and is independent of that for any others."""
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
    """Run until each of `targets` (default: all) has a sound interval of relative half-width `precision`.

    The run stops at `max_events` in any case. It is counted in events, never in seconds, so a seed fixes the
    result. Memory does not grow with its length. A target is given up early if even the whole budget
    would leave its relative half-width above `hopeless`. `progress` is told the events so far and the budget.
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
        intervals, discarded, duration = _analyse(stream, np.array(slices), confidence)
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


def _analyse(stream: Stream, slices: Array, confidence: float) -> tuple[dict[str, Interval], int, float]:
    discarded = warm_up(slices[:, 0])
    kept, duration = slices[discarded:], float(slices[:, 0, 1].sum())
    witness = batch_interval(kept[:, 0], 0.95, ANY)
    doubt = witness.doubt
    if "correlated" not in doubt:  # a witness that is rare or constant says nothing against the other statistics
        doubt = ""
    if stream.certain:
        doubt = ""
    elif duration < MEMORIES * stream.slowest_time:
        doubt = f"the run is too short: it lasted {duration / stream.slowest_time:.2g} of the model's slowest times"
    intervals = {}
    for row, (name, limits) in enumerate(stream.statistics.items(), 1):
        plain = batch_interval(kept[:, row], confidence, limits, stream.certain)
        intervals[name] = allowing_for_luck(plain, kept[:, row], witness, kept[:, 0], limits)
    row = 1 + len(intervals)
    for name, (q, grid) in stream.quantiles.items():
        intervals[name] = quantile_interval(kept[:, row : row + len(grid)], grid, q, confidence)
        row += len(grid)
    doubted = {name: replace(x, doubt=stream.doubts.get(name) or doubt or x.doubt) for name, x in intervals.items()}
    return doubted, discarded, duration

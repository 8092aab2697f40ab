"""The registry of engines, and what each of them reads of a model."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from simulate import Stream

# A simulation that follows the story (the jobs, the servers and the laws in the file) can expose a fault anywhere on
# the analytic side. One that walks the solver's own matrices can expose a wrong solution, but never wrong matrices.
Reads = Literal["story", "matrices"]


@dataclass(frozen=True)
class Engine:
    """A kind of simulation, with the lengths of run that suit its speed.

    Attributes:
        name: What `--engine` and checks.csv call it.
        precision: The relative half-width at which a check stops it.
        checking: The least and the most events of a run for a check.
        estimating: The same for `mambench simulate`, where the most is only a default.
    """

    name: str
    precision: float
    checking: tuple[int, int]
    estimating: tuple[int, int]


ENGINES = {
    engine.name: engine
    for engine in (
        Engine("simpy", 0.19, checking=(400_000, 8_000_000), estimating=(200_000, 30_000_000)),
        Engine("compiled", 0.02, checking=(10_000_000, 50_000_000), estimating=(2_000_000, 2_000_000_000)),
    )
}


@dataclass(frozen=True)
class Simulator:
    """How one engine runs one kind of model. `start` takes the model, the statistics by name, and a generator."""

    reads: Reads
    start: Callable[[Any, Mapping[str, Any], np.random.Generator], Stream]

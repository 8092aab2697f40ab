"""The registry of engines, and what each of them reads of a model."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from simulate import Stream

# What a witness (a simulation, or a second reader) knows of a model decides which faults it can expose:
#   story      the jobs, the servers and the laws in the file; any fault on the analytic side
#   file       the file's own matrices, where those are all that it states; a wrong solution or reading
#   matrices   the matrices that the solvers take; a wrong solution or reading, but never wrong matrices
Reads = Literal["story", "file", "matrices"]


@dataclass(frozen=True)
class Engine:
    """A kind of simulation, with the lengths of run that suit its speed.

    Attributes:
        name: What `--engine` and checks.csv call it.
        title: What a sentence calls it.
        precision: The relative half-width at which a check stops it.
        checking: The least and the most events of a run for a check.
        estimating: The same for `mambench simulate`, where the most is only a default.
    """

    name: str
    title: str
    precision: float
    checking: tuple[int, int]
    estimating: tuple[int, int]


ENGINES = {
    engine.name: engine
    for engine in (
        Engine("simpy", "the SimPy twin", 0.19, (400_000, 8_000_000), (200_000, 30_000_000)),
        Engine("compiled", "the compiled engine", 0.02, (10_000_000, 200_000_000), (2_000_000, 2_000_000_000)),
    )
}


@dataclass(frozen=True)
class Simulator:
    """How one engine runs one kind of model. `start` takes the model, the statistics by name, and a generator."""

    reads: Reads
    start: Callable[[Any, Mapping[str, Any], np.random.Generator], Stream]

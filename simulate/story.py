"""What every SimPy story uses: its type, random numbers one at a time, and a way to wait for work."""

from collections.abc import Callable, Generator
from itertools import chain, count
from typing import Any

import simpy

from simulate.stream import Array

Story = Generator[simpy.Event, Any, None]


_DRAWS = 4096  # a round number; to change it changes the results of every seed


def drawn(sample: Callable[[int], Array]) -> Callable[[], float]:
    """Return a function that hands out variates one at a time, while drawing them in bulk."""

    return chain.from_iterable(sample(_DRAWS).tolist() for _ in count()).__next__


class Bell:
    """Where one process sleeps until another has work for it."""

    def __init__(self, env: simpy.Environment) -> None:
        self._env = env
        self._waiting: simpy.Event | None = None

    def wait(self) -> simpy.Event:
        """Return an event that happens at the next `ring`."""
        self._waiting = self._env.event()
        return self._waiting

    def ring(self) -> None:
        """Wake the process that waits, if there is one."""
        if self._waiting is not None:
            self._waiting.succeed()
            self._waiting = None

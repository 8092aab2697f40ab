"""Takes the place of chance in a twin, so that an auditor decides which clock rings next and how each coin falls.

An exponential time has no memory, so any running clock may be the next to ring. Time therefore stands still here.
A time that is drawn is only a token for its rate, and work that is interrupted and resumed keeps the same token.
"""

import math
from bisect import insort
from collections import defaultdict
from itertools import count
from weakref import WeakKeyDictionary

import numpy as np
import simpy
from simpy.events import NORMAL, EventPriority

Kind = tuple[str, float]  # of a clock: the name of the process that set it, and its rate
Coins = tuple[bool, ...]

_TOKEN = 0.5772156649015329  # times the mean; no fixed delay in a story will be mistaken for that
_MOST_STEPS = 1_000_000


class NotMarkovianError(Exception):
    """The twin does something that no chain can do. The message completes a sentence about the twin."""


class Clocks(simpy.Environment):
    """An environment in which a timeout ends only when it is told to."""

    def __init__(self) -> None:
        super().__init__()
        self._rates: dict[float, float] = {}
        self._running: defaultdict[Kind, list[tuple[int, int, simpy.Event]]] = defaultdict(list)
        self._ages: WeakKeyDictionary[simpy.Process, int] = WeakKeyDictionary()
        self._serial = count()

    def time_at(self, rate: float) -> float:
        """The token for an exponential time."""
        self._rates[_TOKEN / rate] = rate
        return _TOKEN / rate

    def schedule(self, event: simpy.Event, priority: EventPriority = NORMAL, delay: float = 0) -> None:
        if not delay:
            super().schedule(event, priority)
        elif delay < math.inf:
            process, serial = self.active_process, next(self._serial)
            name, age = (process.name, self._ages.setdefault(process, serial)) if process else ("", serial)
            insort(self._running[name, self._rates.get(delay, math.nan)], (age, serial, event))

    def ring(self, kind: Kind, index: int) -> None:
        """End one of the timeouts of a kind. They are counted from that of the oldest process."""
        super().schedule(self._running[kind].pop(index)[2])

    def settle(self) -> dict[Kind, int]:
        """Do all that takes no time. Return the number of clocks of each kind for which something still waits."""
        for _ in range(_MOST_STEPS):
            if self.peek():
                break
            self.step()
        else:
            raise NotMarkovianError("goes on for ever without letting time pass")
        for kind, clocks in list(self._running.items()):
            clocks[:] = [clock for clock in clocks if clock[2].callbacks]
            if not clocks:
                del self._running[kind]
            elif math.isnan(kind[1]):
                raise NotMarkovianError(f"waits in `{kind[0]}` for a time that is not as `exponential` gave it")
        return {kind: len(clocks) for kind, clocks in self._running.items()}


class Steering(np.random.Generator):
    """What a twin is given for its generator, in order to steer it."""

    def __init__(self) -> None:
        super().__init__(np.random.PCG64(0))
        self.env = Clocks()
        self.fix(())

    def fix(self, coins: Coins) -> None:
        """Decide how the next coins will fall. From now on `fallen` has the coins, and `probability` their chance."""
        self._fixed = coins
        self.fallen: Coins = ()
        self.probability = 1.0

    def toss(self, probability: float) -> bool:
        """The next coin. Beyond those that are fixed they alternate, which ends a loop that waits for either side."""
        tossed = len(self.fallen)
        side = self._fixed[tossed] if tossed < len(self._fixed) else tossed % 2 == 0
        self.fallen += (side,)
        self.probability *= probability if side else 1 - probability
        return side

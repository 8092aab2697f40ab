"""Times that can be divided by each other."""

import time
from collections.abc import Callable, Mapping
from typing import Any


def race(entrants: Mapping[str, Callable[[], Any]], rounds: int = 5) -> dict[str, float]:
    """The best time of each. They take turns, so that a busy moment of the machine falls on all alike."""
    best = dict.fromkeys(entrants, float("inf"))
    for _ in range(rounds):
        for name, work in entrants.items():
            calls, start = 0, time.perf_counter()
            while (elapsed := time.perf_counter() - start) < 0.05 or not calls:
                work()
                calls += 1
            best[name] = min(best[name], elapsed / calls)
    return best


def shown(seconds: float) -> str:
    unit, factor = ("s", 1) if seconds >= 1 else ("ms", 1e3) if seconds >= 1e-3 else ("µs", 1e6)
    return f"{float(f'{seconds * factor:.2g}'):g} {unit}"

"""How a command ends."""

from collections.abc import Iterable
from enum import IntEnum


class Status(IntEnum):
    DONE = 0
    FAILED = 1
    BAD_INPUT = 2
    NO_ANSWER = 3


class WorkersError(RuntimeError):
    """The processes or the cluster cannot do the work, whatever it is."""


def worst(statuses: Iterable[Status]) -> Status:
    """The status of a command that met several: bad input first, then a failed check, then no answer."""
    seen = set(statuses)
    return next((s for s in (Status.BAD_INPUT, Status.FAILED, Status.NO_ANSWER) if s in seen), Status.DONE)

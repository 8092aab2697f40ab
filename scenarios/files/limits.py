"""How large a file may be, and how much memory and time its reading may take."""

import math
import os
import pickle
import sys
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TypeVar

LARGEST_FILE = 256 << 20  # bytes, before and after unpacking
MOST_ENTRIES = LARGEST_FILE // 8
MOST_ROWS = 5_000_000
_MOST_MEMORY = 2 << 30  # bytes

Result = TypeVar("Result")


class UnreadableError(ValueError):
    """A refusal in our own words, as opposed to whatever a library raises on a damaged file."""


def require_bytes(size: int, limit: int = LARGEST_FILE) -> None:
    """Refuse a file of this size."""
    if size > limit:
        raise UnreadableError(f"is larger than the limit of {limit >> 20} MB, which holds after unpacking too")


def require_entries(shape: Iterable[int]) -> None:
    """Refuse an array of this shape before it is built."""
    if math.prod(max(int(length), 1) for length in shape) > MOST_ENTRIES:
        raise UnreadableError(f"has more than {MOST_ENTRIES} entries, which is the limit")


def require_rows(rows: int) -> None:
    """Refuse a table of this length before it is split into cells."""
    if rows > MOST_ROWS:
        raise UnreadableError(f"has more than {MOST_ROWS} rows, which is the limit; a .npy file may be longer")


def confined(work: Callable[[], Result], seconds: int) -> Result:
    """Return `work()`, computed on Linux in a child process with a cap on its memory and its processor time.

    The compiled readers of binary formats trust the sizes and offsets in a file, so a damaged one can make them
    crash, loop or fill the memory. Here all three end as a ValueError.
    """
    if sys.platform != "linux":
        return work()
    source, sink = os.pipe()
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # the child uses no other thread
        child = os.fork()
    if not child:
        try:
            os.close(source)
            _cap(seconds)
            with open(sink, "wb") as stream:
                try:
                    pickle.dump(work(), stream)
                except Exception as error:
                    pickle.dump(error, stream)
            os._exit(0)
        finally:
            os._exit(1)
    os.close(sink)
    with open(source, "rb") as pipe:
        answer = pipe.read()
    outcome: Result | Exception = MemoryError() if os.waitpid(child, 0)[1] else pickle.loads(answer)
    if isinstance(outcome, MemoryError):
        raise UnreadableError(f"is damaged, or too large to read in {_MOST_MEMORY >> 30} GB and {seconds} seconds")
    if isinstance(outcome, Exception):
        raise outcome
    return outcome


def _cap(seconds: int) -> None:
    import faulthandler
    import resource

    faulthandler.disable()
    in_use = int(Path("/proc/self/statm").read_text().split()[5]) * resource.getpagesize()
    caps = {resource.RLIMIT_DATA: in_use + _MOST_MEMORY, resource.RLIMIT_CPU: seconds, resource.RLIMIT_CORE: 0}
    for kind, cap in caps.items():
        lowest = min(limit for limit in (cap, *resource.getrlimit(kind)) if limit >= 0)
        resource.setrlimit(kind, (lowest, lowest))

"""Runs the analytic methods and the simulations side by side, and judges their agreement."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from harness.running.runner import RunResult, run

__all__ = ["RunResult", "run"]


def __getattr__(name: str) -> Any:
    """Import on first use, so that the command line starts without pandas and the solvers."""
    if name not in __all__:
        raise AttributeError(f"module 'harness' has no attribute {name!r}")
    from harness.running import runner

    return getattr(runner, name)

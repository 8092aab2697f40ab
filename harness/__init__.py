"""Runs the analytic methods and the simulations side by side, and judges their agreement."""

from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from harness.running.proving import prove
    from harness.running.runner import RunResult, run
    from scenarios.core.precise import Proof

__all__ = ["Proof", "RunResult", "prove", "run"]


def _require_own_packages() -> None:
    """Python looks beside a user's script first, where a file may well have the name of one of our packages."""
    for name in ("analytic", "simulate", "scenarios", "reports"):
        found = find_spec(name)
        if found and found.origin and Path(found.origin).parent != Path(__file__).parent.with_name(name):
            raise ImportError(f"{found.origin} hides mambench's package `{name}`: rename it, or move it away")


_require_own_packages()


def __getattr__(name: str) -> Any:
    """Import on first use, so that the command line starts without pandas and the solvers."""
    if name not in __all__:
        raise AttributeError(f"module 'harness' has no attribute {name!r}")
    return getattr(import_module(f"harness.running.{'proving' if name in ('Proof', 'prove') else 'runner'}"), name)

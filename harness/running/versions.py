"""The versions on which a result depends."""

import platform
from functools import cache
from importlib import metadata

_PACKAGES = ("mambench", "numpy", "scipy", "numba", "simpy", "pandas")


def versions() -> dict[str, str]:
    return {"python": platform.python_version(), **{name: _version(name) for name in _PACKAGES}}


@cache
def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "not installed"

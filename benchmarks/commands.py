"""Whole commands, each beside a yardstick."""

import json
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

from benchmarks import models
from benchmarks.timing import race, shown
from scenarios import catalogue

COLUMNS = ("time", "yardstick", "ratio")

_MAMBENCH = str(Path(sys.executable).with_name("mambench"))


def _run(*words: str) -> None:
    subprocess.run(words, check=True, capture_output=True)


def _start(*words: str) -> list[str]:
    times = race(
        {"ours": partial(_run, _MAMBENCH, *words), "numpy": partial(_run, sys.executable, "-c", "import numpy")}, 9
    )
    return [shown(times["ours"]), "importing NumPy", f"{times['ours'] / times['numpy']:.1f} times as long"]


def _solving(large: dict[str, Any]) -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        for name, scenario in {"large": large, "small": _servers(10)}.items():
            Path(folder, f"{name}.json").write_text(json.dumps(scenario))
        times = race({x: partial(_run, _MAMBENCH, "solve", f"{folder}/{x}.json") for x in ("large", "small")})
    return [shown(times["large"]), "M/M/10", f"{times['large'] / times['small']:.1f} times as long"]


def _servers(count: int) -> dict[str, Any]:
    laws = {"arrivals": {"type": "poisson", "rate": 0.9 * count}, "service": {"type": "exponential", "rate": 1}}
    return {"model": "queue", "parameters": {**laws, "servers": count}}


def _cores(*what: str) -> list[str]:
    with tempfile.TemporaryDirectory() as out:
        times = race({jobs: partial(_run, _MAMBENCH, "run", *what, "--out", out, "--jobs", jobs) for jobs in "21"}, 1)
    return [shown(times["2"]), "one core", f"{times['1'] / times['2']:.2f} times as fast"]


ROWS = {
    "`--help`": partial(_start, "--help"),
    "`solve breakdowns-ten`": partial(_start, "solve", "breakdowns-ten"),
    "`solve queue-md1`": partial(_start, "solve", "queue-md1"),
    "`solve` of M/M/10000": partial(_solving, _servers(10_000)),
    "`solve` of DHCP with 3,000 addresses": partial(_solving, models.dhcp_scenario(3000)),
    "every sixth scenario on two cores": partial(_cores, *catalogue()[1::6]),
    "the catalogue on two cores": _cores,
}

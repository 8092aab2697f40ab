"""The time to prove the usual measures to 16 digits, with stability and the count, beside that to solve for them."""

import time

from benchmarks.timing import shown
from scenarios import load
from scenarios.core.precise import prove

COLUMNS = ("proof", "floating point", "ratio")


def _row(servers: int) -> list[str]:
    rates = {"arrival_rate": 0.6 * servers, "service_rate": 1, "failure_rate": 0.05, "repair_rate": 0.1}
    scenario = load({"model": "breakdowns", "parameters": {"servers": servers, **rates}})[0]
    for _ in range(3):  # imports and compiles
        list(map(scenario.model.solve().value, scenario.measures))
    start = time.process_time()
    proof = prove(scenario.model, scenario.measures)
    assert (proof.reasons, proof.eigenvalues) == ({}, (servers + 1,) * 2), proof
    middle = time.process_time()
    list(map(scenario.model.solve().value, scenario.measures))
    proving, solving = middle - start, time.process_time() - middle
    return [shown(proving), shown(solving), f"{proving / solving:.2g}"]


ROWS = {f"{servers} unreliable servers": lambda servers=servers: _row(servers) for servers in (10, 29, 50, 100)}

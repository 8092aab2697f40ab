"""Faults that are planted on purpose, so that a user can see what a run would catch.

A fault is a key and a factor. If the key is a measure, every method's value of it is multiplied. If it is a parameter,
the analytic side gets that parameter multiplied, while the simulations that follow the story get it as written.
"""

import math
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from scenarios.core.measure import Measure
from scenarios.errors import ScenarioError
from scenarios.files.spelling import suggestion
from scenarios.format.document import scenarios_of
from scenarios.format.scenario import Scenario

Plant = Mapping[str, float]


def parameter_keys(value: Any, key: str = "") -> list[str]:
    """The dotted keys of the numbers, vectors and matrices in a scenario's parameters."""
    if isinstance(value, dict) or (isinstance(value, list) and any(isinstance(x, dict) for x in value)):
        items = value.items() if isinstance(value, dict) else enumerate(value)
        return [found for part, inner in items for found in parameter_keys(inner, f"{key}.{part}".lstrip("."))]
    return [] if isinstance(value, str | bool) else [key]


def require_plantable(scenarios: Sequence[Scenario], plant: Plant) -> None:
    """Raise ScenarioError unless each fault has a place in some scenario, and leaves every model valid."""
    for key, factor in plant.items():
        if isinstance(factor, bool) or not isinstance(factor, int | float) or not math.isfinite(factor):
            raise ScenarioError("", "--plant", f"the factor of {key} must be a finite number, not {factor!r:.40}")
        if not any(_measures_named(s, key) or _scaled(s.parameters, key, 1.0) for s in scenarios):
            known = [x for s in scenarios for x in (*parameter_keys(s.parameters), *(m.text for m in s.measures))]
            problem = f"{key!r:.60} is neither a numerical parameter nor a measure that is asked for"
            raise ScenarioError("", "--plant", f"{problem}; {suggestion(key, known)}")
    for scenario in scenarios if plant else ():
        planted(scenario, plant)


def planted(scenario: Scenario, plant: Plant) -> Scenario:
    """The scenario with those of the faults that have a place in it. Raises ScenarioError if they make it invalid."""
    document, model = scenario.document(), scenario.model
    factors = {measure: factor for key, factor in plant.items() for measure in _measures_named(scenario, key)}
    if changed := [key for key, factor in plant.items() if _scaled(document["parameters"], key, factor)]:
        faulty = next(scenarios_of(document, scenario.source, scenario.name, Path()))
        if not isinstance(faulty, Scenario):
            problem = f"{', '.join(changed)} would leave no valid model: {faulty[1].key}: {faulty[1].problem}"
            raise ScenarioError(scenario.source, "--plant", problem)
        if faulty.note:  # mending would undo the fault
            raise ScenarioError(scenario.source, "--plant", f"{', '.join(changed)} would leave rows with a wrong sum")
        model = faulty.model
    return replace(scenario, model=scenario.model.with_fault(model, factors)) if changed or factors else scenario


def _measures_named(scenario: Scenario, key: str) -> list[Measure]:
    """The measures that a key stands for. A bare name stands for that measure with any arguments."""
    with suppress(ValueError):
        named = scenario.model.measure(key)
        return [m for m in scenario.checked_measures if (m.name, m.arguments) == (named.name, named.arguments)]
    return [measure for measure in scenario.checked_measures if measure.name == key]


def _scaled(parameters: Any, key: str, factor: float) -> bool:
    """Multiply the numbers at a dotted key, in place. Return whether there are any."""
    tables, place = [parameters], None
    try:
        for part in re.findall(r"[^.\[\]]+", key.removeprefix("parameters.")):
            table = tables[-1]
            place = int(part) if isinstance(table, list) else {name.lower(): name for name in table}[part.lower()]
            tables.append(table[place])
        if place is None or parameter_keys(tables[-1]) != [""]:
            return False
        product = np.array(tables[-1], dtype=float) * factor
    except (KeyError, IndexError, TypeError, ValueError):
        return False
    whole = isinstance(tables[-1], int) and math.isclose(product, product.round(), rel_tol=1e-9)
    tables[-2][place] = int(product.round()) if whole else product.tolist()
    for table in tables[:-1]:
        _rebuild_diagonal(table, discrete=parameters.get("time") == "discrete")
    return True


def _rebuild_diagonal(table: Any, discrete: bool) -> None:
    """Where matrices must add up to a generator, let the diagonal follow the other rates, as it would in a solver."""
    if not isinstance(table, dict):
        return
    if "blocks" in table:
        local = [rows for jump, rows in table["blocks"].items() if int(jump) == 0]
        matrices = [*local, *table["blocks"].values()] if local else []
    elif "D0" in table:
        matrices = [table["D0"], table["D0"], table["D1"]]
    elif "D" in table:
        matrices = [table["D"][0], *table["D"]]
    else:
        matrices = 2 * [table["generator"]] if "generator" in table and "rates" in table else []
    for i, row in enumerate(matrices[0] if matrices else ()):
        row[i] = 0.0
        row[i] = discrete - math.fsum(x for rows in matrices[1:] for x in rows[i])

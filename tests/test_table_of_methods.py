"""The table of methods names, for each method, a scenario in which it answers."""

import re
from contextlib import suppress
from pathlib import Path

import pytest

from analytic import NoAnswerError
from scenarios import catalogue, load

PAGE = (Path(__file__).parents[1] / "docs" / "methods.md").read_text()
ROWS = [
    (table.startswith("| method"), re.findall("`(.+?)`", cells[1]), re.findall("`(.+?)`", cells[-2]))
    for table in re.findall(r"^\|[^\n]* scenario \|\n(?:\|.*\n)+", PAGE, re.MULTILINE)
    for cells in (line.split("|") for line in table.splitlines()[2:])
]


def lists(name, method):
    """Whether a run of the scenario uses the method. That for measures at a time is used through `auto`."""
    scenario = load(name)[0]
    with suppress(NoAnswerError):
        return (
            method in scenario.model.methods_for(scenario.measures)
            or scenario.model.solve().method_of(scenario.measures[-1:]) == method
        )
    return False


def test_the_scenarios_exist():
    assert len(ROWS) > 50
    assert {name for _, _, names in ROWS for name in names} <= set(catalogue())


@pytest.mark.parametrize(("methods", "names"), [row[1:] for row in ROWS if row[0]], ids=lambda words: words[0])
def test_the_scenarios_list_their_methods(methods, names):
    assert all(any(lists(name, method) for name in names) for method in methods)
    assert all(any(lists(name, method) for method in methods) for name in names)

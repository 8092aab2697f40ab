"""Scenarios whose true values come from independent computation in high precision."""

from contextlib import suppress
from pathlib import Path

import pytest

import analytic
from scenarios import load

FILES = sorted((Path(__file__).parents[1] / "reference").glob("*.toml"))
# The case with 100 servers would take half a minute by every method, and shows nothing that the one with 40 does not.
COMPARED = [path for path in FILES if "stable = false" not in path.read_text() and path.stem != "breakdowns-hard-100"]


def miss(found, truth, expected):
    return abs(found.value - truth) - 1e-14 * abs(truth) - expected.atol


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_auto_meets_the_true_values(path):
    (scenario,) = load(path)
    expected = scenario.expected
    if expected.stable is False:
        with pytest.raises(analytic.UnstableError):
            scenario.model.solve().value(scenario.measures[0])
        return
    answer = scenario.model.answer(list(expected.values))
    for measure, truth in expected.values.items():
        found = answer.value(measure)
        assert found.value == pytest.approx(truth, rel=expected.rtol, abs=expected.atol), measure.text
        assert miss(found, truth, expected) <= found.error, measure.text


@pytest.mark.parametrize("path", COMPARED, ids=lambda path: path.stem)
def test_each_method_is_right_within_its_error_or_declines(path):
    (scenario,) = load(path)
    answered = 0
    for method in scenario.model.methods_for(list(scenario.expected.values)):
        with suppress(analytic.DeclinedError, analytic.NotConvergedError):
            answer = scenario.model.answer(list(scenario.expected.values), method)
            assert answer.method == method
            for measure, truth in scenario.expected.values.items():
                with suppress(analytic.DeclinedError):
                    found = answer.value(measure)
                    answered += 1
                    assert miss(found, truth, scenario.expected) <= found.error, (method, measure.text)
    assert answered >= len(scenario.expected.values)

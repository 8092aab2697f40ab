"""A queue with classes: its file, its engines and their audit."""

import pytest

from scenarios import ScenarioError, load
from scenarios.format.plant import planted
from simulate import estimate, random_stream
from simulate.observers.classes import ClassPath

CLASSES = [
    {"arrivals": {"type": "deterministic", "value": 4}, "service": {"type": "deterministic", "value": 1}},
    {"arrivals": {"type": "cpp", "rate": 0.1, "theta": 0.5}, "service": {"type": "ge", "mean": 1, "scv": 2}},
    {"arrivals": {"type": "poisson", "rate": 0.3}, "service": {"type": "uniform", "low": 0, "high": 2}},
]


def queue(**parameters):
    return load({"model": "queue", "parameters": {"classes": CLASSES, **parameters}})[0]


def misses(model):
    return [x.found for x in model.audit(random_stream(1)) if x.check == "replay"]


@pytest.mark.parametrize("discipline", ["fcfs", "priority", "preemptive"])
def test_both_engines_are_the_replay(discipline):
    assert misses(queue(discipline=discipline).model) == [0, 0]


def test_the_replay_exposes_another_discipline(monkeypatch):
    start = ClassPath.__init__
    monkeypatch.setattr(ClassPath, "__init__", lambda path, classes, _: start(path, classes, "preemptive"))
    assert all(misses(queue(discipline="priority").model))


@pytest.mark.parametrize("name", ["queue-classes", "queue-classes-preemptive"])
def test_a_run_finds_every_measure(name):
    (scenario,) = load(name)
    stream, answer = scenario.model.stream("compiled", scenario.measures, random_stream(1)), scenario.model.solve()
    found = estimate(stream, confidence=0.9999, min_events=1_000_000, max_events=1_000_000).intervals
    for measure in scenario.measures:
        assert found[measure.text].low < answer.value(measure).value < found[measure.text].high, measure.text


def test_a_planted_fault_reaches_the_analytic_side_only():
    (scenario,) = load("queue-classes")
    model = planted(scenario, {"classes.0.arrivals.rates": 1.01}).model
    assert model.subject.load > model.seen_by("story").subject.load
    wrong = [x.label for x in model.audit(random_stream(1)) if abs(x.found - x.expected) > x.tolerance]
    assert wrong == ["classes[0].arrivals: rates"]


@pytest.mark.parametrize(
    ("key", "value"),
    [("servers", 2), ("capacity", 5), ("service", {}), ("discipline", "lifo"), ("classes", []), ("x", 1)],
)
def test_what_does_not_fit_is_refused_by_its_key(key, value):
    with pytest.raises(ScenarioError, match=f"parameters.{key}"):
        queue(**{key: value})

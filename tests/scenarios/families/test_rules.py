import math

import numpy as np
import pytest
from scipy import stats

import harness
from analytic import DeclinedError, UnstableError
from scenarios import ScenarioError, load
from scenarios.families.rules import expressions
from scenarios.families.rules.spans import Span, ranges


def rules(events, start=None, constants=None, **more):
    """Each event is (when, rate, change), and the level is n."""
    table = {name: {"when": when, "rate": rate, "change": change} for name, (when, rate, change) in events.items()}
    parameters = {"level": "n", "start": start or {"n": 0}, "constants": constants or {}, "events": table}
    return {"model": "rules", "parameters": parameters | more}


def birth_death(up, down, **more):
    return rules({"up": (True, up, {"n": 1}), "down": ("n > 0", down, {"n": -1})}, **more)


def value(document, text="mean_level"):
    model = load(document)[0].model
    return model.solve().value(model.measure(text)).value


UP, DOWN = {"n": 1}, {"n": -1}
SERVERS = {"serve": (1, "min(n, up)", DOWN), "fail": (1, "0.05 * up", {"up": -1}), "arrive": (1, 2, UP)}
RESTATED = [
    (
        "breakdowns",
        {"servers": 4, "arrival_rate": 2, "service_rate": 1, "failure_rate": 0.05, "repair_rate": 0.1},
        rules(SERVERS | {"mend": (1, "0.1 * (4 - up)", {"up": 1})}, {"n": 0, "up": 4}),
    ),
    (
        "unreliable_machine",
        {"arrival_rate": 0.4, "service_rate": 1, "failure_rate": 0.05, "repair_rate": 0.1},
        rules(SERVERS | {"arrive": (1, 0.4, UP), "mend": ("not up", 0.1, {"up": 1})}, {"n": 0, "up": 1}),
    ),
    (
        "setup_machine",
        {"arrival_rate": 1, "service_rate": 2, "setup_rate": 3},
        rules(
            {"a": (1, 1, UP), "s": ("on", 2, {"n": -1, "on": "-(n == 1)"}), "u": ("n and not on", 3, {"on": 1})},
            {"n": 0, "on": 0},
        ),
    ),
    (
        "tandem_blocking",
        {"arrival_rate": 1, "service_rates": [2, 3], "buffer": 3, "blocking": "communication"},
        rules(
            {"a": (1, 1, UP), "s": ("n and m < 3", 2, {"n": -1, "m": 1}), "t": ("m", 3, {"m": -1})}, {"n": 0, "m": 0}
        ),
    ),
    (
        "checkpointing",
        {"arrival_rate": 1, "service_rate": 3, "checkpoint_rate": 5, "fault_rate": 0.1, "interval": 3},
        rules(
            {
                "arrive": (1, 1, UP),
                "serve": ("n and done < 3", 3, {"n": -1, "done": 1}),
                "save": ("done == 3", 5, {"done": -3}),
                "fault": (1, 0.1, {"n": "done", "done": "-done"}),
            },
            {"n": 0, "done": 0},
        ),
    ),
    (
        "dhcp_retrial",
        {"addresses": 4, "arrival_rate": 1, "lease_time": 1, "release_probability": 0.5, "retry_rate": 2},
        rules(
            {
                "arrive": (1, 1, {"n": "used == 4", "used": "used < 4"}),
                "retry": ("n and used < 4", 2, {"n": -1, "used": 1}),
                "release": (1, "0.5 * used", {"used": -1}),
            },
            {"n": 0, "used": 0},
        ),
    ),
]


@pytest.mark.parametrize(("name", "parameters", "restated"), RESTATED, ids=[name for name, _, _ in RESTATED])
def test_each_named_model_restated_as_rules_has_the_same_values(name, parameters, restated):
    for text in ("mean_level", "p_level(0)", "level_tail(30)", "decay_rate"):
        assert value(restated, text) == pytest.approx(value({"model": name, "parameters": parameters}, text), rel=1e-11)


PAIRS = rules({"up": (1, 1, {"n": 2}), "down": ("n > 0", 2, {"n": -2})})
SOURCES = rules(
    {"a": (1, "idle", {"n": 1, "idle": -1}), "b": (1, "3 * n", {"n": -1, "idle": 1})}, {"n": 0, "idle": 300}
)
CLEARED = rules({"up": (1, 3, UP), "clear": (1, 0.01, {"n": "-n"})})


@pytest.mark.parametrize(
    ("document", "text", "truth"),
    [
        (birth_death(2, "3 if n > 10**9 else 1"), "mean_level", 10**9 + 1.25),
        (birth_death("2 * (n < 10**12)", 1), "p_level(1000000000000)", 0.5),
        (birth_death(1, "2 * (n > 5000)", start={"n": 6000}), "mean_level", 5001),
        (birth_death("4 - n / 25", "n"), "mean_level", 100 / 26),
        (birth_death(1, "2 + min(n // 10, 5)"), "decay_rate", 1 / 7),
        (PAIRS, "mean_level", 2),
        (PAIRS, "p_level(7)", 0),
        (SOURCES, "mean(idle)", 225),
        (CLEARED, "mean_level", 300),
        (CLEARED, "throughput(clear)", 0.01),
        (birth_death(300, "n"), "mean((n - 300) ** 2)", 300),
        (birth_death(3, "n"), "level_tail(140)", stats.poisson.sf(140, 3)),
        (birth_death("1 / (n + 1)", 1), "p_level(0)", 1 / math.e),
        (birth_death("3 if n % 2 else 0.25", 1), "p_level(0)", 0.2),
        (birth_death(0.9999, 1), "mean(2 * n + 1)", 19999),
        (birth_death(0.5, 1), "mean(max(n - 100, 0))", 0.5**100),
        (birth_death(0.5, 1), "probability(n % 2 == 1)", 1 / 3),
        (birth_death(0.5, 1), "probability(0.1 * n <= 0.3)", 15 / 16),
    ],
)
def test_the_structure_is_worked_out_however_far_it_lies(document, text, truth):
    assert value(document, text) == pytest.approx(truth, rel=1e-9, abs=0)


@pytest.mark.parametrize("down", ["0.4 if n > 10**10 else 1", "n if n * n < 10**12 else 0.1", "1000 / (n + 1)"])
def test_a_slowdown_far_out_is_unstable(down):
    with pytest.raises(UnstableError):
        value(birth_death(0.5, down))


def test_what_cannot_be_decided_is_said():
    with pytest.raises(DeclinedError, match="cannot be decided"):
        value(birth_death(0.5, "0.1 if 10**6 < n < 10**9 else n"))


@pytest.mark.parametrize(
    ("document", "words"),
    [
        (birth_death("__import__('os').system('true')", 1), "is not allowed"),
        (birth_death("1 + jobs", 1), r"events.up.rate: `jobs` at column 5 of `1 \+ jobs` is not a known name"),
        (birth_death("1 +", 1), "cannot be read at column"),
        (birth_death("-" * 100 + "1", 1), "nested"),
        (birth_death("9 ** 9 ** 9", 1), "too large"),
        (birth_death("1 + 1 / (n - 700) ** 2", 9), "events.up.rate: `1 / .* divides by zero in the state n = 700"),
        (birth_death("1 if n < 10**7 else -1", 2), "events.up.rate: .* negative in the state n = 10000000"),
        (rules({"down": (1, 1, DOWN)}), "events.down.change.n: `-1` makes n -1 in the state n = 0"),
        (rules({"half": (1, 1, {"n": 0.5})}), "makes n 0.5"),
        (rules({"a": (1, 1, UP), "b": (1, 1, {"other": 1})}, {"n": 0, "other": 0}), "other reaches .* only the level"),
    ],
)
def test_a_fault_is_named_with_its_event_its_place_and_its_state(document, words):
    with pytest.raises(ScenarioError, match=words):
        load(document)


def test_a_range_that_is_called_constant_or_linear_is_so_at_every_level():
    rng = np.random.default_rng(1)
    forms = ["{} + {}", "{} - {}", "{} * {}", "{} // {}", "{} % {}", "{} / {}", "min({}, {})", "{} < {}", "{} == {}"]
    forms += ["abs({}) or {}", "({} if {} else 2)", "{} ** 2 - {}"]

    def random(depth):
        if not depth:
            return rng.choice(["n", "n", "3", "17", "0.5"])
        return f"({rng.choice(forms).format(random(depth - 1), random(rng.integers(depth)))})"

    for text in [random(3) for _ in range(40)]:
        function, found = expressions.Expression(text, "", ["n"], {}).value, []
        for first, x in ranges(lambda n, function=function: function((n,))):
            found.append((first, x))
            if first > 60:
                break
        for n in range(60):
            x = [x for first, x in found if first <= n][-1]
            slope, low, high = (x.slope, x.low, x.high) if isinstance(x, Span) else (0, x, x)
            assert high > 1e200 or low <= function((n,)) - slope * n <= high, (text, n)


def test_the_audit_exposes_a_fault_in_the_analytic_side_s_arithmetic(monkeypatch):
    def misses():
        model = load(birth_death(0.5, "1 + min(n, 3) / 7"))[0].model
        return [x.note for x in model.audit(np.random.default_rng(1)) if abs(x.found - x.expected) > x.tolerance]

    assert not misses()
    monkeypatch.setitem(expressions.FUNCTIONS, "min", lambda a, b: min(a, b + 1))
    assert "from level 4" in misses()[0]


def test_a_model_with_falls_passes_by_both_engines():
    events = {"up": (1, 1, UP), "down": ("n", 1, DOWN), "clear": (1, 0.2, {"n": "-n"})}
    result = harness.run(rules(events) | {"measures": ["mean_level", "throughput(down)"]}, effort=0.01)
    simulated = result.checks[result.checks["check"] == "simulation"]
    assert (set(result.verdicts["verdict"]), set(simulated["verdict"]), result.failed) == ({"pass"}, {"pass"}, False)

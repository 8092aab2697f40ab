import numpy as np
import pytest

import harness
from scenarios import load
from scenarios.core.ladder import at_load
from simulate import estimate
from simulate.sharp import chain_controls, chain_tilting

SERVERS = load("breakdowns-ten")[0].model


def birth_death(up, down, top=None):
    levels = [{"from": 0, "blocks": {"+1": [[up]]}}, {"from": 1, "blocks": {"-1": [[down]], "+1": [[up]]}}]
    parameters = {"levels": [*levels, {"from": top, "blocks": {"-1": [[down]]}}], "top": top} if top else None
    return load({"model": "chain", "parameters": parameters or {"levels": levels}})[0].model


def run(model, text, events=1_000_000, seed=1, **options):
    stream = model.stream("compiled", [model.measure(text)], np.random.default_rng(seed))
    found = estimate(stream, **({"min_events": events, "max_events": 20 * events, "precision": 0.1} | options))
    return found.intervals[text]


def holds(interval, truth):
    """At twice the width, since each test has one seed."""
    return not interval.doubt and abs(interval.estimate - truth) <= 2 * interval.half_width


def truth(model, text):
    return model.solve().value(model.measure(text)).value


@pytest.mark.parametrize(("rho", "width"), [(0.5, 0.03), (0.99, 0.01), (0.999, 0.003)])
def test_controls_make_the_mean_sharp_at_any_load(rho, width):
    model = at_load(SERVERS, rho)
    found = run(model, "mean_level")
    assert holds(found, truth(model, "mean_level"))
    assert found.half_width < width * found.estimate


def test_an_exact_control_is_called_an_identity():
    found = run(birth_death(0.99, 1.0), "mean_level")
    assert (found.technique, found.estimate) == ("identity", pytest.approx(99, rel=1e-8))


@pytest.mark.parametrize(("up", "top"), [(0.99, 1200), (0.9999, 20_000), (1.5, 40)])
def test_an_exact_control_does_not_vouch_for_a_border_that_the_run_never_reached(up, top):
    weights = up ** np.arange(top + 1)
    found = run(birth_death(up, 1.0, top), "mean_level", max_events=4_000_000)
    assert found.doubt or holds(found, np.arange(top + 1) @ weights / weights.sum())
    assert found.technique != "identity"


def test_wrong_controls_cost_precision_but_bias_nothing(monkeypatch):
    honest = run(SERVERS, "mean_level", 4_000_000)
    functions = chain_controls._phase_functions
    monkeypatch.setattr(chain_controls, "_phase_functions", lambda *x: functions(*x) * [1, 0.7, -1])
    found = run(SERVERS, "mean_level", 4_000_000)
    assert holds(found, truth(SERVERS, "mean_level"))
    assert (found.technique, found.half_width > 2 * honest.half_width) == ("control variates", True)


@pytest.mark.parametrize(
    ("model", "text", "exact"),
    [
        (birth_death(0.5, 1.0), "level_tail(39)", 0.5**40),
        (birth_death(0.5, 1.0, 300), "p_level(300)", 0.5**301),
        (birth_death(2.0, 1.0, 40), "p_level(0)", 1 / (2**41 - 1)),
        (at_load(SERVERS, 0.5), "p_phase(0)", 3.0**-10),
    ],
)
def test_rare_states_of_every_kind_are_reached(model, text, exact):
    found = run(model, text, 500_000)
    assert holds(found, exact)
    assert (found.technique, found.half_width < 0.1 * exact) == ("tilting and splitting", True)


def test_a_wrong_tilt_biases_nothing(monkeypatch):
    importance = chain_tilting._importance
    monkeypatch.setattr(chain_tilting, "_importance", lambda *x: importance(*x) ** 1.1)
    assert holds(run(birth_death(0.5, 1.0), "level_tail(29)", 500_000), 0.5**30)


def test_plain_uses_neither_technique():
    model = birth_death(0.5, 1.0)
    found = [run(model, text, 100_000, plain=True) for text in ("mean_level", "level_tail(39)")]
    assert ({x.technique for x in found}, found[1].estimate) == ({"plain"}, 0)


def test_a_fault_of_three_times_the_resolution_is_caught():
    parameters = {"arrival_rate": 0.3, "service_rate": 1, "setup_rate": 0.5}
    scenario = {"model": "setup_machine", "parameters": parameters, "measures": ["mean_level", "level_tail(25)"]}

    def compiled(**options):
        checks = harness.run(scenario, effort=0.02, **options).checks
        return checks[(checks["check"] == "simulation") & (checks["method"] == "compiled")].set_index("measure")

    honest = compiled()
    assert "plain" not in set(honest["technique"])
    assert set(compiled(plant=dict(1 + 3 * honest["resolution"]))["verdict"]) == {"fail"}

"""Numbers as people give them: rounded, or as a mean and an SCV."""

import copy
import json

import jsonschema
import numpy as np
import pytest
from command import mambench

from harness.running.manifest import Manifest
from scenarios import ScenarioError, load
from scenarios.format.plant import planted
from scenarios.format.schema import schema

THIRDS, ONE = [0.3333] * 3, {"type": "exponential", "rate": 1}
ROUNDED = [[-1, 0.3333, 0.6666], [1, -2, 1], [1, 1, -2]]


def law(**table):
    return {"model": "distribution", "parameters": {"distribution": table}}


def process(**table):
    return {"model": "process", "parameters": {"process": table}}


def fluid(generator):
    return {"model": "fluid", "parameters": {"generator": generator, "rates": [1] + [-9] * (len(generator) - 1)}}


def chain(rows, time):
    return {"model": "chain", "parameters": {"levels": [{"from": 0, "blocks": {"0": rows}}], "top": 0, "time": time}}


def cases(generator, chances):
    """Each place where a generator or probabilities can stand."""
    hidden, region = (np.array(generator) - np.eye(3)).round(9).tolist(), {"from": 0, **fluid(generator)["parameters"]}
    return [
        fluid(generator),
        {"model": "fluid", "parameters": {"regions": [region]}},
        chain(generator, "continuous"),
        chain([chances] * 3, "discrete"),
        process(type="mmpp", generator=generator, rates=[1, 2, 3]),
        process(type="map", D0=hidden, D1=np.eye(3).tolist()),
        process(type="bmap", D=[hidden, np.eye(3) / 2, np.eye(3) / 2]),
        process(type="batched", of=ONE, probabilities=chances),
        law(type="mixture", of=[ONE] * 3, probabilities=chances),
        law(type="scaled", factor=2, of={"type": "hyperexponential", "probabilities": chances, "rates": [1, 2, 3]}),
        law(type="ph", alpha=chances, generator=-np.eye(3)),
        law(type="dph", alpha=chances, matrix=np.eye(3) / 2),
    ]


@pytest.mark.parametrize("index", range(12))
def test_a_rounded_model_becomes_the_exact_one_and_a_worse_one_is_refused(index):
    document = cases(ROUNDED, THIRDS)[index]
    before = copy.deepcopy(document)
    (mended,), (exact,) = load(document), load(cases([[-0.9999, 0.3333, 0.6666], *ROUNDED[1:]], ["1/3"] * 3)[index])
    assert "1.0e-04" in mended.note
    assert not exact.note
    assert mended.digest == exact.digest == load(mended.document())[0].digest
    assert str(document) == str(before)
    with pytest.raises(ScenarioError, match=r"a miss of 4.0e-04 .* allowed \d.\de-04"):
        load(cases([[-1.0003, 0.3333, 0.6666], *ROUNDED[1:]], [0.3332] * 3)[index])


@pytest.mark.parametrize("style", ["{:.4f}", "{:.4g}", "{:.7g}", "single", "single as printed"])
def test_any_generator_survives_printing(style):
    rates = 10 ** np.random.default_rng(1).uniform(-2, 2, (12, 12)) * (1 - np.eye(12))
    rates = rates.astype(np.float32) if "single" in style else rates
    full = rates - np.diag(rates.sum(axis=1))
    shown = {"single": float, "single as printed": str}.get(style, style.format)
    (scenario,) = load(fluid([[float(shown(x)) for x in row] for row in full]))
    assert "diagonal rebuilt" in scenario.note
    assert np.abs(np.sum(scenario.parameters["generator"], axis=1)).max() < 1e-12


@pytest.mark.parametrize("row", [[-1, 0.9], [-1, 0.997], [-1, 0.999512], [-1e-9, 9e-10], [0, 1e-5], [-0.5, 0.5005]])
def test_a_slip_is_no_rounding(row):
    with pytest.raises(ScenarioError, match="not taken for rounding"):
        load(fluid([row, [1, -1]]))


def test_phase_types_keep_their_exits_and_atoms():
    assert not load(law(type="ph", alpha=[0.33, 0.66], generator=[[-1, 0.9999], [0, -1]]))[0].note
    (ph,) = load(law(type="ph", alpha=[1, 0, 0], generator=[[-1, 0.3334, 0.6667], [0, -1, 0], [0, 0, -1]]))
    (dph,) = load(law(type="dph", alpha=[1, 0], matrix=[[0.3334, 0.6667], [0, 0.5]]))
    assert ph.parameters["distribution"]["generator"][0][0] == -1.0001
    assert sum(dph.parameters["distribution"]["matrix"][0]) == pytest.approx(1, abs=1e-15)


def test_a_planted_fault_is_not_mended_away():
    (scenario,) = load(law(type="hyperexponential", probabilities=[0.5, 0.5], rates=[1, 2]))
    with pytest.raises(ScenarioError, match="wrong sum"):
        planted(scenario, {"distribution.probabilities.0": 1.002})


def test_every_output_has_the_note(tmp_path):
    (file := tmp_path / "s.json").write_text(json.dumps(chain([THIRDS] * 3, "discrete")))
    for words in (
        ["solve", "--json"],
        ["solve", "--digits", "20"],
        ["run", "--effort", "0.02", "--out", tmp_path / "o"],
    ):
        assert "rescaled" in mambench(*words, file).stdout
    assert "rescaled" in (tmp_path / "o" / "report.html").read_text()
    assert "rescaled" in Manifest.read(tmp_path / "o").load()[0].note


SPREADS = {
    **dict.fromkeys(["gamma", "weibull", "pareto", "lognormal", "ph", "coxian"], (0.013, 1 / 3, 0.7, 1, 40)),
    "exponential": [1],
    "deterministic": [0],
    "erlang": [1, 1 / 49],
    "uniform": [0.01, 1 / 3],
    "hyperexponential": [1, 1e9],
    "hypoexponential": [0.07, 0.5, 0.99, 1],
}


@pytest.mark.parametrize(("kind", "scv"), [(kind, scv) for kind in SPREADS for scv in SPREADS[kind]])
def test_a_law_has_the_mean_and_scv_that_were_stated(kind, scv):
    found = load(law(type=kind, mean="5/2", scv=scv))[0].model.subject
    assert (found.mean(), found.var() / 6.25) == pytest.approx((2.5, scv), rel=1e-11)


def test_a_mean_is_only_another_spelling():
    validator = jsonschema.Draft202012Validator(schema())
    for stated, usual in [
        ({"type": "poisson", "mean": 4}, {"rate": 0.25}),
        ({"type": "erlang", "mean": 4, "stages": 2}, {"stages": 2, "rate": 0.5}),
        ({"type": "pareto", "mean": 4, "shape": 2}, {"shape": 2, "scale": 2}),
        ({"type": "gamma", "mean": 4, "scv": 2}, {"shape": 0.5, "scale": 8}),
    ]:
        validator.validate(process(**stated))
        assert load(process(**stated))[0].digest == load(process(type=stated["type"], **usual))[0].digest


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"type": "exponential", "mean": 1, "rate": 1}, "distribution.rate: is one too many"),
        ({"type": "exponential", "mean": 1, "scv": 2}, "scv: must be 1 for"),
        ({"type": "exponential", "mean": -1}, "distribution.mean: must be greater than 0"),
        ({"type": "gamma", "mean": 1, "scv": 1, "shape": 1}, "shape: is one too many"),
        ({"type": "gamma", "mean": 1}, "scv: is missing"),
        ({"type": "gamma", "scv": 1}, "mean: is missing"),
        ({"type": "erlang", "mean": 1, "scv": 0.3}, "1 / stages"),
        ({"type": "pareto", "mean": 1, "shape": 1}, "mean is infinite"),
        ({"type": "hyperexponential", "mean": 1, "scv": 0.5}, "1 or more"),
    ],
)
def test_an_impossible_statement_is_refused(table, words):
    with pytest.raises(ScenarioError, match=words):
        load(law(**table))

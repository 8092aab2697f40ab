"""Input as newcomers write it: each kind gets the right answer or a message that names the cause."""

import codecs
import json
import tomllib

import jsonschema
import numpy as np
import pytest
from command import json_lines, mambench
from scipy import io

from analytic import UnstableError
from scenarios import ScenarioError, catalogue, load
from scenarios.format.loading import starter
from scenarios.format.schema import schema
from scenarios.models import model_names

GENERATOR = [[-0.5, 0.5], [1.25, -1.25]]
POISSON, EXPONENTIAL = {"type": "poisson", "rate": 1}, {"type": "exponential", "rate": 2}
RATES = {"arrival_rate": 1, "service_rate": 2, "failure_rate": 1, "repair_rate": 3}


def fluid(generator, rates=(-2, 1), **further):
    return {"model": "fluid", "parameters": {"generator": generator, "rates": rates, **further}}


def law(**table):
    return {"model": "distribution", "parameters": {"distribution": table}}


def finite(matrix, time="continuous"):
    return {"model": "chain", "parameters": {"levels": [{"from": 0, "blocks": {"0": matrix}}], "top": 0, "time": time}}


def value(document, measure):
    scenario = load(document)[0]
    return scenario.model.solve().value(scenario.model.measure(measure)).value


@pytest.mark.parametrize(
    "content",
    [
        codecs.BOM_UTF8 + b"-0.5,0.5\r\n1.25,-1.25\r\n",
        "-0.5\t0.5\r1.25\t-1.25".encode("utf-16"),
        "Übergänge 2024\n\n;aus;an\naus;-0,5;0,5\n# geprüft\nan;1,25;-1,25\n;;\n".encode("cp1252"),
        b"% saved by MATLAB\n  -5.0000000e-01   5.0000000e-01\n   1.2500000e+00  -1.2500000e+00\n",
        b"Q = [-1/2 1/2; ...\n 5/4, -5/4];",
        b",,a,b\n,a,-0.5,0.5\n,b,1.25,-1.25\n",
        b",0,1\n0,-0.5,0.5\n1,1.25,-1.25\n",
    ],
)
def test_a_matrix_as_people_save_it(tmp_path, content):
    (tmp_path / "Q.CSV").write_bytes(content)
    assert load(fluid(str(tmp_path / "q.csv")))[0].parameters["generator"] == GENERATOR


def test_a_first_row_with_a_gap_is_not_taken_for_a_title(tmp_path):
    (tmp_path / "q.csv").write_text("from,a,b,c\na,,1,1\nb,1,-2,1\nc,1,1,-2\n")
    with pytest.raises(ScenarioError, match="line 2, column 2 is empty"):
        load(fluid(str(tmp_path / "q.csv")))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("end", ["\r\n", "\r"])
def test_a_scenario_as_people_save_it(tmp_path, encoding, end):
    (tmp_path / "s.TOML").write_bytes(f'name = "Größe"\n{starter("queue")}'.replace("\n", end).encode(encoding))
    (scenario,) = load(tmp_path)
    assert (scenario.name, scenario.digest) == ("Größe", load(tomllib.loads(starter("queue")))[0].digest)


def test_any_letter_case_in_names(tmp_path):
    io.savemat(tmp_path / "m.mat", {"Silent": np.array([[-1.0]])})
    arrivals = {"Type": "MAP", "d0": f"{tmp_path / 'M.mat'}:silent", "D1": "[1]"}
    document = {
        "Model": "Queue",
        "MEASURES": ["Mean_Level", "WAIT_TAIL(1/2)"],
        "Parameters": {"Arrivals": arrivals, "Service": {"TYPE": "Exponential", "Rate": 3}},
        "Sweep": {"Service.RATE": ["4/2"]},
        "Expected": {"RTOL": 1e-3},
    }
    (tmp_path / "s.json").write_text(json.dumps(document))
    (line,), _ = json_lines("solve", tmp_path / "s.json", "--method", "Spectral")
    assert line["measures"] == pytest.approx({"Mean_Level": 1, "WAIT_TAIL(1/2)": np.exp(-0.5) / 2})
    assert load("Breakdowns-Ten")[0].name == "breakdowns-ten"


def test_lists_in_matlabs_brackets():
    tandem = {"arrival_rate": "1/3", "service_rates": "[1 3/2]", "buffer": 1, "blocking": "Communication"}
    assert load({"model": "tandem_blocking", "parameters": tandem})[0].parameters["service_rates"] == [1, 1.5]
    servers = RATES | {"servers": 1, "arrival_rate": "[0; 1/2]"}
    assert load({"model": "breakdowns", "parameters": servers})[0].parameters["arrival_rate"] == [0, 0.5]


@pytest.mark.parametrize("scale", [1e-200, 1e-12, 1, 1e15, 1e200])
def test_row_sums_are_judged_relative_to_the_row(scale):
    rows = scale * np.array([[-0.3, 0.1, 0.2], [0.2, -0.3, 0.1], [0.1, 0.2, -0.3]])
    assert value(finite(rows), "p_phase(0)") == pytest.approx(1 / 3)
    rows[0, 0] *= 1.0001
    with pytest.raises(ScenarioError, match="off by"):
        load(finite(rows))


def test_absorbing_and_unreachable_phases_get_the_right_answer():
    assert value(finite([[-1, 1], [0, 0]]), "p_phase(1)") == 1
    assert value(fluid([[-1, 1, 0], [1, -1, 0], [1, 1, -2]], [-2, 1, 5]), "mean_level") == pytest.approx(1.5)
    assert value(law(type="ph", alpha=[1, 0], generator=[[-2, 0], [1, -1]]), "moment(1)") == pytest.approx(0.5)
    with pytest.raises(UnstableError):
        value(fluid([[-1, 1], [0, 0]]), "mean_level")


def nested(depth):
    return {"type": "scaled", "factor": 1, "of": nested(depth - 1)} if depth else EXPONENTIAL


@pytest.mark.parametrize(
    ("document", "words"),
    [
        (fluid(np.transpose(GENERATOR)), "looks transposed"),
        (finite([[0.5, 0.2], [0.5, 0.8]], "discrete"), "looks transposed"),
        (law(type="ph", alpha=[1, 0], generator=[[-3, 0], [2, -1]]), "may be transposed"),
        (finite([[0.5, 0.5], [0.2, 0.8]]), "discrete time"),
        (finite([[0.3332] * 3] * 3, "discrete"), "off by 4.0e-04"),
        (law(type="hyperexponential", probabilities=[0.3333, 0.6665], rates=[1, 2]), "off by 2.0e-04"),
        (law(type="ph", alpha=[1, 0], generator=[[-1, 1], [0, 0]]), "never ends"),
        (fluid([[0, 0], [0, 0]]), "never reach each other"),
        (fluid([[-1, 1], [float("nan"), -1]]), "generator[1][0]: must be a finite number"),
        (fluid([[1, -1], [1, -1]]), "row 0, column 1 is negative"),
        (fluid([[-1, 1, 0], [1, -1, 0]]), "must be square"),
        (fluid([[-1, 1], [1]]), "row 1 has 1 entries"),
        (fluid(GENERATOR, [1, 2, -9]), "rates"),
        (fluid(GENERATOR, buffer="2,5"), "decimal point"),
        (fluid(GENERATOR, lower_barrier="absorbng"), "did you mean absorbing"),
        (fluid(GENERATOR, Rates=[1, -3]), "twice"),
        (fluid(GENERATOR, bufer=1), "did you mean buffer"),
        (law(type="erlng"), "did you mean erlang"),
        (law(type="erlang", stage=2, rate=1), "distribution.stage: is not a known key; did you mean stages"),
        (law(type="empirical", fiel="x.csv"), "did you mean file"),
        ({"model": "breakdowns", "parameters": RATES | {"servers": 10_000_000}}, "the limit is 1000"),
        (fluid([[0] * 4001]), "the limit is 4000 phases"),
        (fluid(GENERATOR, buffer=10**16) | {"sweep": {"buffer": [1] * 101, "rates.0": [-1] * 100}}, "10000 points"),
        ({"model": "breakdowns", "parameters": RATES | {"servers": 1, "capacity": 10**16}}, "the limit is"),
        (law(**nested(20)), "more than 16 tables"),
        (law(**EXPONENTIAL) | {"measures": ["moment(1000000)"]}, "100 at most"),
    ],
)
def test_each_mistake_has_its_own_message(document, words):
    with pytest.raises(ScenarioError) as caught:
        load(document)
    assert words in str(caught.value)


def test_a_huge_file_is_refused_unread(tmp_path):
    with (tmp_path / "s.toml").open("wb") as file:
        file.truncate(1 << 30)
    with pytest.raises(ScenarioError, match="limit of 64 MB"):
        load(tmp_path / "s.toml")


def test_a_pickle_is_never_loaded(tmp_path):
    class Trap:
        def __reduce__(self):
            return (tmp_path / "sprung").touch, ()

    np.save(tmp_path / "q.npy", np.array([Trap()]), allow_pickle=True)
    with pytest.raises(ScenarioError, match=r"not a \.npy file of numbers"):
        load(fluid(str(tmp_path / "q.npy")))
    assert not (tmp_path / "sprung").exists()


@pytest.mark.parametrize("model", model_names())
def test_each_starter_solves_with_its_options_too(model, tmp_path):
    text = mambench("new", model.upper()).stdout
    options = "\n".join(
        line.removeprefix("# ") if " = " in line[:24] or line[:3] == "# [" else line for line in text.splitlines()
    )
    for version in (text, options.replace("top =", "# top =")):
        (tmp_path / "s.toml").write_text(version)
        assert mambench("solve", tmp_path / "s.toml").exit_code == 0


def test_the_schema_takes_good_files_and_marks_slips():
    validator = jsonschema.Draft202012Validator(schema())
    validator.check_schema(validator.schema)
    good = [
        *(load(name)[0].document() for name in catalogue()),
        *(tomllib.loads(starter(name)) for name in model_names()),
    ]
    for document in (*good, law(type="empirical", file="x.csv")):
        validator.validate(document)
    for document in (
        fluid(GENERATOR, bufer=1),
        fluid(GENERATOR, buffer=-1),
        law(type="erlang", rate=1),
        {"model": "x"},
    ):
        assert not validator.is_valid(document)

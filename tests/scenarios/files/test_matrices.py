import json

import numpy as np
import pytest
from scipy import io

from scenarios import ScenarioError, catalogue, load

MACHINE = 'model = "setup_machine"\n[parameters]\narrival_rate = 1\nservice_rate = 2\nsetup_rate = 3\n'


def written(folder, text, name="case.toml"):
    (folder / name).write_text(text)
    return folder / name


@pytest.mark.parametrize("name", catalogue())
def test_a_scenario_survives_being_written_out(name, tmp_path):
    for scenario in load(name):
        (again,) = load(written(tmp_path, json.dumps(scenario.document()), "case.json"))
        assert (again.digest, again.measures, again.expected) == (scenario.digest, scenario.measures, scenario.expected)


def test_a_sweep_gives_each_combination_and_reaches_inside():
    parameters = {"arrival_rate": 1, "service_rates": [2, 3], "buffer": 1}
    sweep = {"buffer": [1, 2], "service_rates.1": [4, 5]}
    found = load({"model": "tandem_blocking", "parameters": parameters, "sweep": sweep})
    assert [(s.parameters["buffer"], s.parameters["service_rates"][1]) for s in found] == [
        (1, 4),
        (1, 5),
        (2, 4),
        (2, 5),
    ]
    assert len({s.name for s in found}) == 4


def test_the_default_measures_include_those_expected(tmp_path):
    (scenario,) = load(written(tmp_path, MACHINE + '[expected]\n"p_state(1, 2)" = 0.1\n'))
    assert scenario.name == "case"
    assert {"mean_level", "p_state(1, 2)"} <= {measure.text for measure in scenario.measures}


@pytest.mark.parametrize("name", ["m.csv", "m.txt", "m.npy", "m.mat:up"])
def test_a_matrix_in_a_file(name, tmp_path):
    up = np.array([[0.1, 0.2], [0.3, 0.4]])
    np.savetxt(tmp_path / "m.csv", up, delimiter=",")
    np.savetxt(tmp_path / "m.txt", up)
    np.save(tmp_path / "m.npy", up)
    io.savemat(tmp_path / "m.mat", {"other": up.T, "up": up})
    levels = [{"from": 0, "blocks": {"+1": name}}, {"from": 1, "blocks": {"+1": name, "-1": [[2, 0], [0, 2]]}}]
    (scenario,) = load(written(tmp_path, json.dumps({"model": "chain", "parameters": {"levels": levels}}), "c.json"))
    assert scenario.parameters["levels"][0]["blocks"]["+1"] == up.tolist()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("model = ", "is not valid TOML"),
        ("", "model: is missing"),
        ("format = 2\n" + MACHINE, "format: is 2"),
        (MACHINE.replace("setup_machine", "setup_machin"), "did you mean setup_machine"),
        (MACHINE.replace("setup_rate", "setup_rte"), "parameters.setup_rte: is not a known key; did you mean"),
        (MACHINE.replace("= 2", "= -2"), "parameters.service_rate: must be greater than 0"),
        (MACHINE.replace("= 2", "= nan"), "parameters.service_rate: must be"),
        (MACHINE.replace("= 2", "= true"), "parameters.service_rate: must be a number"),
        ('measures = ["p_phase(2)"]\n' + MACHINE, "from 0 to 1"),
        ('measures = ["p_level(1.5)"]\n' + MACHINE, "whole number"),
        ('measures = ["mean_levl"]\n' + MACHINE, "did you mean mean_level"),
        (MACHINE + "[sweep]\narrival_rate = []", "sweep.arrival_rate"),
        (MACHINE + "[sweep]\narrival_rate = [1, -1]", "at arrival_rate=-1"),
        ('model = "chain"\n[[parameters.levels]]\nfrom = 0\nblocks = {"-1" = [[1]]}', "levels[0].blocks.-1: jumps"),
        (
            'model = "chain"\n[[parameters.levels]]\nfrom = 0\nblocks = {"1" = "no.csv"}',
            "no.csv: there is no such file",
        ),
    ],
)
def test_a_bad_file_gets_one_line_with_the_cause(text, words, tmp_path):
    with pytest.raises(ScenarioError) as caught:
        load(written(tmp_path, text))
    assert str(caught.value).startswith(str(tmp_path / "case.toml"))
    assert words in str(caught.value)
    assert "\n" not in str(caught.value)

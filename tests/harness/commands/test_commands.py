import json

import pandas as pd
import pytest
from command import json_lines, mambench

MM1K = """
model = "breakdowns"
measures = ["mean_level", "p_level( 0 )"]
[parameters]
servers = 1
arrival_rate = 1.0
service_rate = 2.0
failure_rate = 0.0
repair_rate = 1.0
capacity = 2
"""


@pytest.fixture
def small(tmp_path):
    (tmp_path / "small.toml").write_text(MM1K)
    return tmp_path / "small.toml"


def test_solve_keys_measures_as_they_were_asked_for(small):
    (line,), status = json_lines("solve", small)
    assert (status, line["stable"], line["method"]) == (0, True, "level_reduction")
    assert line["measures"] == pytest.approx({"mean_level": 4 / 7, "p_level( 0 )": 4 / 7}, rel=1e-14)
    assert 0 < line["error"]["mean_level"] < 1e-13


def test_solve_counts_eigenvalues():
    (line,), _ = json_lines("solve", "unreliable-machine", "--method", "spectral", "--measure", "p_phase(0)")
    assert (line["method"], line["eigenvalues"]) == ("spectral", {"inside": 2, "required": 2})
    assert list(line["measures"]) == ["p_phase(0)"]


def test_each_scenario_has_its_line_whatever_happens_to_the_others(small):
    (missing, unstable, good), status = json_lines("solve", "missing.toml", "tandem-unstable", small)
    assert status == 2
    assert missing["message"].startswith("missing.toml")
    assert unstable["stable"] is False
    assert unstable["message"].startswith("load 1.")
    assert good["measures"]


def test_exit_statuses(small):
    assert mambench("solve", "tandem-unstable").exit_code == 3
    assert mambench("simulate", "tandem-unstable").exit_code == 3
    assert mambench("solve", small, "--method", "newton").exit_code == 3
    assert mambench("solve", small, "--method", "newtn").exit_code == 2
    assert mambench("simulate", small, "--precision", "0").exit_code == 2


def test_a_bad_file_gets_one_line(small, tmp_path):
    small.write_text(MM1K.replace("2.0", "-2.0"))
    done = mambench("run", small, "--out", tmp_path / "out")
    assert (done.exit_code, done.stdout) == (2, "")
    assert done.stderr == f"{small}: parameters.service_rate: must be greater than 0, not -2.0\n"


@pytest.mark.parametrize("engine", ["simpy", "compiled"])
def test_a_seed_fixes_a_simulation(small, engine):
    first, same, other = (json_lines("simulate", small, "--engine", engine, "--seed", n)[0][0] for n in (5, 5, 6))
    assert first == same
    assert first["measures"] != other["measures"]
    assert first["engine"] == engine
    assert first["measures"]["mean_level"]["estimate"] == pytest.approx(4 / 7, rel=0.03)


def test_list():
    (listing,), _ = json_lines("list")
    assert "breakdowns" in [model["name"] for model in listing["models"]]
    assert "logarithmic_reduction" in mambench("list").stdout


@pytest.mark.parametrize(("factor", "status"), [(1, 0), (1.1, 1)])
def test_run_holds_the_expected_value(small, tmp_path, factor, status):
    small.write_text(f"{MM1K}[expected]\nmean_level = {factor * 4 / 7}\n")
    out = tmp_path / "out"
    assert mambench("run", small, "--out", out, "--jobs", 1, "--seed", 7, "--effort", 0.1).exit_code == status
    checks = pd.read_csv(out / "checks.csv")
    assert set(checks.loc[checks["verdict"] != "pass", "check"]) == ({"expected"} if status else set())
    manifest = json.loads((out / "manifest.json").read_text())
    assert "--seed 7" in manifest["command"]
    assert manifest["scenarios"][0]["scenario"]["parameters"]["capacity"] == 2

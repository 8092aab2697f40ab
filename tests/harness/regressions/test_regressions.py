import json
import shutil
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from command import json_lines, mambench

from harness.testing import assert_baseline_holds, assert_simulation_agrees
from scenarios import catalogue

LAW = {"model": "distribution", "parameters": {"distribution": {"type": "exponential", "rate": 2}}}


def test_the_catalogue_keeps_its_values():
    assert_baseline_holds(Path(__file__).parents[2] / "baseline", catalogue())


@pytest.fixture(scope="module")
def before(tmp_path_factory):
    out = tmp_path_factory.mktemp("before")
    assert mambench("run", "dist-sum", "--out", out, "--effort", 0.1).exit_code == 0
    return out


@pytest.mark.parametrize(
    ("file", "change", "status"),
    [
        ("values.csv", lambda x: x.assign(value=x["value"] * (1 + 2e-16)), 0),
        ("values.csv", lambda x: x.assign(value=x["value"] * (1 + 1e-9)), 1),
        ("values.csv", lambda x: x[1:], 1),
        ("checks.csv", lambda x: x.assign(value=x["value"] * np.where(x["events"], 1.5, 1)), 1),
        ("checks.csv", lambda x: x.assign(verdict=["fail", *x["verdict"][1:]]), 1),
        ("checks.csv", lambda x: x.drop(columns="verdict"), 2),
    ],
)
def test_compare_sees_changes_beyond_rounding(before, tmp_path, file, change, status):
    after = shutil.copytree(before, tmp_path / "after")
    change(pd.read_csv(after / file)).to_csv(after / file, index=False)
    assert mambench("compare", before, after).exit_code == status


def test_a_run_and_a_baseline_compare_either_way(before, tmp_path):
    assert mambench("baseline", "dist-sum", "--out", tmp_path).exit_code == 0
    assert mambench("compare", before, tmp_path).exit_code == mambench("compare", tmp_path, before).exit_code == 0
    mambench("baseline", "dist-min", "--out", tmp_path)
    done = mambench("compare", before, tmp_path)
    assert (done.exit_code, "dist-sum: scenario is missing" in done.stdout) == (1, True)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda x: x.update(format=99), "format is 99"),
        (lambda x: x.pop("scenarios"), "scenarios: is missing"),
        (lambda x: x["scenarios"][0]["scenario"]["parameters"]["distribution"]["of"].pop(), "hash"),
    ],
)
def test_a_bad_manifest_is_refused(before, tmp_path, change, cause):
    record = json.loads((before / "manifest.json").read_text())
    change(record)
    (tmp_path / "m.json").write_text(json.dumps(record))
    done = mambench("run", "--from", tmp_path / "m.json", "--out", tmp_path)
    assert (done.exit_code, cause in done.stderr) == (2, True)


def test_junit_has_the_failures_and_the_bad_files(tmp_path):
    (tmp_path / "law.json").write_text(json.dumps(LAW | {"name": "<a>\x01", "expected": {"moment(1)": 0.6}}))
    mambench(
        "run", tmp_path / "law.json", "none.toml", "--out", tmp_path, "--effort", 0.1, "--junit", tmp_path / "j.xml"
    )
    root = ElementTree.parse(tmp_path / "j.xml").getroot()
    assert (root.get("failures"), root.get("errors")) == ("1", "1")
    assert int(root.get("tests")) == len(pd.read_csv(tmp_path / "checks.csv")) + 1


@pytest.mark.parametrize(("mean", "draws", "fault"), [(0.52, 5000, "your model gives"), (0.5, 2, "too wide")])
def test_a_biased_or_a_short_simulation_does_not_agree(mean, draws, fault):
    with pytest.raises(AssertionError, match=fault):
        assert_simulation_agrees(
            lambda seed: {"moment(1)": np.random.default_rng(seed).exponential(mean, draws).mean()}, LAW
        )


@pytest.mark.parametrize("name", ["a\rb", "\ra\r\n", "NA"])
def test_an_odd_name_is_compared_and_comparing_nothing_is_an_error(tmp_path, name):
    (tmp_path / "law.json").write_text(json.dumps(LAW | {"name": name}))
    old, new = tmp_path / "old", tmp_path / "new"
    mambench("baseline", tmp_path / "law.json", "--out", old)
    values = pd.read_csv(shutil.copytree(old, new) / "values.csv", keep_default_na=False)
    values.assign(value=values["value"] * 2).to_csv(new / "values.csv", index=False, lineterminator="\r\n")
    lines, status = json_lines("compare", old, new)
    assert ({line["scenario"] for line in lines}, status) == ({name}, 1)
    for broken in (values.assign(scenario="another"), values[:0]):
        broken.to_csv(new / "values.csv", index=False)
        assert mambench("compare", new, new).exit_code == 2

"""Each folder of released/ holds what one release exported and stored, and a program written against it."""

import importlib
import inspect
import json
import runpy
import shutil
from pathlib import Path

import pandas as pd
import pytest
from command import mambench

RELEASES = sorted(Path(__file__).with_name("released").iterdir())
pytestmark = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


@pytest.fixture
def stored(release, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(release, tmp_path / "release"))


def exported(dotted):
    """The object of that name, or None for a field of a dataclass, which exists on its instances only."""
    parts = dotted.split(".")
    depth = 2 if ".".join(parts[:2]) == "harness.testing" or Path(*parts[:2], "__init__.py").is_file() else 1
    thing = importlib.import_module(".".join(parts[:depth]))
    assert parts[depth] in thing.__all__, dotted
    for part in parts[depth:]:
        if part in getattr(thing, "__dataclass_fields__", ()):
            return None
        thing = getattr(thing, part)
    return thing


def test_every_call_that_worked_still_binds(release, monkeypatch):
    monkeypatch.chdir(Path(__file__).parents[1])
    interface = json.loads((release / "interface.json").read_text())
    for name, parameters in interface.items():
        if name.startswith("mambench "):
            continue
        thing = exported(name)
        if parameters is None or thing is None:
            continue
        signature, plain = inspect.signature(thing), [x for x in parameters if not x[1].startswith("VAR")]
        signature.bind(**{key: None for key, _, required in plain if required})
        signature.bind(**{key: None for key, _, _ in plain})
        in_order = [key for key, kind, _ in plain if kind.startswith("POSITIONAL")]
        assert list(signature.bind_partial(*in_order).arguments) == in_order, name


def test_every_flag_is_still_there(release):
    flags = [name.split() for name in json.loads((release / "interface.json").read_text()) if " " in name]
    helps = {command: mambench(command, "--help").stdout.split() for _, command, _ in flags}
    assert [(command, flag) for _, command, flag in flags if flag not in helps[command]] == []


@pytest.mark.usefixtures("stored")
def test_the_program_runs():
    assert not runpy.run_path("program.py")["result"].failed


@pytest.mark.usefixtures("stored")
def test_the_stored_files_open():
    assert mambench("solve", "fitted.toml", "sweep.toml").exit_code == 0
    assert mambench("compare", "run", "run").exit_code == 0
    assert mambench("run", "--from", "run/manifest.json", "--out", "again", "--jobs", 1).exit_code == 0
    for table in ("checks.csv", "values.csv"):
        assert set(pd.read_csv(f"run/{table}")) <= set(pd.read_csv(f"again/{table}"))
    before, after = (pd.read_csv(f"{x}/values.csv").groupby(["scenario", "measure"]).first() for x in ("run", "again"))
    pd.testing.assert_series_equal(before["value"], after["value"], rtol=1e-12)

"""Whatever the input, only our own errors come out."""

import copy
import json
import tomllib
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from scenarios import Scenario, ScenarioError, catalogue, load
from scenarios.files.matrices import read_matrix
from scenarios.files.traces import read_trace
from scenarios.format.loading import load_each, starter
from scenarios.models import model_names

PIECES = [
    *'0123,;\t \n"[]#%/.-:e',
    "1.5",
    "nan",
    "1e999",
    "2024-01-31",
    "12:00:01",
    "1/2/24",
    "9999",
    "T",
    "time",
    "\0",
]
TEXT = st.lists(st.sampled_from(PIECES), max_size=30).map("".join)
ODD = [
    None,
    True,
    -1,
    0,
    0.5,
    10**7,
    10**400,
    1e308,
    1e-320,
    "",
    "x.csv",
    "[1;2]",
    "\0",
    "\ud800",
    [],
    [[]],
    {},
    [{}],
    [[1e308] * 2],
]
DOCUMENTS = [
    *(load(name)[0].document() for name in catalogue()),
    *(tomllib.loads(starter(name)) for name in model_names()),
]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz")


def own_error(error):
    return type(error) is ValueError and str(error).startswith("data.")


@settings(max_examples=400)
@given(
    st.one_of(TEXT.map(str.encode), st.binary(max_size=40)),
    st.sampled_from(["csv", "csv", "npy", "mat", "toml", "json"]),
)
def test_the_readers(folder, content, suffix):
    (folder / f"data.{suffix}").write_bytes(content)
    if suffix in ("toml", "json"):
        assert all(isinstance(item[1], ScenarioError) for item in load_each(folder / f"data.{suffix}"))
        return
    for read in (read_matrix, read_trace):
        try:
            read(f"data.{suffix}", folder)
        except Exception as error:
            if not own_error(error):
                raise


@settings(max_examples=150)
@given(st.sampled_from(DOCUMENTS), st.data())
def test_the_measure_parser(document, data):
    scenario = load(document)[0]
    name = data.draw(st.sampled_from([declaration.name for declaration in scenario.model.declared]))
    text = data.draw(st.one_of(st.text(max_size=12), TEXT.map(lambda inside: f"{name}({inside[:8]})")))
    with suppress(ScenarioError):
        assert scenario.with_measures([text]).measures[0].text == text


def places(value, path=()):
    yield path
    for key in value if isinstance(value, dict) else range(len(value))[:2] if isinstance(value, list) else ():
        yield from places(value[key], (*path, key))


@settings(max_examples=300)
@given(st.sampled_from(DOCUMENTS), st.sampled_from(ODD), st.data())
def test_a_scenario_with_one_odd_value(folder, document, odd, data):
    *path, last = data.draw(st.sampled_from(list(places(document))[1:]))
    spoilt = inner = copy.deepcopy(document)
    for key in path:
        inner = inner[key]
    inner[last] = odd
    (folder / "s.json").write_text(json.dumps(spoilt))
    for item in load_each(folder / "s.json"):
        assert isinstance(item, Scenario) or str(item[1]).isprintable()

"""What the commands write and print: users' text stays text, and nothing of theirs is lost."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from command import mambench

import analytic
import harness
from analytic.fluid import Fluid, solve_fluid
from reports import page
from scenarios import load
from simulate import estimate

NAME = "=cmd|../../<script>[bold]x[/]\x1b[31m\\input{a}"
LAW = {"name": NAME, "model": "distribution", "parameters": {"distribution": {"type": "exponential", "rate": 2}}}


@pytest.fixture(scope="module")
def result():
    return harness.run(LAW, effort=0.01)


def test_a_hostile_name_stays_text_everywhere(tmp_path):
    (tmp_path / "s.json").write_text(json.dumps(LAW))
    out = tmp_path / "a" / "b" / "out"
    done = mambench("run", tmp_path / "s.json", "--out", out, "--effort", 0.01, "--export", "pdf", "--export", "latex")
    for printed in (done.stdout, mambench("solve", tmp_path / "s.json").stdout):
        assert "[bold]x[/]?[31m" in printed
    assert "<script>" not in (out / "report.html").read_text()
    assert "\\input" not in (out / "checks.tex").read_text()
    assert set(pd.read_csv(out / "checks.csv")["scenario"]) == {f"'{NAME}"}
    assert {path.parent for path in tmp_path.rglob("*.pdf")} == {out / "figures"}


def test_a_failure_while_writing_leaves_the_earlier_report_whole(tmp_path, result, monkeypatch):
    (tmp_path / "notes.txt").write_text("mine")
    result.write(tmp_path)
    before = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    monkeypatch.setattr(page, "render", lambda *_: "a later report")
    (tmp_path / "values.md").mkdir()
    with pytest.raises(IsADirectoryError):
        result.write(tmp_path, exports=["markdown"])
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir() if path.is_file()} == before


@pytest.mark.parametrize(("name", "content"), [("values.csv", "1,2"), ("manifest.json", '{"icons": []}')])
def test_someone_elses_file_is_not_overwritten(tmp_path, name, content):
    (tmp_path / name).write_text(content)
    done = mambench("run", "dist-sum", "--out", tmp_path)
    assert (done.exit_code, f"its {name} is not from mambench" in done.stderr) == (2, True)
    assert (tmp_path / name).read_text() == content


def test_results_show_in_a_notebook_and_convert_to_frames(result):
    assert "&lt;script&gt;" in result._repr_html_()
    chain = analytic.solve_chain(analytic.Chain({0: {+1: [[1.0]]}, 1: {-1: [[2.0]], +1: [[1.0]]}}))
    assert chain.to_frame()["value"].tolist() == pytest.approx([1, 3, 0.5, 0.5])
    assert "<td>1.5</td>" in solve_fluid(Fluid([[-1, 1], [1, -1]], [-2, 1]))._repr_html_()
    assert analytic.solve_qbd(2, -3, 1).to_frame().loc[0, 0].tolist() == pytest.approx([1, 0.5, -2])
    scenario = load(LAW)[0]
    found = estimate(scenario.model.stream("compiled", scenario.measures, np.random.default_rng(1)))
    assert found.to_frame().loc["moment(1)", "estimate"] == found.intervals["moment(1)"].estimate


def test_a_small_solve_loads_no_heavy_package():
    code = "import sys; from harness.cli import app; app(['solve', 'breakdowns-ten'], standalone_mode=False); "
    code += "print(sorted({'numba', 'pandas', 'matplotlib', 'scipy.optimize', 'flint'} & set(sys.modules)))"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout.splitlines()[-1] == "[]"


def test_a_long_run_ends_with_a_few_lines(tmp_path):
    parameters = {"arrival_rate": 1, "service_rate": 2, "setup_rate": 3}
    sweep = {"arrival_rate": [1, *range(3, 13)]}
    scenario = {"model": "setup_machine", "parameters": parameters, "measures": ["mean_level", "p_level(0)"]}
    (tmp_path / "s.json").write_text(json.dumps(scenario | {"sweep": sweep}))
    lines = mambench("run", tmp_path / "s.json", "--out", tmp_path / "out", "--effort", 0.01).stdout.splitlines()
    assert [line.split()[-1] for line in lines[1:9]] == ["unstable"] * 8
    assert lines[9:11] == ["and 2 more, which the report lists", ""]
    assert lines[11].startswith("22 measures: 2 pass, 0 fail, 20 inconclusive.")
    assert len(lines) == 12

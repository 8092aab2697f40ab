import re
import shutil
import subprocess

import matplotlib
import pandas as pd
import pytest

import harness
from reports import figures, page
from reports.tables import as_latex


@pytest.fixture(scope="module")
def result():
    parameters = {"arrival_rate": 1, "service_rate": 2, "setup_rate": 3}
    return harness.run({"name": "<b>x</b>", "model": "setup_machine", "parameters": parameters}, effort=0.01)


def test_the_page_stands_alone_with_the_verdict_first(result, tmp_path):
    result.write(tmp_path)
    text = (tmp_path / "report.html").read_text()
    assert text.index("4 pass, 0 fail") < text.index("<table")
    assert text.count("<figure>") == 6
    assert all(target.startswith(("#", "data:")) for target in re.findall(r'(?:src|href)="([^"]*)', text))
    assert "&lt;b&gt;x" in text
    assert "<b>x" not in text


def test_a_failure_leaves_the_earlier_report_and_other_files_alone(result, tmp_path, monkeypatch):
    for name in ("checks.csv", "notes.txt"):
        (tmp_path / name).write_text("earlier")
    monkeypatch.setattr(page, "render", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        result.write(tmp_path)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {
        "checks.csv": "earlier",
        "notes.txt": "earlier",
    }


def test_the_tables_outlast_a_fault_in_drawing(result, tmp_path, monkeypatch):
    monkeypatch.setattr(figures, "images", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        result.write(tmp_path)
    assert len(pd.read_csv(tmp_path / "checks.csv")) == len(result.checks)


def test_the_users_settings_do_not_reach_the_figures(result, tmp_path):
    result.write(tmp_path / "plain")
    with matplotlib.rc_context({"text.usetex": True, "axes.facecolor": "black", "savefig.bbox": "tight"}):
        result.write(tmp_path / "styled")
    assert len({(tmp_path / name / "report.html").read_text() for name in ("plain", "styled")}) == 1


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
@pytest.mark.parametrize("size", [10, 12])
def test_the_latex_tables_compile_and_fit_the_page(result, tmp_path, size):
    odd = pd.DataFrame(
        {"name": ["".join(map(chr, range(start, start + 32))) for start in [*range(0, 1024, 32), 0x2010, 0x4E00]]}
    )
    tables = "".join(map(as_latex, [result.checks, result.verdicts, result.values, odd]))
    head = rf"\documentclass[{size}pt]{{article}}\usepackage{{booktabs,longtable}}\begin{{document}}"
    (tmp_path / "paper.tex").write_text(head + tables + r"\end{document}", encoding="utf-8")
    done = subprocess.run(["pdflatex", "-draftmode", "-interaction=batchmode", "paper.tex"], cwd=tmp_path)
    assert (done.returncode, b"Overfull \\hbox" in (tmp_path / "paper.log").read_bytes()) == (0, False)

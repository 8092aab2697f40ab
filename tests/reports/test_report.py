import re

import pytest

import harness
from reports import page


@pytest.fixture(scope="module")
def result():
    parameters = {"arrival_rate": 1, "service_rate": 2, "setup_rate": 3}
    return harness.run({"name": "<b>x</b>", "model": "setup_machine", "parameters": parameters}, effort=0.01)


def test_the_page_stands_alone_with_the_verdict_first(result, tmp_path):
    result.write(tmp_path)
    text = (tmp_path / "report.html").read_text()
    assert text.index("4 measures: 4 pass") < text.index("<table")
    assert text.count("<figure>") == 5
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

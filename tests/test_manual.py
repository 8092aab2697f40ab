"""The commands of the manual's worked pages. A block that begins with `# name` is a file for them."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from command import json_lines, mambench

DOCS = Path(__file__).parents[1] / "docs"


def follow(page):
    commands = 0
    for language, text in re.findall(r"^```(\w*)\n(.*?)^```", (DOCS / page).read_text(), re.DOTALL | re.MULTILINE):
        if name := re.match(r"# (\w+\.\w+)\n", text):
            Path(name[1]).write_text(text)
        for line in text.splitlines() if language == "sh" else ():
            program, *words = shlex.split(line, comments=True)
            if ">" in words:
                done = mambench(*words[:-2])
                status, output = done.exit_code, done.output
                Path(words[-1]).write_text(done.stdout)
            elif program == "mambench":
                done = mambench(*words)
                status, output = done.exit_code, done.output
            else:
                done = subprocess.run([program, *words], capture_output=True, text=True, check=False)
                status, output = done.returncode, done.stdout + done.stderr
            assert status == int((re.findall(r"# exit status (\d)", line) or [0])[0]), f"{line}\n{output}"
            commands += 1
    assert commands


@pytest.fixture(autouse=True)
def _elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")


@pytest.mark.parametrize(
    "page", ["tutorial.md", "verifying.md", "regressions.md", "calibration.md", "extending.md", "proofs.md"]
)
def test_the_commands_end_as_the_page_says(page):
    follow(page)


def test_the_table_has_every_method():
    (listing,), _ = json_lines("list")
    page = (DOCS / "methods.md").read_text()
    assert [entry["name"] for entry in listing["methods"] if f"`{entry['name']}`" not in page] == []


@pytest.mark.parametrize("page", ["scenarios.md", "../README.md"])
def test_the_scenarios_in_the_pages_solve(page):
    examples = re.findall(r"^```toml\n(.*?)^```", (DOCS / page).read_text(), re.DOTALL | re.MULTILINE)
    assert examples
    for text in examples:
        Path("example.toml").write_text(text)
        assert mambench("solve", "example.toml").exit_code == 0, text


def test_a_run_repeats_and_the_papers_are_as_the_page_says():
    follow("reproducing.md")
    assert Path("first/checks.csv").read_bytes() == Path("second/checks.csv").read_bytes()
    assert "\\begin{longtable}" in Path("first/checks.tex").read_text()
    assert {path.read_bytes()[:4] for path in Path("first/figures").iterdir()} == {b"%PDF"}
    for number in range(4, 9):
        assert Path(f"papers/figure-5-{number}.pdf").read_bytes().startswith(b"%PDF")
    assert pd.read_csv("papers/figure-5-8.csv")["exact"].iloc[-1] == pytest.approx(6, rel=1e-3)  # all but M/M/inf
    claims = pd.read_csv("papers/claims.csv")
    untimed = claims[~claims["claim"].str.contains("faster")]
    refuted = untimed.loc[untimed["verdict"] != "holds", "claim"]
    assert [("blocking" in text, "level 3" in text) for text in refuted] == [(True, False), (False, True)]

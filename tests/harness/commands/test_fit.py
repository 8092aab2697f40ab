import numpy as np
import pytest
from command import json_lines, mambench


@pytest.fixture
def trace(tmp_path):
    rng = np.random.default_rng(1)
    np.savetxt(tmp_path / "trace.txt", rng.exponential(np.repeat(rng.choice([0.1, 2.0], 100), 10)))
    return tmp_path / "trace.txt"


@pytest.mark.parametrize(
    ("family", "method", "name"), [("ph", "em", "m.toml"), ("map", "em", "m.json"), ("ph", "moments", "m.toml")]
)
def test_a_fit_is_a_scenario(trace, family, method, name):
    out = trace.with_name(name)
    order = ["--order", 2] if method == "em" else []
    (line,), status = json_lines("fit", trace, "--as", family, *order, "--method", method, "--out", out)
    assert (status, line["samples"], line["values"]) == (0, 1000, "gaps")
    assert line["mean"] == pytest.approx(np.loadtxt(trace).mean())
    assert line["log_likelihood"] > line["exponential_log_likelihood"]
    assert json_lines("solve", out)[0][0]["measures"]["scv"] == pytest.approx(line["fit"]["scv"])
    assert trace.with_name("m-fit.png").read_bytes().startswith(b"\x89PNG")


def test_the_table_says_what_was_read(trace):
    assert "1000 gaps; the values taken for gaps" in mambench("fit", trace, "--as", "ph", "--order", 1).stdout


def test_bad_input(trace):
    before = trace.read_text()
    for words in (["--out", trace], ["--order", 1000], ["--column", "x"]):
        done = mambench("fit", trace, "--as", "ph", *words)
        assert (done.exit_code, done.stderr.count("\n")) == (2, 1)
    assert trace.read_text() == before


def test_a_fit_that_misses_the_waits_warns(trace):
    (good,), _ = json_lines("fit", trace, "--as", "map", "--method", "time_scales", "--order", 3)
    assert good["fit"]["mean_wait"] == pytest.approx(good["mean_wait"], rel=0.3)
    assert "warning" not in good
    assert "Warning: the fit's mean wait" in mambench("fit", trace, "--as", "map", "--order", 1).stdout
    assert mambench("fit", trace, "--as", "ph", "--method", "time_scales").exit_code == 2

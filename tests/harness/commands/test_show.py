import numpy as np
import pytest
from command import json_lines, mambench

from scenarios import load
from scenarios.format.outline import diagram


@pytest.mark.parametrize(
    ("name", "file"),
    [("rules-disasters", "b.mat"), ("chain-discrete", "b.npz"), ("queue-mmc-capacity", "b.mat")],
)
def test_the_saved_blocks_are_the_same_chain(name, file, tmp_path):
    assert mambench("show", name, "--save", str(tmp_path / file), "--draw", str(tmp_path / "s.svg")).exit_code == 0
    models = (load(what)[0].model for what in (name, tmp_path / f"{file}.toml"))
    first, second = (model.solve().value(model.measure("mean_level")).value for model in models)
    assert first == pytest.approx(second, rel=1e-12)
    assert "<svg" in (tmp_path / "s.svg").read_text()


def test_the_outline_has_named_phases_and_rows_that_sum_to_zero():
    (line,), _ = json_lines("show", "rules-repair-crew")
    assert (line["repeats_from"], line["levels"][0]["phases"][2]) == (4, "up=2")
    rows, _, rates = np.array([x for block in line["levels"][-1]["blocks"].values() for x in block["entries"]]).T
    assert np.bincount(rows.astype(int), rates) == pytest.approx(np.zeros(5), abs=1e-14)


def test_a_fall_is_drawn_to_where_it_ends():
    records = diagram(load("rules-disasters")[0].model)
    assert {x["phase"] for x in records} == {"down=0", "down=1"}
    out = {(x["to_level"], x["to_row"]): x["rate"] for x in records if x["rate"] and (x["level"], x["row"]) == (2, 0)}
    assert out == {(0, 1): 0.1, (1, 0): 1, (3, 0): 1.5}


def test_what_has_no_blocks_is_declined():
    assert mambench("show", "queue-md1").exit_code == 3
    assert mambench("show", "rules-disasters", "--save", "blocks.txt").exit_code == 2

import numpy as np
import pytest
from scipy import io

from scenarios import ScenarioError, load
from scenarios.files.traces import read_trace

GAPS = [0.5, 1.25, 0.25, 3.0, 0.75, 2.0, 0.5, 1.0]
TIMES = np.cumsum([10.0, *GAPS]).tolist()


def lines(form, values, header=""):
    return header + "".join(form.format(value) + "\n" for value in values)


def read(folder, text, encoding="utf-8", **options):
    (folder / "t.csv").write_bytes(text.encode(encoding))
    return read_trace("t.csv", folder, **options)


@pytest.mark.parametrize(
    ("text", "values"),
    [
        (lines("{}", GAPS), "gaps"),
        (lines("{}\r", GAPS, "# by hand\n\nMy trace 2024\nGap (s)\n"), "gaps"),
        (lines("{}", GAPS, "gap\n").replace(".", ","), "gaps"),
        (lines("a;{}", GAPS, "host;Interarrival\n").replace(".", ","), "gaps"),
        (lines("{}", TIMES), "timestamps"),
        (lines("{}", TIMES[::-1]), "timestamps"),
        (lines("17000000{:05.2f}\t7", TIMES, "epoch\tsize\n"), "timestamps"),
        (lines("2024-01-31 10:00:{:05.2f},7", TIMES, "when,size\n"), "timestamps"),
        (lines("2024-01-31T10:00:{:05.2f}Z", TIMES), "timestamps"),
        (lines("31.01.2024 10:00:{:05.2f}", TIMES), "timestamps"),
        (lines("1/31/2024 3:00:{:05.2f} PM", TIMES), "timestamps"),
        (lines("10:00:{:05.2f}", TIMES), "timestamps"),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_the_same_gaps_however_they_are_saved(tmp_path, text, values, encoding):
    found = read(tmp_path, text, encoding)
    assert (found.gaps.tolist(), found.values) == (GAPS, values)


def test_binary_files(tmp_path):
    np.save(tmp_path / "t.npy", GAPS)
    io.savemat(tmp_path / "t.mat", {"other": [1], "times": TIMES})
    assert read_trace("t.npy", tmp_path).gaps.tolist() == read_trace("t.mat:times", tmp_path).gaps.tolist() == GAPS
    np.save(tmp_path / "t.npy", np.array([{}]), allow_pickle=True)
    with pytest.raises(ValueError, match="npy file of numbers"):
        read_trace("t.npy", tmp_path)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "no rows"),
        ("gap\nn/a\n1\n2\n", "line 2, column 1 is not a number"),
        ("gap\n1\n#DIV/0!\n2\n", "line 3"),
        ("1\n-2\n0.5\n", "line 2 is a negative gap"),
        ("1\nnan\n", "line 2 is nan"),
        ("a,b\n1,2\n3,4\n", "choose one of a, b"),
        ("0,5\n1,25\n", "decimal"),
        ("gap\n1,234\n2,500\n", "thousands"),
        (lines("{}", [*range(30), 5, *range(30, 60)]), "not in order at line 31"),
        ("01/02/2024 10:00\n01/03/2024 10:00\n", "day or the month first"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_refused(tmp_path, text, words):
    with pytest.raises(ValueError, match=words):
        read(tmp_path, text)


def test_a_column_by_name_or_number(tmp_path):
    for column in ("B", "2"):
        assert read(tmp_path, "a,b\n1,4\n3,2\n", column=column).gaps.tolist() == [4, 2]


def test_a_scenario_does_not_guess_about_a_sorted_file(tmp_path):
    (tmp_path / "t.txt").write_text(lines("{}", range(1, 50)))
    process = {"type": "trace", "file": str(tmp_path / "t.txt")}
    with pytest.raises(ScenarioError, match="is sorted"):
        load({"model": "process", "parameters": {"process": process}})
    (scenario,) = load({"model": "process", "parameters": {"process": process | {"values": "timestamps"}}})
    assert scenario.parameters["process"]["data"] == [1] * 48

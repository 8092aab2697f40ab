import numpy as np
import pandas as pd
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


@pytest.mark.parametrize(
    ("text", "gaps"),
    [
        ("05:10.2\n05:20.5\n06:01.0", [10.3, 40.5]),
        (",size\n2024-01-31 10:00:00,5\n2024-01-31 10:00:02,7", [2]),
        ("11:59 AM\n12:01 PM\n1:00 PM", [120, 3540]),
        ("2024-03-10 01:59:00 UTC\n2024-03-10 03:00:00 UTC", [3660]),
        ("2024-03-10 01:59:00 EST\n2024-03-10 03:00:00 EDT", [60]),
        ("2024-03-10 01:59:00 -0500\n2024-03-10 03:00:00 -0400", [60]),
        ("2024-03-10 01:59:00,900\n2024-03-10 01:59:01,050", [0.15]),
        ("20240228T235959Z\n20240301T000000Z", [86401]),
        ("Jan 31, 2024 11:59:59 PM\nFeb 1, 2024 12:00:01 AM", [2]),
        ("31/Jan/2024:23:59:59 +0100\n01/Feb/2024:00:00:01 +0100", [2]),
        ("Sun Dec 31 23:59:59 UTC 2023\nMon Jan  1 00:00:01 UTC 2024", [2]),
        ("2024-01-31\n2024-02-01 00:00:00.000000001", [86400.000000001]),
        ("time\n1700000000,000000001\n1700000000,000000003\n1700000000,000000007", [2e-9, 4e-9]),
    ],
)
def test_clocks_and_calendars(tmp_path, text, gaps):
    assert read(tmp_path, text).gaps.tolist() == gaps


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("05:10\n05:20", "hours and minutes, or minutes and seconds"),
        ("24-01-05 23:59:59\n24-01-06 00:00:01", "the year or the day first"),
        ("10:00:01\n5\n10:00:09", "line 2"),
        ("2024-01-31 10:00:00Z\n2024-01-31 11:00:00", "line 2"),
        ("2024-01-31 10:00:00 IST\n2024-01-31 11:00:00 UTC", "time zone IST"),
    ],
)
def test_no_time_is_guessed(tmp_path, text, words):
    with pytest.raises(ValueError, match=words):
        read(tmp_path, text)


def test_nanoseconds_since_1970_are_subtracted_exactly(tmp_path):
    gaps = [100, 37, 250, 90, 41]
    times = np.cumsum([1_700_000_000_000_000_001, *gaps])
    frame = pd.DataFrame({"time": times, "when": pd.to_datetime(times, utc=True)})
    np.save(tmp_path / "t.npy", times)
    np.save(tmp_path / "dates.npy", times.astype("M8[ns]"))
    io.savemat(tmp_path / "t.mat", {"t": times[::-1].astype(np.uint64)})
    frame.to_csv(tmp_path / "t.csv.zip")
    frame.to_parquet(tmp_path / "t.parquet")
    for name in ("t.npy", "t.mat", "t.csv.zip", "t.parquet"):
        assert read_trace(name, tmp_path, column="time", values="timestamps").gaps.tolist() == gaps
    for name in ("dates.npy", "t.csv.zip", "t.parquet"):
        assert read_trace(name, tmp_path).gaps.tolist() == [gap / 1e9 for gap in gaps]
    np.save(tmp_path / "t.npy", times.astype(float))
    with pytest.raises(ValueError, match="too coarse"):
        read_trace("t.npy", tmp_path, values="timestamps")


def test_a_spreadsheet(tmp_path):
    pd.DataFrame({"when": pd.to_datetime(TIMES, unit="s"), "note": "a; b"}).to_excel(tmp_path / "dates.xlsx")
    pd.DataFrame({"gap": GAPS}).to_excel(tmp_path / "gaps.xlsx", index=False)
    for name in ("dates.xlsx", "gaps.xlsx"):
        assert read_trace(name, tmp_path).gaps.tolist() == GAPS

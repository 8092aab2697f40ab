"""`check --log`, on logs from a small simulator that shares no code with the product."""

import heapq
import math

import numpy as np
import pandas as pd
import pytest
from command import mambench

from harness.studies.logs.verdict import judge_logs
from harness.testing import assert_log_agrees
from scenarios.files.logs import Layout, read_logs
from scenarios.files.traces import read_trace
from scenarios.format.loading import load_all


def queue(**changes):
    usual = {"arrivals": {"type": "poisson", "rate": 1.5}, "service": {"type": "exponential", "rate": 1}, "servers": 3}
    return {"name": "q", "model": "queue", "parameters": usual | changes}


def simulated(gaps, services, servers=3, capacity=math.inf, newest_first=False):
    """The jobs that were lost or finished by the last arrival, in the order in which they left."""
    rows, busy, line = [], [], []

    def serve(now, arrival, service):
        heapq.heappush(busy, (now + service, arrival, now))

    for now, service in zip(np.cumsum(gaps).tolist(), services.tolist(), strict=True):
        while busy and busy[0][0] <= now:
            end, arrival, start = heapq.heappop(busy)
            rows.append((arrival, start, end))
            if line:
                serve(end, *line.pop(-newest_first))
        if len(busy) + len(line) >= capacity:
            rows.append((now, math.nan, math.nan))
        elif len(busy) < servers:
            serve(now, now, service)
        else:
            line.append((now, service))
    return pd.DataFrame(rows, columns=["arrival", "start", "departure"])


def times(jobs=40_000, seed=1):
    rng = np.random.default_rng(seed)
    return rng.exponential(1 / 1.5, jobs), rng.exponential(1, jobs)


def parts(scenario, *logs):
    return judge_logs(load_all([scenario], ()), logs, Layout()).parts.set_index("part")


def test_a_right_log_passes_however_it_was_cut_and_rounded():
    log = simulated(*times(100_000))
    assert_log_agrees(log[log["arrival"] > 500].round(3).sample(frac=1, random_state=1), queue())


def test_a_slow_server_is_a_fault_of_the_inputs():
    gaps, services = times(100_000)
    found = parts(queue(), simulated(gaps, services * 1.02))
    assert list(found["verdict"][:2]) == ["fail", "pass"]
    assert found["note"]["inputs"].startswith("services: mean")


def test_the_right_times_in_the_wrong_order_are_a_fault_of_the_inputs():
    gaps, services = times()
    assert "lag 1" in parts(queue(), simulated(np.repeat(gaps[:20_000], 2), services))["note"]["inputs"]
    assert "gap before" in parts(queue(), simulated(gaps, 1.5 * gaps))["note"]["inputs"]
    assert "share above" in parts(queue(), simulated(gaps, np.ones(len(gaps))))["note"]["inputs"]


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ({"servers": 2}, "idle or missing"),
        ({"servers": 4}, "too soon"),
        ({"newest_first": True}, "overtakes"),
        ({"capacity": 6}, "finds room"),
    ],
)
def test_a_wrong_queue_is_a_fault_of_the_mechanics(fault, words):
    found = parts(queue(), simulated(*times(5000), **fault))
    assert found["verdict"]["mechanics"] == "fail"
    assert words in found["note"]["mechanics"]
    assert found["verdict"]["inputs"] != "fail"


def test_one_late_start_is_named():
    log = simulated(*times(5000))
    row = log[2000:].query("start == arrival and departure > start + 0.1").index[0]
    log.loc[row, "start"] += 1e-6
    assert f"1, and the first is this: row {row + 1} of" in parts(queue(), log)["note"]["mechanics"]


def test_losses_need_not_be_logged():
    log, scenario = simulated(*times(), capacity=4), queue(capacity=4)
    assert_log_agrees(log, scenario)
    assert list(parts(scenario, log.dropna())["verdict"]) == ["pass", "pass", "inconclusive"]
    assert "no room" in parts(queue(capacity=3), log)["note"]["mechanics"]


def test_batches_and_ties_on_a_lattice():
    gaps = np.random.default_rng(1).choice([0.0, 1.0, 2.0], 40_000)
    arrivals = {"type": "empirical", "data": [0, 1, 2]}
    scenario = queue(arrivals=arrivals, service={"type": "deterministic", "value": 2}, capacity=4)
    scenario["measures"] = ["mean_level", "p_loss", "wait_tail(0)"]
    assert_log_agrees(simulated(gaps, np.full(len(gaps), 2.0), capacity=4), scenario)


def test_a_short_log_says_how_long_it_should_be():
    with pytest.raises(AssertionError, match=r"inconclusive: mean_wait: .* jobs in one run would settle it"):
        assert_log_agrees(simulated(*times(200)), queue())
    assert_log_agrees(simulated(*times(4)), queue(), allow_inconclusive=True)


def test_the_layouts_of_ciw_and_simmer_and_dates(tmp_path):
    log = simulated(*times(300), capacity=4).round(3)
    arrival, start, end = (log[name] for name in log)
    lost = end.isna()
    ciw = {"node": 2, "arrival_date": arrival, "service_start_date": start, "service_end_date": end}
    ciw = pd.DataFrame(ciw | {"exit_date": end.fillna(arrival), "record_type": np.where(lost, "rejection", "service")})
    simmer = {"start_time": arrival, "end_time": end.fillna(arrival), "activity_time": (end - start).fillna(0)}
    dates = log.apply(lambda x: pd.Timestamp("2024-01-05") + pd.to_timedelta(x, "s").dt.round("ms"))
    cases = [
        (pd.concat([ciw, ciw.assign(node=1)]), {}, Layout(node="2")),
        (pd.DataFrame(simmer | {"finished": ~lost, "replication": 1}), {"sep": " ", "index_label": False}, Layout()),
        (log.rename(columns={"arrival": "t"}), {"sep": ";", "decimal": ","}, Layout({"arrival": "t"})),
        (dates, {}, Layout()),
        (dates, {"date_format": "%y-%m-%d %H:%M:%S.%f"}, Layout(time_format="%y-%m-%d %H:%M:%S.%f")),
    ]
    expected = log.sort_values("arrival").to_numpy() - arrival.min()
    for frame, options, layout in cases:
        frame.to_csv(tmp_path / "log.csv.gz", **options)
        (run,) = read_logs(str(tmp_path / "log.csv.gz"), layout)
        np.testing.assert_allclose(np.c_[run.arrival, run.start, run.departure] - run.arrival[0], expected, atol=1e-9)
    with pytest.raises(ValueError, match="choose one of its nodes: 2, 1"):
        read_logs(cases[0][0], Layout())
    with pytest.raises(ValueError, match="row 1 has an outcome"):
        read_logs(ciw.assign(record_type="servce"), Layout())


def test_the_command_pools_runs_and_refuses_bad_logs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pd.Series(queue()).to_json("q.json")
    for seed in (1, 2):
        simulated(*times(20_000, seed)).to_csv(f"{seed}.csv")
    (tmp_path / "bad.csv").write_text("arrival,start,departure\n1,1,2\n2,x,3\n")
    assert mambench("check", "q.json", "--log", "1.csv", "--log", "2.csv", "--out", "out").exit_code == 0
    assert set(pd.read_csv("out/checks.csv")["check"]) == {"inputs", "mechanics", "measures"}
    for other, words in {"1.csv": "different seeds", "bad.csv": "row 2 has no number for its start"}.items():
        done = mambench("check", "q.json", "--log", "1.csv", "--log", other)
        assert done.exit_code == 2
        assert words in done.output


def test_a_time_format_settles_an_ambiguous_trace(tmp_path):
    (tmp_path / "t.csv").write_text("time\n05:10\n05:12\n06:00\n")
    with pytest.raises(ValueError, match="time_format"):
        read_trace("t.csv", tmp_path)
    assert list(read_trace("t.csv", tmp_path, time_format="%M:%S").gaps) == [2, 48]
    (scenario,) = load_all(
        [queue(arrivals={"type": "trace", "file": str(tmp_path / "t.csv"), "time_format": "%H:%M"})], ()
    )
    assert scenario.model.arrivals.data == [120, 2880]

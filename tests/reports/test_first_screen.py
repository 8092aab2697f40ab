"""Reports as a browser lays them out. CHROMIUM names the browser; without it, one is looked for on the PATH."""

import os
import shutil

import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

import harness
import scenarios
from reports.figures import by_scenario, images
from reports.headline import resolution_text
from reports.page import render

SCREENS = [{"width": 1280, "height": 720}, {"width": 375, "height": 667}]
QUIET = "--disable-gpu --disable-quic --disable-background-networking --disable-component-update --disable-sync"
LONG = "a_name_without_any_place_to_break_it" * 5

# Whether every character of the text's first occurrence is on the screen, and is neither clipped nor covered.
IN_SIGHT = r"""text => {
    const walker = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT), letters = [];
    for (let node; letters.length < 20000 && (node = walker.nextNode()); )
        for (const match of node.data.matchAll(/\S/g)) letters.push([node, match.index]);
    const wanted = text.replace(/\s/g, ""), start = letters.map(([node, i]) => node.data[i]).join("").indexOf(wanted);
    return start >= 0 && letters.slice(start, start + wanted.length).every(([node, i]) => {
        const range = new Range();
        range.setStart(node, i);
        range.setEnd(node, i + 1);
        const box = range.getBoundingClientRect();
        const top = document.elementFromPoint(box.x + box.width / 2, box.y + box.height / 2);
        return box.height >= 10 && box.bottom <= innerHeight && top === node.parentElement;
    });
}"""
# The page, and the tables of verdicts, must not scroll sideways. Other tables may, in a box of their own.
SIDEWAYS = """() => [document.documentElement, ...document.querySelectorAll(".wide:has(.verdicts)")]
    .map(box => box.scrollWidth - box.clientWidth).reduce((a, b) => Math.max(a, b))"""


@pytest.fixture(scope="module")
def browser():
    found = filter(None, map(shutil.which, ("chromium", "google-chrome", "chromium-browser")))
    if not (path := os.environ.get("CHROMIUM") or next(found, None)):
        pytest.skip("needs Chromium or Chrome: put it on the PATH, or set CHROMIUM to its full path")
    root = hasattr(os, "geteuid") and os.geteuid() == 0  # for whom Chromium has no sandbox
    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=path, args=QUIET.split(), chromium_sandbox=not root)


@pytest.fixture(scope="module")
def run():
    """The frames, the manifest and the figures of three M/M/1 queues, of which one fails and one is unstable."""

    def queue(name, service_rate, **more):
        levels = [{"from": 0, "blocks": {"+1": [[1]]}}, {"from": 1, "blocks": {"+1": [[1]], "-1": [[service_rate]]}}]
        measures = ["mean_level", "p_level(0)", "level_tail(3)"]
        return {"name": name, "model": "chain", "measures": measures, "parameters": {"levels": levels}, **more}

    wrong = queue("wrong", 2, expected={"level_tail(3)": 0.5, "source": LONG})
    result = harness.run(queue("right", 2), wrong, queue("overloaded", 0.5), effort=0.01)
    frames = {"checks": result.checks, "values": result.values, "scenarios": result.scenarios, **result._tables}
    return frames, result.manifest, images(by_scenario(frames)["right"], "svg")


def report(run, copies):
    """A page on which each key of `copies` names a copy of one scenario of the run, and its coarsest resolution."""
    frames, manifest, figures = run
    names = pd.DataFrame({"copy": list(copies), "scenario": list(copies.values())})
    frames = {table: names.merge(rows).drop(columns="scenario") for table, rows in frames.items()}
    frames = {table: rows.rename(columns={"copy": "scenario"}) for table, rows in frames.items()}
    entries = {entry["name"]: entry for entry in manifest["scenarios"]}
    manifest = {**manifest, "scenarios": [{**entries[old], "name": new} for new, old in copies.items()]}
    coarsest = frames["verdicts"].query("verdict == 'pass'")["resolution"].max()
    return render(frames, manifest, dict.fromkeys(copies, figures)), resolution_text(coarsest)


SIZE = len(scenarios.catalogue())
CATALOGUE = {f"right-{number}": "right" for number in range(SIZE - 2)} | {"late": "overloaded", "last": "wrong"}
CASES = {
    "a pass": (
        {"right": "right"},
        [
            "· right ·",
            "3 of 3 measures passed",
            "3 pass, 0 fail and 0 inconclusive",
            "Not tested: whether the matrices",
        ],
    ),
    "a failure": (
        {LONG: "wrong"},
        ["1 of 3 measures failed", "Not confirmed: fail level_tail(3)", "expected: level_tail(3) is 0.0625"],
    ),
    "no value": (
        {"overloaded": "overloaded"},
        [
            "0 of 3 measures passed",
            "inconclusive mean_level, p_level(0), level_tail(3) (unstable)",
            "no stationary law",
        ],
    ),
    "the catalogue": (
        CATALOGUE,
        [
            f"{3 * SIZE - 4} pass, 1 fail and 3 inconclusive",
            "Not confirmed: fail last: level_tail(3) inconclusive late: mean_level, p_level(0), level_tail(3)",
        ],
    ),
    "many doubts": (
        {f"{number}{LONG}": "overloaded" for number in range(9)} | {"last": "wrong"},
        ["2 pass, 1 fail and 27 inconclusive", "fail last: level_tail(3)", "more, in 7 scenarios", "your system."],
    ),
}


def test_the_first_screen_says_what_is_confirmed_how_sharply_and_what_is_not(browser, run, tmp_path):
    """One test for all cases, so that a suite in several processes makes the run and starts the browser once."""
    page, faults = browser.new_page(offline=True), []
    for case, (copies, texts) in CASES.items():
        html, resolution = report(run, copies)
        assert bool(resolution) == (case != "no value")
        sharpness = [f"Every pass would have exposed a relative error of {resolution}"] * bool(resolution)
        (path := tmp_path / f"{case}.html").write_text(html, encoding="utf-8")
        page.goto(path.as_uri(), timeout=0)
        page.evaluate("document.querySelectorAll('details').forEach(part => part.open = true)")
        for screen in SCREENS:
            page.set_viewport_size(screen)
            where = f"{case}, {screen['width']} wide"
            faults += [f"{where}: {x!r} is out of sight" for x in texts + sharpness if not page.evaluate(IN_SIGHT, x)]
            if excess := page.evaluate(SIDEWAYS):
                faults.append(f"{where}: scrolls sideways by {excess} pixels")
    assert not faults, "\n".join(faults)

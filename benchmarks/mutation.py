"""Mutation testing: does a default run notice a small change to the analytic side's models and readers?

Cosmic Ray makes the mutants, on lines that the catalogue executes. Each lives in a process of its own, and no file is
changed. It solves the scenarios that reach its line, and the one whose values move most is then checked, without its
expected values. Run `python -m benchmarks.mutation`, after `pip install ".[studies]"`, on a system that can fork.
"""

import argparse
import math
import multiprocessing
import random
import resource
import sys
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from functools import partial
from importlib.machinery import SourceFileLoader
from pathlib import Path
from typing import Any, NamedTuple

import numba  # noqa: F401  (each mutant inherits the libraries, and imports only the project afresh)
import pandas  # noqa: F401
import scipy.stats  # noqa: F401
from cosmic_ray.ast import ast_nodes, get_ast
from cosmic_ray.mutating import mutate_code
from cosmic_ray.plugins import get_operator
from threadpoolctl import threadpool_limits

ROOT = Path(__file__).resolve().parents[1]
TARGETS = (
    "scenarios/models/*.py",
    "scenarios/parameters/[al]*.py",
    "analytic/chains/chain.py",
    "analytic/queues/queue.py",
    "analytic/queues/markovian/*.py",
    "analytic/fluid/model.py",
    "analytic/*/law*.py",
    "analytic/[cqf]*/solution.py",
    "analytic/distributions/**/*.py",
    "analytic/processes/*.py",
)
# Slips that a person might make. Most of the other operators, such as + to <<, only make the code crash.
OPERATORS = (
    *(f"ReplaceBinaryOperator_{pair}" for pair in ("Add_Sub", "Sub_Add", "Mul_Div", "Div_Mul", "Pow_Mul")),
    *(f"ReplaceComparisonOperator_{pair}" for pair in ("Lt_LtE", "LtE_Lt", "Gt_GtE", "GtE_Gt", "Eq_NotEq")),
    "ReplaceUnaryOperator_Delete_USub",
    "NumberReplacer",
)
PATIENCE = 15, 150  # seconds of the processor to solve, and in all, after which a mutant counts as hanging


class Mutant(NamedTuple):
    file: str
    line: int
    operator: str
    occurrence: int


def values_of(name: str) -> dict[str, float]:
    """A built-in scenario's values by `auto`."""
    from analytic import UnstableError
    from harness.studies.calibration.study import unaided

    scenario = unaided(name)
    with suppress(UnstableError):
        answer = scenario.model.answer(scenario.measures)
        return {measure.text: answer.value(measure).value for measure in scenario.measures}
    return {}


def survey() -> tuple[Any, dict[str, dict[str, float]], dict[tuple[str, int], list[str]]]:
    """The settings of a run, the honest values, and for each line of the targets the scenarios that reach it."""
    from harness.studies.calibration.study import catalogue_settings
    from scenarios import catalogue

    files, reached = {str(file) for pattern in TARGETS for file in ROOT.glob(pattern)}, defaultdict(dict)
    honest = {name: values_of(name) for name in catalogue()}  # this also finishes every import

    def trace(frame: Any, event: str, _: Any) -> Any:
        if frame.f_code.co_filename not in files:
            return None
        if event == "line":
            reached[frame.f_code.co_filename, frame.f_lineno][name] = None
        return trace

    for name in honest:
        sys.settrace(trace)
        values_of(name)
        sys.settrace(None)
    return vars(catalogue_settings(1)), honest, {place: list(names) for place, names in reached.items()}


def mutants_of(file: str) -> list[Mutant]:
    nodes, found = list(ast_nodes(get_ast(Path(file).read_text()))), []
    for name in OPERATORS:
        operator = get_operator(f"core/{name}")()
        starts = [start for node in nodes for start, _ in operator.mutation_positions(node)]
        found += [Mutant(file, line, name, occurrence) for occurrence, (line, _) in enumerate(starts)]
    return found


def trial(settings: Any, job: tuple[Mutant, dict[str, dict[str, float]]]) -> tuple[str, float, str]:
    """Bring a mutant to life. Return its fate, the largest relative change of a value, and a line about it."""
    (mutant, honest), get_code = job, SourceFileLoader.get_code
    source = mutate_code(Path(mutant.file).read_text(), get_operator(f"core/{mutant.operator}")(), mutant.occurrence)
    try:
        code = compile(source, mutant.file, "exec")
    except SyntaxError:
        return "is not valid Python", 0.0, ""
    SourceFileLoader.get_code = lambda self, name: code if self.path == mutant.file else get_code(self, name)
    changes, refused = [], False
    resource.setrlimit(resource.RLIMIT_CPU, PATIENCE)
    for name, before in honest.items():
        try:
            after = values_of(name)
            changes += [(abs(after[m] - x) / (abs(x) or 1), name, m) for m, x in before.items()]
        except Exception:
            refused = True
        if max(changes, default=[0])[0] > 0.05:
            break
    resource.setrlimit(resource.RLIMIT_CPU, (PATIENCE[1],) * 2)
    change, name, measure = max(changes, default=(0.0, "", ""))
    if change <= 1e-9:
        return "gives an error in place of a value" if refused else "changes no value", change, ""

    from harness.evidence.findings import Settings
    from harness.evidence.verdicts import MeasureVerdict
    from harness.studies.calibration.study import checked_until, unaided

    failures, verdicts = checked_until(bool, unaided(name), Settings(**settings))
    verdict = {x.measure: x for x in verdicts}.get(measure, MeasureVerdict(measure))
    fate = "fails the run" if failures or verdict.verdict == "fail" else f"survives, as {verdict.verdict}"
    line = source.splitlines()[mutant.line - 1].strip()
    about = f"{Path(mutant.file).relative_to(ROOT)}:{mutant.line} `{line}` moves {measure} of {name} by {change:.2g}"
    return fate, change, about + f" (resolution {verdict.resolution:.2g})" * (not math.isnan(verdict.resolution))


def apart(work: Any, *arguments: Any) -> Any:
    """Do the work in a process of its own, which is killed if it takes too long."""
    with suppress(BrokenProcessPool), ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as process:
        return process.submit(work, *arguments).result()
    return "never ends", 0.0, ""


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.mutation", description=__doc__)
    parser.add_argument("--mutants", type=int, default=400)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--jobs", type=int, default=2)
    options, tally = parser.parse_args(), Counter()
    with threadpool_limits(1), ThreadPoolExecutor(options.jobs) as pool:
        settings, honest, reached = apart(survey)
        everyone = [x for file in sorted({file for file, _ in reached}) for x in mutants_of(file) if x[:2] in reached]
        sample = random.Random(options.seed).sample(everyone, min(options.mutants, len(everyone)))
        jobs = [(mutant, {name: honest[name] for name in reached[mutant[:2]]}) for mutant in sample]
        for fate, change, about in pool.map(partial(apart, trial, settings), jobs):
            tally[fate, "over 5%" if change > 0.05 else "up to 5%" if about else ""] += 1
            if fate.startswith("survives"):
                print(f"- {fate}: {about}", flush=True)
    print(f"\n{len(sample)} of {len(everyone)} mutants\n\n| fate | change of a value | mutants |\n| --- | --- | --- |")
    for (fate, size), count in sorted(tally.items()):
        print(f"| {fate} | {size} | {count} |")


if __name__ == "__main__":
    main()

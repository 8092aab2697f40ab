"""The answers of `solve` and `simulate`: one plain record for each scenario, and an exit status."""

import json
import math
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from decimal import Decimal
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from analytic import ChainSolution, InvalidModelError, NoAnswerError, UnstableError
from harness.evidence.findings import internal_error
from harness.status import Status
from scenarios import Scenario, ScenarioError
from scenarios.core.engine import ENGINES
from scenarios.core.model import Model, saturates
from scenarios.errors import UndecidedError, within_range
from scenarios.families.chain.timed import TimedAnswer
from scenarios.files.spelling import suggestion
from scenarios.format.loading import Loaded, load_each
from simulate import CannotSimulateError, estimate, random_stream

Line = dict[str, Any]


def each_line(
    what: Sequence[str], measures: Sequence[str], work: Callable[[Scenario], Line], scheduler: str | None = None
) -> Iterator[tuple[Line, Status]]:
    """Do `work` on each scenario, in turn or on a cluster. One that fails has its line too, and the rest still run."""
    tasks = (partial(_line, item, measures, work) for source in what for item in load_each(source))
    if scheduler is None:
        return (task() for task in tasks)
    from harness.running.executors import in_order

    return in_order(list(tasks), 1, scheduler)


def _line(item: Loaded, measures: Sequence[str], work: Callable[[Scenario], Line]) -> tuple[Line, Status]:
    if not isinstance(item, Scenario):
        return {"scenario": item[0], "measures": {}, "message": str(item[1])}, Status.BAD_INPUT
    head: Line = {"scenario": item.name, **({"sweep": dict(item.point)} if item.point else {})}
    head |= {"note": item.note} if item.note else {}
    try:
        with within_range(item.numbers):
            line = work(item.with_measures(measures) if measures else item)
        if item.note:
            line["note"] = "; ".join(filter(None, (item.note, line.get("note"))))
        return head | line, Status.NO_ANSWER if "unproven" in line else Status.DONE
    except (ScenarioError, InvalidModelError) as error:
        fault = item.fault(error) if isinstance(error, InvalidModelError) else error
        return head | {"measures": {}, "message": str(fault)}, Status.BAD_INPUT
    except UnstableError as error:
        return head | {"stable": False, "measures": {}, "message": str(error), **_count(item)}, Status.NO_ANSWER
    except (NoAnswerError, CannotSimulateError) as error:
        return head | {
            "stable": None if isinstance(error, UndecidedError) else True,
            "measures": {},
            "message": str(error),
        }, Status.NO_ANSWER
    except Exception as error:
        traceback.print_exc()
        return head | {"measures": {}, "message": internal_error(error)}, Status.NO_ANSWER


def solve_line(scenario: Scenario, method: str, save: Path | None = None) -> Line:
    """Give every measure, or none: a method that cannot be trusted with one of them declines the scenario."""
    method, known = method.lower(), ["auto", *scenario.model.all_methods]
    if method not in known:
        raise ScenarioError(scenario.source, "--method", f"this model has no {method!r}; {suggestion(method, known)}")
    model = scenario.model
    answer = model.answer(scenario.measures, method)
    values = {}
    for measure in scenario.measures:
        try:
            values[measure.text] = answer.value(measure)
        except UnstableError:
            raise
        except NoAnswerError as error:
            others = "; ask for the other measures with --measure" if len(scenario.measures) > 1 else ""
            raise NoAnswerError(f"{measure.text}: {error}{others}") from None
    if save is not None:
        _save(scenario, (model.solve(method) if isinstance(answer, TimedAnswer) else answer).solution, save)
    return {
        "stable": _stable(model),
        "method": answer.method_of(scenario.measures),
        "measures": {text: found.value for text, found in values.items()},
        "error": {text: found.error for text, found in values.items()},
        **_count(scenario),
        **({"approximation": True} if answer.approximate else {}),
        **({"note": answer.note} if answer.note else {}),
    }


def _save(scenario: Scenario, solution: Any, path: Path) -> None:
    if not isinstance(solution, ChainSolution):
        raise ScenarioError(scenario.source, "--save", "is for models that are chains on levels and phases")
    arrays: dict[str, Any] = {"method": solution.method, **solution.arrays()}
    try:
        with path.open("wb") as file:
            np.savez(file, **arrays) if path.suffix == ".npz" else scipy.io.savemat(file, arrays)
    except OSError as error:
        raise ScenarioError(scenario.source, "--save", f"cannot write {path}: {error.strerror}") from None


def precise_line(scenario: Scenario, digits: int) -> Line:
    """The same in arbitrary precision: the middles of proven bounds. The values and errors are Decimals."""
    from scenarios.core.precise import prove

    proof = prove(scenario.model, scenario.measures, digits, count=False)
    if not proof.stable:
        scenario.model.require_stable()
    for text, reason in proof.reasons.items():
        others = "; ask for the other measures with --measure" * bool(proof.bounds)
        raise (UnstableError if proof.stable is False else NoAnswerError)(f"{text}: {reason}{others}")
    return _middles(proof, digits) | _count(scenario)


def _middles(proof: Any, digits: int) -> Line:
    from scenarios.core.precise import METHOD

    found = {text: bounds.rounded(digits) for text, bounds in proof.bounds.items()}
    return {
        "stable": proof.stable,
        "method": METHOD,
        "digits": digits,
        "measures": {text: value for text, (value, _) in found.items()},
        "error": {text: error for text, (_, error) in found.items()},
    }


def proven_line(scenario: Scenario, method: str, digits: int) -> Line:
    """A line of `solve` with `bounds`. Where `auto` has no value for a measure, the values come from the bounds."""
    from scenarios.core.precise import prove

    proof = prove(scenario.model, scenario.measures, digits)
    if proof.stable is False:
        line: Line = {"stable": False, "measures": {}, "message": next(iter(proof.reasons.values()), "")}
    else:
        try:
            line = solve_line(scenario, method)
        except NoAnswerError:
            if method != "auto" or not proof.bounds:
                raise
            line = _middles(proof, digits)
    line["bounds"] = {text: [str(x.low), str(x.high)] for text, x in proof.bounds.items()}
    if proof.eigenvalues is not None:
        line["eigenvalues"] = dict(zip(("inside", "required", "proven"), (*proof.eigenvalues, True), strict=True))
    return line | ({"unproven": dict(proof.reasons)} if proof.reasons else {})


def as_json(line: Any) -> str:
    """One line of JSON, in which a Decimal is a number with all its digits."""
    if isinstance(line, dict):
        return "{" + ", ".join(f"{json.dumps(key)}: {as_json(value)}" for key, value in line.items()) + "}"
    return str(line) if isinstance(line, Decimal) else json.dumps(line, allow_nan=False)


def _stable(model: Model) -> bool:
    try:
        model.require_stable()
    except UnstableError:
        return False
    return True


def _count(scenario: Scenario) -> Line:
    """The eigenvalue count, where the model has one and floating point can settle it."""
    model = scenario.model
    if saturates(model):
        with suppress(NoAnswerError):
            spectrum = model.spectrum()
            if spectrum is not None and (not spectrum.unresolved or model.drift().balanced):
                return {"eigenvalues": {"inside": spectrum.inside, "required": spectrum.required}}
    return {}


def simulate_line(
    scenario: Scenario,
    engine: str,
    seed: int,
    precision: float,
    confidence: float,
    max_events: int | None,
    plain: bool,
) -> Line:
    """Estimate the measures that a run can estimate. An interval that may not hold carries its `doubt`."""
    from harness.commands.terminal import progress_bar

    model = scenario.model
    if not all(model.declared.of(measure).at_time for measure in scenario.measures):
        model.require_stable()
    measures = [measure for measure in scenario.measures if model.simulates(measure)]
    skipped = ", ".join(measure.text for measure in scenario.measures if measure not in measures)
    notes = [f"a run cannot estimate {skipped}"] if skipped else []
    if not measures:
        raise NoAnswerError(notes[0])
    stream = model.stream(engine, measures, random_stream(seed, scenario.digest, engine, "simulate"))
    least, most = ENGINES[engine].estimating
    with progress_bar(f"{scenario.name}: events") as progress:
        found = estimate(
            stream,
            precision=precision,
            confidence=confidence,
            min_events=int(least * model.effort),
            max_events=max_events or int(most * model.effort),
            progress=progress,
            plain=plain,
        )
    if not found.precise and not any(text in stream.doubts for text in found.intervals):
        notes.append("the event budget ran out before every interval was sound and precise; raise --max-events")
    intervals = {
        text: {
            **{key: _finite(getattr(interval, key)) for key in ("estimate", "low", "high")},
            "technique": interval.technique,
            "gain": _finite(float(f"{interval.gain:.2g}")),
            **({"doubt": interval.doubt} if interval.doubt else {}),
        }
        for text, interval in found.intervals.items()
    }
    return {
        "engine": engine,
        "seed": seed,
        "events": found.events,
        "confidence": confidence,
        "measures": intervals,
        **({"note": "; ".join(notes)} if notes else {}),
    }


def _finite(value: float) -> float | None:
    """JSON has no infinity and no NaN."""
    return value if math.isfinite(value) else None

"""`mambench fit`: from a trace to a scenario, with the data set against the fit."""

import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from analytic import InvalidModelError, NoAnswerError, fitting
from analytic.core.arrays import Array
from analytic.distributions import PhaseType, exponential
from analytic.processes import BMAP
from analytic.queues import Queue, solve_queue
from harness.status import Status
from reports.output import write_together
from scenarios.files.arrays import locate
from scenarios.files.traces import TraceFile, Values, read_trace
from scenarios.format.scenario import FORMAT

_LAGS = (1, 2, 10)
_DRAWN_LAGS = 30
_LOADS = (0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8)
_TOLERATED = 1.5  # the factor between two waits beyond which a fit gets a warning; a convention


@dataclass(frozen=True)
class FitRequest:
    """The options of the command."""

    file: str
    family: str
    order: int | None
    column: str | None
    values: Values | None
    method: str
    out: Path | None
    plot: Path | None
    time_format: str | None = None


def fit_line(request: FitRequest) -> tuple[dict[str, Any], Status]:
    """Fit, write the files asked for, and return the record that the command prints."""
    plot = request.plot or (request.out and request.out.with_name(f"{request.out.stem}-fit.png"))
    try:
        _check(request, plot)
        trace = read_trace(request.file, column=request.column, values=request.values, time_format=request.time_format)
        model = _model(trace.gaps, request)
        line = _record(trace, model, request)
        if request.out is not None:
            line["scenario"] = _write(request.out, _scenario(line, as_json=request.out.suffix.lower() == ".json"))
        if plot is not None:
            line["plot"] = _write(plot, _plot(trace.gaps, model, line, plot.suffix[1:].lower()))
    except InvalidModelError as error:
        key = "" if error.key == "times" else f"{error.key}: "
        return {"file": request.file, "message": f"{request.file}: {key}{error.problem}"}, Status.BAD_INPUT
    except ValueError as error:
        return {"file": request.file, "message": str(error)}, Status.BAD_INPUT
    except NoAnswerError as error:
        return {"file": request.file, "message": f"{request.file}: {error}"}, Status.NO_ANSWER
    return line, Status.DONE


def _check(request: FitRequest, plot: Path | None) -> None:
    if request.family == "map" and request.method == "hyper_erlang":
        raise ValueError("--method: hyper_erlang fits a law, so it needs --as ph")
    if request.family == "ph" and request.method == "time_scales":
        raise ValueError("--method: time_scales fits a MAP, so it needs --as map")
    if plot is not None and plot.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise ValueError("--plot: must end in .png, .svg or .pdf")
    if request.out is not None and request.out.resolve() == locate(request.file, Path())[0].resolve():
        raise ValueError("--out: is the trace itself")


def _model(gaps: Array, request: FitRequest) -> PhaseType | BMAP:
    if request.method == "moments":
        law = fitting.match_moments([np.mean(gaps**k) for k in (1, 2, 3)], order=request.order)
        return law if request.family == "ph" else fitting.match_correlation(law, _correlations(gaps, [1]))
    if request.method == "time_scales":
        return fitting.fit_time_scales(gaps, request.order)
    if request.family == "map":
        return fitting.fit_map(gaps, request.order).model
    return fitting.fit_phase_type(gaps, request.order, method="em" if request.method == "em" else "hyper_erlang").model


def _correlations(gaps: Array, lags: list[int]) -> list[float]:
    """The sample correlation of the gaps at each lag. It is zero if the gaps are all equal."""
    centred = gaps / gaps.mean() - 1
    return [float(centred[:-lag] @ centred[lag:] / (centred @ centred or 1)) for lag in lags]


def _fitted_correlations(model: PhaseType | BMAP, lags: list[int]) -> list[float]:
    return [model.lag_correlation(lag) if isinstance(model, BMAP) else 0.0 for lag in lags]


def _fitted_wait(model: BMAP, load: float) -> float | None:
    """The mean wait at one exponential server, in mean service times, or None if the solver declines."""
    try:
        return solve_queue(Queue(model.scaled(model.rate() / load), exponential(1))).mean_wait().value
    except NoAnswerError:
        return None


def _warning(replayed: dict[float, float], fitted: dict[float, float | None], method: str) -> str:
    """What to say if the waits differ, or could not be compared."""
    off = [
        str(load)
        for load, wait in fitted.items()
        if wait is None or not wait / _TOLERATED <= replayed[load] <= wait * _TOLERATED
    ]
    advice = "simulate the trace itself" if method == "time_scales" else "try --method time_scales"
    problem = f"the fit's mean wait is not within a factor of {_TOLERATED} of the trace's at load {', '.join(off)}"
    return f"{problem}; for a queue, {advice}" if off else ""


def _record(trace: TraceFile, model: PhaseType | BMAP, request: FitRequest) -> dict[str, Any]:
    """The statistics of the data beside those of the fit, with the fitted parameters, as `--json` prints them."""
    gaps, law = trace.gaps, model.gap() if isinstance(model, BMAP) else model
    lags, score = [lag for lag in _LAGS if lag < len(gaps)], fitting.log_likelihood(model, gaps)
    if isinstance(model, BMAP):
        parameters = {"type": "map", "D0": model.D(0).tolist(), "D1": model.D(1).tolist()}
    else:
        parameters = {"type": "ph", "alpha": law.alpha.tolist(), "generator": law.generator.tolist()}
    line: dict[str, Any] = {
        "file": request.file,
        "values": trace.values,
        "reading": trace.reading,
        "samples": len(gaps),
        "mean": float(gaps.mean()),
        "scv": float(np.var(gaps / gaps.mean())),
        "third_moment": float(np.mean(gaps**3)),
        "lag_correlation": dict(zip(lags, _correlations(gaps, lags), strict=True)),
        "as": request.family,
        "method": request.method,
        "order": model.order,
        "log_likelihood": score if math.isfinite(score) else None,
        "exponential_log_likelihood": -len(gaps) * (1 + math.log(gaps.mean())),
        "fit": {
            "mean": law.mean(),
            "scv": law.scv(),
            "third_moment": law.moment(3),
            "lag_correlation": dict(zip(lags, _fitted_correlations(model, lags), strict=True)),
        },
        "parameters": parameters,
    }
    if isinstance(model, BMAP):
        line["mean_wait"] = dict(zip(_LOADS, fitting.replayed_waits(gaps, _LOADS).tolist(), strict=True))
        line["fit"]["mean_wait"] = {load: _fitted_wait(model, load) for load in _LOADS}
        if warning := _warning(line["mean_wait"], line["fit"]["mean_wait"], request.method):
            line["warning"] = warning
    if request.method != "time_scales" and (zeros := int((gaps == 0).sum())):
        consequence = "rates are held below the clock's resolution; the likelihood rests on that"
        line["note"] = f"{zeros} gaps are zero, so {consequence}"
    return line


def _scenario(line: dict[str, Any], *, as_json: bool) -> str:
    """The text of a scenario file with the fitted model of a record."""
    model = "distribution" if line["as"] == "ph" else "process"
    description = f"Fitted by {line['method']} to the {line['samples']} gaps of {Path(line['file']).name}"
    document = {"format": FORMAT, "description": description, "model": model}
    if as_json:
        return json.dumps(document | {"parameters": {model: line["parameters"]}}, indent=1) + "\n"
    # A TOML writer would put each number on a line of its own.
    rows = (f"{key} = {json.dumps(value)}".replace("], [", "],\n    [") for key, value in line["parameters"].items())
    return "\n".join([tomli_w.dumps(document), f"[parameters.{model}]", *rows, ""])


def _plot(gaps: Array, model: PhaseType | BMAP, line: dict[str, Any], form: str) -> bytes:
    """An image, in the format `form`, of the tail, correlations and waits of the data beside those of the fit."""
    import pandas as pd

    from reports.fit_figure import fit_figure

    law, ordered = model.gap() if isinstance(model, BMAP) else model, np.sort(gaps[gaps > 0])
    edges = np.geomspace(ordered[len(ordered) // 1000] * 0.999, ordered[-1] * 1.001, 61)
    tail = (len(ordered) - np.searchsorted(ordered, edges, side="right")) / len(gaps)
    lags = list(range(1, min(_DRAWN_LAGS + 1, len(gaps))))
    tails = pd.DataFrame({"gap": edges, "data": tail, "fit": law.sf(edges)})
    correlations = {"lag": lags, "data": _correlations(gaps, lags), "fit": _fitted_correlations(model, lags)}
    waits = pd.DataFrame({"data": line.get("mean_wait", {}), "fit": line["fit"].get("mean_wait", {})}, dtype=float)
    return fit_figure(tails, pd.DataFrame(correlations), waits, form)


def _write(path: Path, content: str | bytes) -> str:
    try:
        write_together(path.parent, {path.name: content})
    except OSError as error:
        raise ValueError(f"{path}: cannot write there: {error.strerror}") from None
    return str(path)

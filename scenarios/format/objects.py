"""Python objects as the data of a scenario file, from which the simulations are made and a run can be repeated."""

import inspect
import math
from typing import Any

import numpy as np

from analytic import Chain, InvalidModelError
from analytic.distributions import Distribution, base, combined, general
from analytic.distributions.matrix.continuous import MatrixExponential, PhaseType
from analytic.distributions.matrix.discrete import DiscretePhaseType, MatrixGeometric
from analytic.fluid import Fluid
from analytic.processes import BMAP, Process, Renewal, Trace, operations
from analytic.queues import Queue
from scenarios.core.model import DEFINED, Model
from scenarios.format.outline import full_blocks

Described = Chain | Queue | Fluid | Model


def document_of(subject: Described) -> dict[str, Any]:
    """The scenario file that states an object. Raises InvalidModelError if there is none."""
    parameters: dict[str, Any]
    if isinstance(subject, Model):
        name, parameters = getattr(subject, "name", ""), subject.model_dump(by_alias=True)
        if DEFINED.get(name) is not type(subject):
            problem = "needs a `name` of its own; if the class was defined again, make the object again too"
            raise InvalidModelError(type(subject).__name__, problem)
    elif isinstance(subject, Chain):
        levels = [{"from": s.start, "blocks": full_blocks(s, subject.time)} for s in subject.segments]
        name, parameters = "chain", {"levels": levels, "top": subject.top, "time": subject.time}
    elif isinstance(subject, Queue):
        name, parameters = "queue", {x: _table(getattr(subject, x), x) for x in inspect.signature(Queue).parameters}
    elif isinstance(subject, Fluid):
        lower, upper = ("absorbing" if absorbs else "reflecting" for absorbs in subject.absorbs)
        regions = [
            {"from": x.start, "generator": x.switching, "rates": x.rates, "variances": x.variances}
            for x in subject.regions
        ]
        name, parameters = (
            "fluid",
            {"regions": regions, "buffer": subject.buffer if subject.buffer < math.inf else None},
        )
        parameters |= {"lower_barrier": lower, "upper_barrier": upper, "initial_phase": subject.initial_phase}
    else:
        raise TypeError(f"a scenario must be a path, a name, a dictionary or a model, not {subject!r:.60}")
    return {"name": name, "model": name, "parameters": parameters}


def _table(x: Any, key: str) -> Any:
    """The table of a law or a process. A subclass of the user's may mean anything, so it has none."""
    if not isinstance(x, Distribution | Process):
        return x
    match x:
        case _ if not type(x).__module__.startswith("analytic."):
            pass
        case PhaseType() if x.order == 1 and not x.atom:
            return {"type": "exponential", "rate": x.exits[0]}
        case PhaseType() | MatrixExponential():
            return {"type": "me" if x.signed else "ph", "alpha": x.alpha, "generator": x.generator}
        case DiscretePhaseType() | MatrixGeometric():
            return {"type": "mg" if x.signed else "dph", "alpha": x.alpha, "matrix": x.matrix}
        case general.Atoms():
            return _atoms(x._points, x._masses)
        case general.Uniform():
            return {"type": "uniform", "low": x._low, "high": x._high}
        case general.Lognormal():
            return {"type": "lognormal", "mu": math.log(x._scale), "sigma": x._shape}
        case general.Gamma() if x._shape % 1 == 0 and x._shape < 1e15:
            return {"type": "erlang", "stages": int(x._shape), "rate": 1 / x._scale}
        case general.Gamma() | general.Weibull() | general.Pareto():
            return {"type": type(x).__name__.lower(), "shape": x._shape, "scale": x._scale}
        case base.Scaled():
            return {"type": "scaled", "of": _table(x._law, key), "factor": x._factor}
        case base.Residual():
            return {"type": "residual", "of": _table(x._law, key), "age": x._age}
        case base.Equilibrium():
            return {"type": "equilibrium", "of": _table(x._law, key)}
        case combined.Mixture():
            return {"type": "mixture", "of": [_table(y, key) for y in x.parts], "probabilities": x._probabilities}
        case combined.Sum() | combined.Extreme():
            kind = "sum" if isinstance(x, combined.Sum) else "max" if x._largest else "min"
            return {"type": kind, "of": [_table(y, key) for y in x.parts]}
        case Renewal():
            return _table(x.law, key) if x.keep == 1 else {"type": "thinned", "of": _table(x.law, key), "keep": x.keep}
        case Trace():
            return {"type": "trace", "data": x.gaps.tolist()}
        case operations._Superposition():
            return {"type": "superposition", "of": [_table(y, key) for y in x.parts]}
        case operations._Thinned():
            return {"type": "thinned", "of": _table(x._process, key), "keep": x._keep}
        case BMAP() if not x.batches:
            return {"type": "map", "D0": x.hidden, "D1": x.enter @ x.leave}
        case BMAP() if _largest_batch(x):
            return {"type": "bmap", "D": [x.D(k) for k in range(1 + _largest_batch(x))]}
        case BMAP() if x.enter.shape == (1, 1):
            return {"type": "cpp", "rate": x.enter[0, 0], "theta": x.more[0, 0]}
    problem = "cannot be written as a table of a scenario file, from which the simulations are made"
    raise InvalidModelError(key, f"{x!r:.80} {problem}; give the scenario as a dictionary")


def _largest_batch(process: BMAP) -> int:
    """Zero if there is no bound."""
    states: Any = process.enter.any(axis=0)
    for size in range(1, len(states) + 1):
        if not (states := process.more[states].any(axis=0)).any():
            return size
    return 0


def _atoms(points: Any, masses: Any) -> dict[str, Any]:
    counts = masses / masses.min()
    if len(points) > 1 and counts.sum() < 1e7 and np.allclose(counts, counts.round(), rtol=1e-14, atol=0):
        return {"type": "empirical", "data": np.repeat(points, counts.round().astype(int)).tolist()}
    parts = [{"type": "deterministic", "value": point} for point in points]
    return parts[0] if len(parts) == 1 else {"type": "mixture", "of": parts, "probabilities": masses}

"""Laws that are stated by their mean and their squared coefficient of variation (SCV).

They are put into the usual keys of their type while the scenario is read, so nothing else knows of them.
"""

import math
from typing import Any

import numpy as np
import scipy

from analytic import InvalidModelError
from scenarios.parameters.fields import Count, NonNegative, Positive, Table

_FIXED = {"exponential": 1, "poisson": 1, "deterministic": 0}
_SHAPE = {"erlang": "stages", "gamma": "shape", "weibull": "shape", "pareto": "shape", "lognormal": "sigma"}
_RANGES = {  # of the SCV. The lower limits keep to 1000 stages, and keep nine digits in a width or a shape.
    "erlang": (1e-9, 1),
    "gamma": (1e-12, math.inf),
    "weibull": (1e-6, 1e12),
    "pareto": (1e-12, 1e6),
    "lognormal": (1e-12, math.inf),
    "uniform": (1e-12, 1 / 3),
    "hyperexponential": (1, math.inf),
    "hypoexponential": (1e-3, 1),
    "coxian": (1e-3, math.inf),
    "ph": (1e-3, math.inf),
} | {kind: (scv, scv) for kind, scv in _FIXED.items()}
TYPES = frozenset(_RANGES)


class Stated(Table):
    """The keys of such a law. A type's own key for its shape may stand in place of `scv`."""

    type: str
    mean: Positive
    scv: NonNegative | None = None
    stages: Count | None = None
    shape: Positive | None = None
    sigma: Positive | None = None


def in_usual_keys(table: Any, usual: list[str]) -> Any:
    """Replace `mean` and `scv` by the `usual` keys of the table's type. Any other table is returned as it is."""
    if not isinstance(table, dict) or table.get("type") not in TYPES or not table.keys() & {"mean", "scv"}:
        return table
    kind, shape_key = table["type"], _SHAPE.get(table["type"])
    spread = "" if kind in _FIXED else " with `scv`" + f" or `{shape_key}`" * bool(shape_key)
    advice = f"give either `mean`{spread}, or " + " and ".join(f"`{key}`" for key in usual if key != "type")
    for key in table:
        if key not in ("type", "mean", "scv") and (key != shape_key or "scv" in table):
            raise InvalidModelError(f"{key:.60}", f"{'is one too many' if key in usual else 'is not known'}; {advice}")
    stated = Stated.model_validate(table)
    if shape_key and (shape := getattr(stated, shape_key)):
        return {"type": kind, shape_key: shape, **_scale(kind, stated.mean, shape)}
    scv, (low, high) = _FIXED.get(kind) if stated.scv is None else stated.scv, _RANGES[kind]
    if scv is None:
        raise InvalidModelError("scv", f"is missing; {advice}")
    if not low <= scv <= high:
        span = f"{low:g}" if low == high else f"{low:g} or more" if high == math.inf else f"from {low:g} to {high:.10g}"
        raise InvalidModelError("scv", f"must be {span} for the type {kind}, not {scv:.10g}")
    if shape_key:
        shape = _shape(kind, scv)
        return {"type": kind, shape_key: shape, **_scale(kind, stated.mean, shape)}
    return {"type": kind, **_parameters(kind, stated.mean, scv)}


def _shape(kind: str, scv: float) -> float:
    if kind == "erlang":
        if not math.isclose(1 / scv, round(1 / scv), rel_tol=1e-12):
            raise InvalidModelError("scv", f'must be 1 / stages, such as "1/{round(1 / scv)}"; gamma and ph take any')
        return round(1 / scv)
    if kind == "weibull":  # 1 + SCV = Gamma(1 + 2 x) / Gamma(1 + x)**2, where x = 1 / shape

        def excess(x: float) -> float:
            return float(scipy.special.gammaln(1 + 2 * x) - 2 * scipy.special.gammaln(1 + x) - math.log1p(scv))

        return 1 / float(scipy.optimize.brentq(excess, 1e-4, 100, xtol=1e-18))
    return {"gamma": 1 / scv, "pareto": 1 + math.sqrt(1 + 1 / scv), "lognormal": math.sqrt(math.log1p(scv))}[kind]


def _scale(kind: str, mean: float, shape: float) -> dict[str, float]:
    if kind == "erlang":
        return {"rate": shape / mean}
    if kind == "lognormal":
        return {"mu": math.log(mean) - shape * shape / 2}
    if kind == "pareto" and shape <= 1:
        raise InvalidModelError("shape", "must be above 1, or the mean is infinite")
    means = {"gamma": shape, "weibull": float(scipy.special.gamma(1 + 1 / shape))}
    return {"scale": mean / (shape / (shape - 1) if kind == "pareto" else means[kind])}


def _parameters(kind: str, mean: float, scv: float) -> dict[str, Any]:
    if kind in _FIXED:
        return {"rate": 1 / mean} if scv else {"value": mean}
    if kind == "uniform":
        return {"low": mean * (1 - math.sqrt(3 * scv)), "high": mean * (1 + math.sqrt(3 * scv))}
    if kind == "coxian" and scv >= 1:  # each of two stages brings half of the mean
        return {"rates": [2 / mean, 1 / mean / scv], "probabilities": [0.5 / scv]}
    if kind == "hyperexponential" or scv > 1:  # so does each of two branches
        rare = 1 / (scv + 1) / (1 + math.sqrt((scv - 1) / (scv + 1)))
        chances, rates = [1 - rare, rare], np.array([1 - rare, rare]) * 2 / mean
        if kind == "ph":
            return {"alpha": chances, "generator": np.diag(-rates)}
        return {"probabilities": chances, "rates": rates}
    k = math.ceil(1 / scv * (1 - 1e-14))  # the fewest stages that can vary so little
    surplus = k * scv - 1 if k * scv > 1 + 1e-14 else 0.0
    if kind == "hypoexponential":  # k - 1 equal stages, and a longer one
        gap = math.sqrt(surplus / max(1, k - 1))
        return {"rates": [k / mean / (1 - gap)] * (k - 1) + [k / mean / (1 + (k - 1) * gap)]}
    skip = (k * scv - math.sqrt(max(0, k * (1 - (k - 1) * scv)))) / (1 + scv) if surplus else 0.0
    rate, onwards = (k - skip) / mean, [*[1.0] * (k - 2), 1 - skip][: k - 1]  # k equal stages; the last may be skipped
    if kind == "coxian":
        return {"rates": [rate] * k, "probabilities": onwards}
    return {"alpha": np.eye(k)[0], "generator": rate * (np.diag(onwards, 1) - np.eye(k))}

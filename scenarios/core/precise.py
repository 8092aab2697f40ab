"""Proofs for a scenario. Its numbers are taken as they were written: 0.1 is one tenth."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from inspect import signature
from typing import Any

from analytic import DeclinedError, UnstableError
from analytic.precise.arithmetic import Bounds, as_written, settle
from analytic.precise.chain import MOST_WORK
from scenarios.core.measure import Measure
from scenarios.core.model import Model, saturates

METHOD = "arbitrary_precision"


@dataclass(frozen=True)
class Proof:
    """What has been proven of a model.

    Attributes:
        bounds: For each proven measure, by its name, two decimals `low` and `high` between which it lies.
        reasons: For each other measure, why it has none.
        stable: Whether the model has a stationary law, or None if that is not proven.
        eigenvalues: How many lie inside, and how many stability requires; None if there is no proven count.
    """

    bounds: Mapping[str, Bounds]
    reasons: Mapping[str, str]
    stable: bool | None = None
    eigenvalues: tuple[int, int] | None = None


def prove(
    model: Model, measures: Sequence[Measure], digits: int = 16, work: float = MOST_WORK, *, count: bool = True
) -> Proof:
    """Prove stability, the `count` of eigenvalues, and bounds that agree in so many digits.

    What is not of a kind that can be proven, or needs more than about `work` multiplications, gets a reason instead.
    """
    proof, found = Proof({}, {}), dict[str, Bounds | str]()
    try:
        if saturates(model):
            far = model.proven_stability(work * count)
            proof = replace(proof, eigenvalues=None if far.inside is None else (far.inside, far.required))
            if not (proof := replace(proof, stable=far.stable)).stable:
                raise UnstableError("the drift is not downward, so there is no stationary law")
        if measures:
            build, extra_bits = model.precise_solver(measures, work)
            results = settle(build, [partial(_read, model, measure) for measure in measures], digits, extra_bits)
            found = {measure.text: result for measure, result in zip(measures, results, strict=True)}
            proof = replace(proof, stable=True) if any(isinstance(x, Bounds) for x in results) else proof
    except (DeclinedError, UnstableError) as error:
        found = {measure.text: str(error) for measure in measures}
    bounds = {text: x for text, x in found.items() if isinstance(x, Bounds)}
    return replace(proof, bounds=bounds, reasons={text: x for text, x in found.items() if isinstance(x, str)})


def _read(model: Model, measure: Measure, solution: Any) -> Any:
    """By the measure's own `prove`, or else by the solution's method of the same name and arguments."""
    arguments = [as_written(x) if isinstance(x, float) else x for x in measure.arguments]
    if (own := model.declared.of(measure).prove) is not None:
        return own(model, solution, *arguments)
    method = getattr(solution, measure.name, None)
    if method is None or len(signature(method).parameters) != len(arguments):
        raise DeclinedError("this measure has no proof")
    return method(*arguments)

"""A scenario in arbitrary precision. Its numbers are taken as they were written: 0.1 is one tenth."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from analytic import DeclinedError
from analytic.precise.arithmetic import Digits, as_written, settle
from analytic.precise.chain import MOST_WORK
from scenarios.core.measure import Measure
from scenarios.core.model import Model

METHOD = "arbitrary_precision"


def solves(model: Model, measure: Measure) -> bool:
    """Whether this kind of model has this measure in arbitrary precision."""
    return model.declared.of(measure).precise(model, *measure.arguments)


def solve_precisely(model: Model, measures: Sequence[Measure], digits: int, work: float = MOST_WORK) -> list[Digits]:
    """Return each of `measures`, to so many digits.

    Raises UnstableError, or DeclinedError if the model is not of a kind that is solved so, or needs more than `work`
    multiplications.
    """
    model.require_stable()
    build, extra_bits = model.precise_solver(measures, work)
    for measure in measures:
        if not solves(model, measure):
            raise DeclinedError(f"{measure.text} is not available in arbitrary precision; choose others with --measure")
    exact = [replace(m, arguments=tuple(map(_exactly, m.arguments))) for m in measures]
    return settle(build, [partial(model.read, measure=measure) for measure in exact], digits, extra_bits)


def _exactly(argument: float) -> Any:
    return argument if isinstance(argument, int) else as_written(argument)

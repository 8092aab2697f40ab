"""`prove`: bounds that certainly hold."""

from collections.abc import Sequence

from scenarios.core import precise
from scenarios.core.precise import Proof
from scenarios.format.loading import Sources, load_all


def prove(what: Sources, measures: Sequence[str] | None = None, *, digits: int = 16) -> Proof:
    """Prove a model's stability, its count of eigenvalues, and bounds on its measures.

    Args:
        what: One scenario, in any form that `run` takes. Its numbers are taken as written: 0.1 is one tenth.
        measures: The measures to bound, in place of the scenario's.
        digits: The significant digits in which the two bounds must agree.

    Returns:
        The `bounds` by measure, the `reasons` for any that have none, `stable` and `eigenvalues`.

    Raises:
        ValueError: The input is bad, or is not exactly one scenario.

    >>> bounds = prove("setup-machine", ["mean_level"]).bounds["mean_level"]
    >>> print(bounds.low, bounds.high)
    3.73333333333333333 3.73333333333333334
    """
    if len(scenarios := load_all([what], ())) != 1:
        raise ValueError(f"prove takes one scenario, not {len(scenarios)}")
    scenario = (
        scenarios[0].with_measures([measures] if isinstance(measures, str) else measures) if measures else scenarios[0]
    )
    return precise.prove(scenario.model, scenario.measures, digits)

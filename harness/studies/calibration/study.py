"""What the parts of a calibration share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

from scipy import stats

from scenarios import Scenario, load
from scenarios.core.ladder import at_load
from scenarios.core.model import LevelModel
from scenarios.format.scenario import Expected

# For each family of models, a built-in scenario and the measures that are followed in it.
FAMILIES = {
    "chain": ("breakdowns-ten", ("mean_level", "level_tail(5)")),
    "batch chain": ("checkpointing", ("mean_level", "p_level(0)")),
    "queue": ("queue-gg1", ("mean_wait", "wait_tail(1)")),
    "fluid": ("fluid-on-off", ("mean_level", "p_empty")),
    "distribution": ("dist-mixture", ("moment(2)", "tail(2)")),
    "process": ("process-map", ("lag_correlation(1)", "count_variance(5)")),
}


@dataclass(frozen=True)
class Study:
    """Independent tasks, and the one row of a table that their results make."""

    name: str
    tasks: Sequence[Callable[[], Any]]
    summary: Callable[[list[Any]], dict[str, Any]]


@cache
def subject(family: str, load_wanted: float | None = None) -> Scenario:
    """A family's scenario, at its own load or at another."""
    name, measures = FAMILIES[family]
    scenario = load(name)[0].with_measures(measures)
    model = scenario.model
    if load_wanted is not None:
        assert isinstance(model, LevelModel)
        model = at_load(model, load_wanted) or model
    return Scenario(name, model, scenario.measures, Expected(), source=name)


def share_interval(count: int, trials: int) -> tuple[float, float]:
    """The exact 95% interval of a proportion."""
    found = stats.binomtest(count, trials).proportion_ci()
    return float(found.low), float(found.high)

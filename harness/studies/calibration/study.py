"""What the parts of a calibration share."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

from scipy import stats

from harness.checks import CHECKS
from harness.evidence.findings import INTERNAL_ERROR, Finding, Settings
from harness.evidence.verdicts import MeasureVerdict, verdict_on
from harness.running.runner import count_intervals
from scenarios import Scenario, catalogue, load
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
_FURTHER = {
    "bursty queue": ("queue-bmap-g-1", ("mean_wait", "level_tail(5)")),
    "several servers": ("queue-ph-ph-c", ("mean_wait", "level_tail(5)")),
}
CHEAPEST_FIRST = sorted(CHECKS, key=lambda name: CHECKS[name].cost)


@dataclass(frozen=True)
class Study:
    """Independent tasks, and the one row of a table that their results make."""

    name: str
    tasks: Sequence[Callable[[], Any]]
    summary: Callable[[list[Any]], dict[str, Any]]


@cache
def subject(family: str, load_wanted: float | None = None, measures: tuple[str, ...] = ()) -> Scenario:
    """A family's scenario, at its own load or at another, with its own measures or with others."""
    name, own = (FAMILIES | _FURTHER)[family]
    scenario = load(name)[0].with_measures(measures or own)
    model = scenario.model
    if load_wanted is not None:
        assert isinstance(model, LevelModel)
        model = at_load(model, load_wanted) or model
    return Scenario(name, model, scenario.measures, Expected(), source=name)


def unaided(name: str) -> Scenario:
    """A built-in scenario with all of its measures, but without their expected values."""
    scenario = load(name)[0]
    return replace(scenario, measures=scenario.checked_measures, expected=Expected())


def catalogue_settings(seed: int) -> Settings:
    """The settings of a default run of the whole catalogue, whose intervals are the widest in ordinary use."""
    intervals = count_intervals(
        (scenario, check) for name in catalogue() for scenario in load(name) for check in CHECKS
    )
    return Settings(seed, 1 - 0.01 / intervals, 1.0)


def checked_until(
    enough: Callable[[list[Finding]], bool],
    scenario: Scenario,
    settings: Settings,
    groups: Iterable[str] = CHEAPEST_FIRST,
) -> tuple[list[Finding], list[MeasureVerdict]]:
    """Make one check after another until the failures are `enough`. Return them, crashes aside, and the verdicts."""
    findings, failures, answers = list[Finding](), list[Finding](), list[dict[str, Any]]()
    for group in groups:
        case = CHECKS[group].on(scenario, settings)
        findings, answers = findings + case.findings, answers + case.tables["answers"]
        if enough(failures := [x for x in findings if x.verdict == "fail" and x.check != INTERNAL_ERROR]):
            break
    return failures, [verdict_on(MeasureVerdict(**answer), findings) for answer in answers]


def share_interval(count: int, trials: int) -> tuple[float, float]:
    """The exact 95% interval of a proportion."""
    found = stats.binomtest(count, trials).proportion_ci()
    return float(found.low), float(found.high)

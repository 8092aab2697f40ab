"""The check `approximation`: a method that is exact only in heavy traffic is held to what it does claim."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from analytic import Chain, ChainSolution, NoAnswerError
from analytic.core.method import Route
from harness.checks.simulation import value_of
from harness.evidence.findings import Case, Check, Finding
from scenarios.core.ladder import at_load
from scenarios.core.model import LevelModel, saturates

_NAME = "approximation"
_LOADS = (1 - 1e-4, 1 - 1e-6, 1 - 1e-8)
_CLOSE = 0.01  # a distance from the exact law that counts as none
_ROUNDING = 1e-9  # a round margin, relative to the value


def check_approximations(case: Case) -> None:
    """Hold each approximation against `auto`, at the scenario's own load and in heavy traffic."""
    model = case.scenario.model
    names = [name for name in model.methods() if model.all_methods[name].route is Route.APPROXIMATION]
    if not (names and saturates(model) and model.drift().stable):
        return
    exact, answered = model.solve(), []
    for name in names:
        try:
            answer = model.solve(name)
        except NoAnswerError:
            continue  # the check of the methods says so
        answered.append(name)
        for measure in case.scenario.answerable_measures:
            found, truth = value_of(answer, measure), value_of(exact, measure)
            if found is not None and truth is not None:
                tolerance = (found.error + truth.error) * (1 + _ROUNDING)
                pair = Finding(_NAME, f"stated error of {measure.text}", name, found.value, truth.value)
                case.compare(replace(pair, against=exact.method, tolerance=tolerance))
        if isinstance(chain := model.subject, Chain):
            with case.attempt(_NAME, name):
                for claim in _geometric_tail(chain, answer.solution, exact.solution):
                    case.compare(claim)
    case.findings += _in_heavy_traffic(model, answered)


def _geometric_tail(chain: Chain, rough: ChainSolution, exact: ChainSolution) -> Iterator[Finding]:
    """From the last segment on, the law is geometric with the exact decay rate, and the mean is that of this law."""
    try:
        rate, odds = exact.decay_rate(), exact.geometric_mean_level()
    except NoAnswerError:
        return  # the exact tail has no decay rate
    start = chain.segments[-1].start
    here, beyond = rough.p_level(start).value, rough.level_tail(start).value
    claims = {"decay_rate": (rough.decay_rate().value, rate.value)}
    if here * rate.value > 1e-280:
        claims["ratio of two levels"] = rough.p_level(start + 1).value / here, rate.value
        claims["ratio of tail to level"] = beyond / here, odds.value
    if start <= 10_000:  # a round limit on work
        masses = rough.joint(range(start + 1))[0].sum(axis=1)
        claims["total probability"] = masses.sum() + beyond, 1.0
        mean = masses @ np.arange(start + 1) + beyond * (start + 1 + odds.value)
        claims["mean of its own law"] = rough.mean_level().value, mean
    share = _ROUNDING + (odds.error / odds.value if odds.value else 0.0)
    for label, (value, reference) in claims.items():
        tolerance = share * reference + rate.error
        yield Finding(_NAME, label, rough.method, value, reference, against=exact.method, tolerance=tolerance)


def _in_heavy_traffic(model: LevelModel, names: list[str]) -> list[Finding]:
    """Raise the load until each approximation is close. It fails if it never is, with nothing left to explain that."""
    note = "no load near enough to 1 could be solved"
    found = {name: Finding(_NAME, "error in heavy traffic", name, note=note) for name in names}
    for load in _LOADS:
        waiting = [name for name in names if found[name].verdict != "pass"]
        try:
            if not waiting or (loaded := at_load(model, load)) is None:
                continue
            point = loaded.limit_point()
            distances = {name: _distance(loaded.solve(name).solution, point.answer.solution) for name in waiting}
        except NoAnswerError:
            continue
        for name, distance in distances.items():
            row = replace(found[name], value=distance, reference=0.0, against=point.answer.method, tolerance=_CLOSE)
            if distance <= _CLOSE:
                found[name] = replace(row, verdict="pass", note=f"at load {load:.9g}")
            elif point.settled and load > _LOADS[0]:
                note = f"at load {load:.9g} neither the boundary nor a second eigenvalue accounts for this error"
                found[name] = replace(row, verdict="fail", note=note)
            else:
                found[name] = replace(row, verdict="inconclusive", note=f"the limit sets in only above load {load:.9g}")
    return list(found.values())


def _distance(rough: ChainSolution, exact: ChainSolution) -> float:
    """The largest of the relative errors of two moments, and the errors of a tail and of the law of the phase."""
    mean = exact.mean_level().value
    moments = [rough.level_moment(k).value / exact.level_moment(k).value - 1 for k in (1, 2)]
    tail = rough.level_tail(mean).value - exact.level_tail(mean).value
    return float(np.abs([*moments, tail, np.abs(rough.phase_law()[0] - exact.phase_law()[0]).sum() / 2]).max())


CHECK = Check(_NAME, check_approximations, cost=1)

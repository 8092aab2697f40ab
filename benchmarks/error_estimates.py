"""How often, and by how much, the error that a method states falls short of its distance from proven bounds."""

import runpy
from collections import defaultdict
from contextlib import suppress
from functools import cache, partial
from pathlib import Path

import numpy as np

from analytic import NoAnswerError
from analytic.chains.methods import METHODS
from analytic.core.method import Route
from scenarios import ScenarioError, load
from scenarios.core.precise import prove

COLUMNS = ("values", "understated", "worst miss over stated error", "median")

# By its path, since a peer installs a package that is also called `tests`.
random_chain = runpy.run_path(str(Path(__file__).parents[1] / "tests/support/random_chains.py"))["random_chain"]

_MEASURES = ["mean_level", "level_moment(3)", "p_level(0)", "p_phase(0)", "level_tail(20)"]


def ratios(seeds: range) -> dict[str, list[float]]:
    """For each method, the miss over the stated error of each value of some random chains. Every second one is hard."""
    found = defaultdict(list)
    for seed in seeds:
        levels, top = random_chain(np.random.default_rng(seed), hard=seed % 2 == 1)
        entries = [{"from": j, "blocks": {str(k): x for k, x in blocks.items()}} for j, blocks in levels.items()]
        with suppress(ScenarioError):
            model = load({"model": "chain", "parameters": {"levels": entries, "top": top}})[0].model
            measures = [model.measure(text) for text in _MEASURES + ["decay_rate"] * (top is None)]
            bounds = {}
            with suppress(NoAnswerError):
                bounds = prove(model, measures, 20, count=False).bounds
            for method in ["auto", *(x for x in model.methods() if METHODS[x].route is not Route.APPROXIMATION)]:
                with suppress(NoAnswerError):
                    answer = model.solve(method)
                    for measure in (measure for measure in measures if measure.text in bounds):
                        with suppress(NoAnswerError):
                            value, truth = answer.value(measure), float(bounds[measure.text].rounded(20)[0])
                            found[method].append(abs(value.value - truth) / (value.error + 1e-300))
    return found


@cache
def _all() -> dict[str, list[float]]:
    return ratios(range(120))


def _row(route: Route | None) -> list[str]:
    names = [name for name, method in METHODS.items() if method.route is route] if route else ["auto"]
    found = np.array([ratio for name in names for ratio in _all()[name]])
    return [f"{len(found):,}", str((found > 1).sum()), f"{found.max():.2g}", f"{np.median(found):.1g}"]


_ROUTES = (Route.MATRIX_GEOMETRIC, Route.SPECTRAL, Route.GENERATING_FUNCTION, Route.TRUNCATION)
ROWS = {"`auto`": partial(_row, None), **{f"the {route} route": partial(_row, route) for route in _ROUTES}}

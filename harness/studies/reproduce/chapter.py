"""Figures 5.4 to 5.8 of Mitrani's chapter: the geometric approximations beside the exact solution."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
import pandas as pd

from analytic import Chain, ChainSolution, Value, drift, solve_chain
from harness.studies.reproduce.exhibit import Exhibit, TextClaim, blocking_chain, breakdowns_chain
from reports.sheet import Chart, Section

_METHODS = {"exact": "auto", "geometric": "geometric", "partial geometric": "partial_geometric"}


def _curves(
    label: str,
    points: Iterable[float],
    chain: Callable[[float], Chain],
    names: Sequence[str] = ("exact", "geometric"),
    read: Callable[[ChainSolution], Value] = ChainSolution.mean_level,
) -> pd.DataFrame:
    """A frame with the `points` in the column `label`, and what `read` gives there by each named method."""
    return pd.DataFrame(
        {label: x, **{name: read(solve_chain(chain(x), method=_METHODS[name])).value for name in names}} for x in points
    )


def _errors(curves: pd.DataFrame, name: str = "geometric") -> "pd.Series[float]":
    return curves[name] / curves["exact"] - 1


def _trend(errors: "pd.Series[float]") -> str:
    return f"from {errors.iloc[0]:+.2%} to {errors.iloc[-1]:+.2%}"


def blocking() -> Exhibit:
    """Figures 5.4 to 5.6: two nodes in tandem, where a full second node blocks the first."""
    rates, at_node2 = np.linspace(0.8, 0.905, 22).round(3), np.minimum(np.arange(11), 9)
    first = _curves("arrival rate", rates, lambda x: blocking_chain(10, x))
    second = _curves("arrival rate", rates, lambda x: blocking_chain(10, x), read=lambda s: s.phase_mean(at_node2))
    sizes = _curves("N", range(5, 41), lambda n: blocking_chain(int(n), 0.8))
    saturation, gaps = 0.5 / drift(blocking_chain(10, 0.5)).load, (sizes["geometric"] - sizes["exact"]).abs()
    peak = sizes["N"].iloc[gaps.argmax()]
    one, two = _errors(first), _errors(second)
    worse = two.abs() > one.abs()
    claims = [
        TextClaim(
            "chapter, figure 5.4",
            "With N = 10 the tandem saturates at an arrival rate of 0.909",
            abs(saturation - 0.909) < 5e-4,
            f"the drift is zero at {saturation:.6f}",
        ),
        TextClaim(
            "chapter, figure 5.4",
            "Under heavy load the geometric approximation is close to the mean at node 1",
            abs(one.iloc[-1]) < 0.02 and one.abs().is_monotonic_decreasing,
            f"its error goes {_trend(one)}",
        ),
        TextClaim(
            "chapter, figure 5.5",
            "The approximation is less accurate at node 2 than at node 1",
            worse.all(),
            f"its error at node 2 goes {_trend(two)}, and is the larger at {worse.sum()} of {len(one)} rates",
        ),
        TextClaim(
            "chapter, figure 5.6",
            "The approximation gets better as N grows (tested from N = 10 on)",
            gaps[sizes["N"] >= 10].is_monotonic_decreasing,
            f"the gap between the curves goes from {gaps.iloc[0]:.2f} to {gaps.iloc[-1]:.2f} jobs, and is widest at "
            f"N = {peak}; the relative error goes {_trend(_errors(sizes))}, by way of {_errors(sizes).max():+.2%}",
        ),
    ]
    charts = [
        Chart("figure-5-4", "Figure 5.4: N = 10.", first, "mean jobs at node 1"),
        Chart("figure-5-5", "Figure 5.5: N = 10.", second, "mean jobs at node 2"),
        Chart("figure-5-6", "Figure 5.6: arrival rate 0.8.", sizes, "mean jobs at node 1"),
    ]
    text = "Both nodes serve at rate 1, and node 2 has room for N - 1 jobs. The ranges of the axes are our choice."
    return Section("Manufacturing blocking", text, charts=charts), claims


def breakdowns() -> Exhibit:
    """Figures 5.7 and 5.8: N servers that break down and are repaired."""
    loads = _curves("arrival rate", np.linspace(6, 6.6, 25).round(3), lambda x: breakdowns_chain(10, x), list(_METHODS))
    sizes = _curves("N", range(10, 31), lambda n: breakdowns_chain(int(n), 6.0))
    simple, partial, by_size = _errors(loads), _errors(loads, "partial geometric"), _errors(sizes)
    saturation, under = 6 / drift(breakdowns_chain(10, 6.0)).load, sizes["N"][by_size < 0]
    claims = [
        TextClaim(
            "chapter, figure 5.7",
            "Ten servers saturate at an arrival rate of 6.666...",
            abs(saturation - 20 / 3) < 1e-9,
            f"the drift is zero at {saturation:.9f}",
        ),
        TextClaim(
            "chapter, figure 5.7",
            "The simple geometric approximation beats the partial one",
            (simple.abs() < partial.abs()).all(),
            f"the simple one's error goes {_trend(simple)}, and the partial one's {_trend(partial)}",
        ),
        TextClaim(
            "chapter, figure 5.8",
            "As N grows, the approximation turns from an overestimate into an underestimate",
            by_size.iloc[0] > 0 > by_size.iloc[-1],
            f"its error goes {_trend(by_size)}, and is first negative at N = {under.min()}",
        ),
    ]
    charts = [
        Chart("figure-5-7", "Figure 5.7: N = 10.", loads, "mean jobs"),
        Chart("figure-5-8", "Figure 5.8: arrival rate 6.", sizes, "mean jobs"),
    ]
    text = "Each of N servers works at rate 1, fails at rate 0.05 and is repaired at rate 0.1."
    return Section("Breakdowns and repairs", text, charts=charts), claims

"""The figures of one scenario, each drawn from its frames."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from reports.diagram import diagram_image
from reports.headline import resolution_text
from reports.style import COLOURS, image_bytes, log_scale, styled

Frames = Mapping[str, pd.DataFrame]

_ENGINES = {"simpy": ("SimPy twin", "#E69F00"), "compiled": ("compiled engine", "#0072B2")}


def by_scenario(frames: Frames) -> dict[str, Frames]:
    """The rows of each table, for each scenario that has any."""
    parts: dict[str, dict[str, pd.DataFrame]] = {name: {} for name in frames["scenarios"]["scenario"]}
    for table, frame in frames.items():
        for name, rows in frame.groupby("scenario", sort=False) if len(frame) else ():
            parts[str(name)][table] = rows
    return dict(parts)


def images(frames: Frames, form: str) -> list[tuple[bytes, str]]:
    """Draw each figure for which one scenario has data, and give its caption."""
    laws = list(frames["law"].groupby(["x_label", "y_label"], sort=False)) if "law" in frames else []
    if "approach" in frames:  # which has the points of the mean level over time
        laws = [(labels, rows) for labels, rows in laws if labels != ("time", "mean level")]
    jobs = [(_law, {"law": rows}) for _, rows in laws if rows["estimate"].notna().any()]
    drawn = []
    for draw, data in [*jobs, *((draw, frames) for table, draw in _FIGURES.items() if table in frames)]:
        with styled():
            figure = Figure(figsize=(4.2, 2.9))
            figure.subplots_adjust(left=0.17, right=0.97, bottom=0.16, top=0.96)
            caption = draw(figure.add_subplot(), data)
            drawn.append((image_bytes(figure, form), caption))
    return [*drawn, diagram_image(frames["diagram"], form)] if "diagram" in frames else drawn


def _spread(rows: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    return (rows["estimate"] - rows["low"]).clip(lower=0), (rows["high"] - rows["estimate"]).clip(lower=0)


def _law(axes: Axes, frames: Frames) -> str:
    law = frames["law"]
    for engine, rows in law[(law["estimate"] != 0) & law["sound"]].groupby("engine", sort=False):
        label, colour = _ENGINES[str(engine)]
        if engine == "simpy":
            axes.fill_between(rows["x"], rows["low"], rows["high"], color=colour, alpha=0.45, linewidth=0, label=label)
        else:
            axes.errorbar(rows["x"], rows["estimate"], _spread(rows), fmt="o", ms=2.5, color=colour, label=label)
    exact = law.drop_duplicates("x").dropna(subset="analytic")
    axes.plot(exact["x"], exact["analytic"], color="black", linewidth=0.7, label="analytic")
    positive = exact["analytic"][exact["analytic"] > 0]
    if (
        len(positive)
        and exact["analytic"].min() >= 0
        and "correlation" not in law["y_label"].iloc[0]
        and positive.max() > 30 * positive.min()
    ):
        log_scale(axes, "y")
        axes.set_ylim(max(positive.min() / 4, 1e-15), positive.max() * 2)
    axes.xaxis.set_major_locator(MaxNLocator(7, integer=law["x"].mod(1).eq(0).all(), steps=[1, 2, 5, 10]))
    axes.set(xlabel=law["x_label"].iloc[0], ylabel=law["y_label"].iloc[0])
    axes.legend()
    return "The analytic law, with the sound intervals of each engine."


def _approach(axes: Axes, frames: Frames) -> str:
    rows = frames["approach"]
    limit, band, warm_up = rows[["limit", "band", "warm_up"]].iloc[0]
    end, length = rows["t"].max(), f"{float(f'{warm_up:.3g}'):,g}"
    if np.isfinite(limit):
        axes.axhspan(limit * (1 - band), limit * (1 + band), color="#cccccc", linewidth=0)
        axes.axhline(limit, color="#666666", linestyle=":", linewidth=0.8, label="steady state")
    axes.plot(rows["t"], rows["mean"], color="black", linewidth=0.9, label="analytic")
    law = frames.get("law")
    runs = (
        []
        if law is None
        else law[(law["y_label"] == "mean level") & (law["x"] <= end) & law["sound"]].groupby("engine")
    )
    for engine, own in reversed(list(runs)):
        label, colour = _ENGINES[str(engine)]
        axes.errorbar(own["x"], own["estimate"], _spread(own), fmt="o", ms=2.5, color=colour, label=label)
    if warm_up > 0:
        axes.axvline(warm_up, color=COLOURS[1], linestyle="--", linewidth=0.9, label=f"warm-up: {length}")
    axes.set(xlabel="time", ylabel="mean level", xlim=(0, 1.02 * end), ylim=(0, None))
    axes.legend()
    if np.isinf(limit):
        return "The model is overloaded: it has no steady state, and no warm-up is long enough."
    if np.isnan(limit):
        return "The mean level over time. No steady state was found, so the warm-up is unknown."
    near = f"within {band:.0%} of its steady value, {limit:.4g}"
    if np.isnan(warm_up):
        return f"The warm-up was not found: by time {end:.3g} the mean level has not settled {near}."
    return f"The warm-up lasts about {length}: from then to the end of the figure, the mean level is {near}."


def _eigenvalues(axes: Axes, frames: Frames) -> str:
    rows = frames["eigenvalues"]
    values = rows["real"].to_numpy() + 1j * np.nan_to_num(rows["imaginary"].to_numpy())
    inside, required = int(rows["inside"].iloc[0]), int(rows["required"].iloc[0])
    if rows["half_plane"].iloc[0]:
        axes.axvline(0, color="#666666", linewidth=0.8)
        axes.plot(values[:inside].real, values[:inside].imag, "o", label="negative")
        axes.plot(values[inside:].real, values[inside:].imag, "x", markersize=4, label="positive")
        axes.plot([0], [0], "o", color="black", fillstyle="none", markersize=5, label="zero")
        axes.set(xlabel="real part", ylabel="imaginary part")
        axes.legend()
        return f"Eigenvalues: {inside} negative, where stability needs {required}."
    inner, outer = values[:inside], values[inside:][np.abs(values[inside:]) < 1.7]
    circle = np.exp(2j * np.pi * np.linspace(0, 1, 121))
    axes.fill(circle.real, circle.imag, facecolor="#f0f4f8", edgecolor="#666666", linewidth=0.8)
    axes.plot(inner.real, inner.imag, "o", label="inside")
    axes.plot(outer.real, outer.imag, "x", markersize=4, label="outside")
    axes.plot([1], [0], "o", color="black", fillstyle="none", markersize=5, label="1")
    axes.set(aspect="equal", xlim=(-1.7, 1.7), ylim=(-1.15, 1.15), xlabel="real part", ylabel="imaginary part")
    axes.legend(loc="upper right", handletextpad=0, borderaxespad=0)
    return f"Eigenvalues near the unit disc: {inside} inside, where stability needs {required}."


def _convergence(axes: Axes, frames: Frames) -> str:
    rows = frames["convergence"]
    for index, (method, steps) in enumerate(rows.groupby("method", sort=False)):
        dashes = "-" if index < len(COLOURS) // 2 + 1 else "--"
        axes.plot(steps["step"], steps["change"].clip(lower=1e-18), dashes, label=str(method))
    log_scale(axes, "x")
    log_scale(axes, "y")
    axes.set(xlabel="iteration", ylabel="size of the step", ylim=(1e-17, 10), xlim=(1, max(10, rows["step"].max())))
    axes.figure.subplots_adjust(right=0.64)
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize=6.5, handlelength=1.6, borderaxespad=0.2)
    return "Convergence of the iterative methods."


def _load_axis(axes: Axes) -> None:
    log_scale(axes, "x")
    axes.invert_xaxis()
    axes.set_xlabel("1 \N{MINUS SIGN} load")


def _limit_means(axes: Axes, frames: Frames) -> str:
    means = frames["limit_means"]
    axes.axhline(1, color="#999999", linestyle=":", label="limit")
    axes.plot(1 - means["load"], means["analytic"], "o-", color="black", label="analytic")
    if "limit_rungs" in frames:
        rungs, (label, colour) = frames["limit_rungs"], _ENGINES["compiled"]
        gaps = 1 - rungs["load"]
        axes.errorbar(gaps, rungs["estimate"], _spread(rungs), fmt="s", color=colour, capsize=4, label=label)
        for gap, middle, width in zip(gaps, rungs["estimate"], rungs["high"] - rungs["low"], strict=True):
            text = "\N{PLUS-MINUS SIGN}" + resolution_text(width / 2 / middle)
            axes.annotate(text, (gap, middle), (3, -11), textcoords="offset points", color=colour, fontsize=7)
        axes.margins(y=0.12)
    _load_axis(axes)
    axes.set_ylabel(f"mean of the scaled {means['quantity'].iloc[0]}")
    axes.legend()
    return "Heavy traffic: the scaled mean tends to 1. The labels are the half-widths of the intervals."


def _limit_distances(axes: Axes, frames: Frames) -> str:
    for name, rows in frames["limit_distances"].groupby("distance", sort=False):
        axes.plot(1 - rows["load"], rows["value"].clip(lower=1e-16), "o-", label=str(name).replace("_", " "))
    _load_axis(axes)
    log_scale(axes, "y")
    axes.set_ylabel("distance from the limit")
    axes.legend()
    return "Heavy traffic: how far the solution is from the limit. Values under 1e-12 are rounding."


_FIGURES: dict[str, Callable[[Axes, Frames], str]] = {
    "approach": _approach,
    "eigenvalues": _eigenvalues,
    "convergence": _convergence,
    "limit_means": _limit_means,
    "limit_distances": _limit_distances,
}

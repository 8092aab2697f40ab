"""A trace against the model that was fitted to it."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from reports.style import COLOURS, image_bytes, log_scale, styled


def fit_figure(tails: pd.DataFrame, correlations: pd.DataFrame, waits: pd.DataFrame, form: str) -> bytes:
    """Draw the law, its tail, the correlations and any waits by load. Each frame has the columns `data` and `fit`."""
    with styled():
        panels = 3 if waits.empty else 4
        figure = Figure(figsize=(3.3 * panels, 2.9), layout="constrained")
        body, tail, lags, *queue = figure.subplots(1, panels)
        for axes in queue:
            axes.plot(waits["data"], "o", color="#777777", label="replay")
            axes.plot(waits["fit"], color=COLOURS[0], label="fit")
            log_scale(axes, "y")
            low, high = waits[waits > 0].min().min(), waits.max().max()
            axes.set(
                xlabel="load of one exponential server", ylabel="mean wait / mean service", ylim=(low / 3, high * 3)
            )
            axes.legend()
        edges = tails["gap"].to_numpy()
        body.stairs(-np.diff(tails["data"]), edges, fill=True, color="#bbbbbb", label="data")
        body.plot(np.sqrt(edges[1:] * edges[:-1]), -np.diff(tails["fit"]), color=COLOURS[0], label="fit")
        body.set(xlabel="gap", ylabel="share of the gaps")
        seen = tails[tails["data"] > 0]
        tail.plot(seen["gap"], seen["data"], "o", color="#777777")
        tail.plot(edges, tails["fit"], color=COLOURS[0])
        log_scale(tail, "y")
        tail.set(xlabel="gap", ylabel="tail probability", ylim=(seen["data"].min() / 3, 1.5))
        lags.axhline(0, color="#dddddd")
        lags.plot(correlations["lag"], correlations["data"], "o", color="#777777")
        lags.plot(correlations["lag"], correlations["fit"], color=COLOURS[0])
        lags.set(xlabel="lag", ylabel="correlation of gaps")
        for axes in (body, tail):
            log_scale(axes, "x")
        body.legend()
        return image_bytes(figure, form)

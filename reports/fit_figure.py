"""A trace against the model that was fitted to it."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from reports.style import COLOURS, image_bytes, log_scale, styled


def fit_figure(tails: pd.DataFrame, correlations: pd.DataFrame, form: str) -> bytes:
    """Draw the law, its tail and the correlations. Both frames have the columns `data` and `fit`."""
    with styled():
        figure = Figure(figsize=(10, 2.9), layout="constrained")
        body, tail, lags = figure.subplots(1, 3)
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

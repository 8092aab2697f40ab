"""The state diagram of a chain."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch

from reports.style import COLOURS, image_bytes, styled

_MOST_RATES = 120  # arrows that can still carry their rates


def diagram_image(records: pd.DataFrame, form: str) -> tuple[bytes, str]:
    """Draw levels across and phases up, and give the caption. A record with the rate 0 is a state, not an arrow."""
    states, arrows = records[records["rate"] == 0], records[records["rate"] > 0].to_dict("records")
    levels, names = np.unique(states["level"]), dict(zip(states["row"], states["phase"], strict=True))
    places = np.cumsum(np.r_[0, 1 + 0.5 * (np.diff(levels) > 1)])
    across, first = dict(zip(levels.tolist(), places, strict=True)), states.iloc[0]
    gaps = [*places[:-1][np.diff(levels) > 1] + 0.75, *[places[-1] + 0.5] * int(first["endless"])]
    with styled():
        width = 1.3 + 0.7 * places[-1] + 0.07 * max(map(len, names.values()))
        figure = Figure(figsize=(min(max(width, 4.2), 16), min(1.5 + 0.65 * len(names), 8)), layout="constrained")
        axes = figure.add_subplot(xlim=(-0.6, places[-1] + 0.8), ylim=(-0.7, len(names) - 0.3))
        axes.plot(states["level"].map(across), states["row"], "o", markersize=8, color="black", fillstyle="none")
        for x in arrows:
            ends = np.array([[across[x["level"]], x["row"]], [across[x["to_level"]], x["to_row"]]])
            _arrow(axes, ends, f"{x['rate']:.3g}" * (len(arrows) <= _MOST_RATES))
        ticks: Mapping[float, str] = dict.fromkeys(gaps, "\N{HORIZONTAL ELLIPSIS}") | {
            place: str(level) for level, place in across.items()
        }
        for gap in gaps:
            axes.axvspan(gap - 0.12, gap + 0.12, color="#eeeeee", zorder=0)
        axes.set_xticks(list(ticks), list(ticks.values()), rotation=30 * (levels[-1] > 10**6))
        axes.set_yticks(list(names), list(names.values()))
        axes.set(xlabel=first["level_name"], ylabel="phase")
        part = f", for the first {len(names)} of {first['phases']} phases" * int(len(names) < first["phases"])
        figure.suptitle(f"States{part}" + "\nGrey bands stand for levels that are left out" * bool(gaps), fontsize=7.5)
        caption = f"The state diagram{part}. Only the transitions between the states shown are drawn."
        return image_bytes(figure, form), caption


def _arrow(axes: Axes, ends: np.ndarray, text: str) -> None:
    """An arc that bends to its left, so that two opposite transitions stay apart. Its colour tells the jump's sign."""
    step = ends[1] - ends[0]
    bend, colour = 0.2 / max(1, np.hypot(*step)) ** 0.4, COLOURS[int(np.sign(step[0])) % 3]
    style: Any = {"connectionstyle": f"arc3,rad={-bend}", "arrowstyle": "-|>", "mutation_scale": 7, "linewidth": 0.7}
    axes.add_artist(FancyArrowPatch(*ends, shrinkA=5, shrinkB=5, color=colour, in_layout=False, **style))
    if text:
        x, y = ends[0] + 0.45 * step + 0.5 * bend * np.array([-step[1], step[0]])
        box = {"facecolor": "white", "linewidth": 0, "pad": 0.4}
        axes.text(x, y, text, color=colour, fontsize=6.5, ha="center", va="center", bbox=box, in_layout=False)

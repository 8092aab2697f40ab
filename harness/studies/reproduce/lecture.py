"""The worked example of van der Mei's lecture: R by the natural iteration, and the first vectors."""

import numpy as np
import pandas as pd

from analytic import solve_chain, solve_qbd
from harness.studies.reproduce.exhibit import Exhibit, TextClaim
from reports.sheet import Chart, Section
from scenarios import load
from scenarios.families.chain.model import ChainModel

_PRINTED_R = np.array([[0.2917, 0.25, 0.3571], [0, 0, 0], [0.0625, 0.125, 0.3214]])
_PRINTED_VECTORS = ([0.1678, 0.284], [0.0667, 0.0775, 0.1512], [0.0289, 0.0356, 0.0724], [0.013, 0.0356, 0.0336])
_ROUNDING = 5.1e-5  # just over half a unit in the fourth decimal, the last that is printed
_SOURCE = "lecture, worked example"


def worked_example() -> Exhibit:
    """Hold the number of iterations, R and the vectors of levels 0 to 3 against those printed in the lecture."""
    model = load("chain-worked-example")[0].model
    assert isinstance(model, ChainModel)
    tail = model.chain.segments[-1]
    root = solve_qbd(*(tail.block(jump) for jump in (-1, 0, +1)), method="natural")
    steps = pd.DataFrame({"iteration": np.arange(1, root.iterations + 1), "largest change in R": root.history})
    needed = int(steps["iteration"][steps["largest change in R"] < 1e-12].min())
    law = solve_chain(model.chain, method="natural").joint(range(4))[0]
    vectors = pd.DataFrame(
        {"level": level, "phase": phase, "computed": law[level, phase], "printed": printed}
        for level, vector in enumerate(_PRINTED_VECTORS)
        for phase, printed in enumerate(vector)
    )
    off = vectors[(vectors["computed"] - vectors["printed"]).abs() > _ROUNDING]
    misprints = [f"phase {x['phase']:.0f} is {x['computed']:.4f}, not {x['printed']}" for x in off.to_dict("records")]
    gap = np.abs(root.R - _PRINTED_R).max()
    claims = [
        TextClaim(_SOURCE, "After 48 iterations R changes by less than 1e-12", needed == 48, f"it takes {needed}"),
        TextClaim(_SOURCE, "R is as printed", gap < _ROUNDING, f"no entry differs by more than {gap:.1e}"),
        TextClaim(_SOURCE, "The vectors of levels 0 to 2 are as printed", (off["level"] > 2).all(), "to four decimals"),
        TextClaim(_SOURCE, "The vector of level 3 is as printed", (off["level"] != 3).all(), "; ".join(misprints)),
    ]
    rates = pd.DataFrame(root.R, columns=[f"R to phase {phase}" for phase in range(3)]).reset_index(names="from phase")
    chart = Chart("lecture-iterations", "The natural iteration, from R = 0.", steps[: needed + 5], "size", True)
    return Section("The worked example", "", {"lecture-r": rates, "lecture-vectors": vectors}, [chart]), claims

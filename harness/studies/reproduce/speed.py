"""Spectral expansion against the matrix-geometric method, timed side by side."""

import timeit
from functools import partial

import pandas as pd

from analytic import Chain
from analytic.chains.methods import METHODS
from harness.studies.reproduce.exhibit import Exhibit, TextClaim, blocking_chain
from reports.sheet import Chart, Section

_RIVALS = {"logarithmic reduction": "logarithmic_reduction", "natural iteration": "natural"}


def _seconds(chain: Chain, method: str) -> float:
    return min(timeit.repeat(partial(METHODS[method].run, chain), number=1, repeat=3))


def speed() -> Exhibit:
    """Test the tutorial's claim that spectral expansion is the faster, on the blocking model at five sizes."""
    rows = []
    for size in (10, 20, 30, 40, 50):
        chain = blocking_chain(size, 0.85)
        spectral = _seconds(chain, "spectral_schur")  # from N = 30 on, the eigenvectors are nearly dependent
        rows.append({"N": size, **{name: _seconds(chain, method) / spectral for name, method in _RIVALS.items()}})
    ratios = pd.DataFrame(rows)
    claims = [
        TextClaim(
            "tutorial, section 1",
            f"Spectral expansion is faster than the matrix-geometric method with R by {name}",
            (ratios[name] > 1).all(),
            f"that method takes {ratios[name].min():.2g} to {ratios[name].max():.2g} times as long",
        )
        for name in _RIVALS
    ]
    chart = Chart("speed", "Above 1, spectral expansion is the faster.", ratios, "time over that of spectral", True)
    text = "One whole solution of the blocking model at arrival rate 0.85: the best of three, on one thread."
    return Section("Speed", f"{text} The ratios are those of this code on this machine.", charts=[chart]), claims

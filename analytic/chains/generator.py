"""A window of a chain's generator as one sparse matrix, with states in order of level and then phase."""

from typing import Any

import numpy as np
import scipy

from analytic.chains.chain import Chain
from analytic.core.arrays import entries


def generator_window(chain: Chain, sources: range, targets: range, *, fold: bool = False) -> Any:
    """Return the generator's rows for the levels `sources` and its columns for the levels `targets`.

    With `fold`, a jump past the highest target ends at that target instead, so rows keep their sum.
    """
    first_row, first_column = chain.states_below(sources.start), chain.states_below(targets.start)
    shape = chain.states_below(sources.stop) - first_row, chain.states_below(targets.stop) - first_column
    columns_of = np.array([chain.states_below(level) - first_column for level in targets], dtype=np.int64)
    rows, columns, values = [np.empty(0, dtype=np.int64)], [np.empty(0, dtype=np.int64)], [np.empty(0)]
    for segment, start, stop in chain.pieces(sources.start, sources.stop):
        assert stop is not None
        steps = np.arange(stop - start)
        rows_of = chain.states_below(start) - first_row + segment.phases * steps
        phases = np.arange(segment.phases)
        found = [(jump, entries(block)) for jump, block in segment.stored.items()]
        for jump, (i, k, rates) in [*found, (0, (phases, phases, -segment.outflow))]:
            ends = start + jump - targets.start + steps
            if fold:
                ends = np.minimum(ends, len(targets) - 1)
            inside = (ends >= 0) & (ends < len(targets))
            rows.append(np.add.outer(rows_of[inside], i).ravel())
            columns.append(np.add.outer(columns_of[ends[inside]], k).ravel())
            values.append(np.tile(rates, int(inside.sum())))
    places = np.concatenate(rows), np.concatenate(columns)
    return scipy.sparse.csr_array((np.concatenate(values), places), shape=shape)

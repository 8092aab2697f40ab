"""The check `qbd_routes`: the fast routes that `auto` takes give the G and R of logarithmic reduction.

Each route is also called directly, because `solve_qbd` would pass over one whose result misses its equation.
"""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from analytic import Chain, DeclinedError, solve_qbd
from analytic.chains.finite.strip import tail_blocks
from analytic.chains.methods import METHODS
from analytic.chains.qbd import small
from analytic.chains.qbd.blocks import Blocks
from analytic.chains.qbd.solve import find_root
from analytic.chains.structure import canonical
from analytic.core.arrays import EPS, Array
from analytic.queues import Queue
from analytic.queues.markovian.qbd import QueueChain
from analytic.queues.markovian.servers import level_size
from analytic.queues.methods import is_markovian
from harness.evidence.findings import Case, Check, Finding
from scenarios.core.model import saturates

_NAME = "qbd_routes"
_MOST_REGROUPED = 300  # states in a row; beyond them, `auto` may not solve batches or servers as a QBD
_ROUNDING = 1e-10  # a round margin, relative to each entry
_NEGLIGIBLE = 1e-200  # an entry this small may have lost digits to underflow


def check_qbd_routes(case: Case) -> None:
    """Compare G and R entry by entry, for a stable model that is solved as a QBD with no top."""
    model = case.scenario.model
    if not (saturates(model) and model.methods() and model.drift().stable):
        return
    chain = model.subject
    if isinstance(chain, Queue) and is_markovian(chain) and level_size(chain) <= _MOST_REGROUPED:
        chain = QueueChain(chain).chain()
    if not isinstance(chain, Chain) or (chain.longest_jump > 1 and chain.longest_jump * chain.phases > _MOST_REGROUPED):
        return
    used = "logarithmic_reduction"
    if not METHODS[used].informative(chain):  # it is too large
        return
    blocks = tail_blocks(canonical(chain)).dense()
    references = blocks.completed(find_root(blocks, used))[:2]
    tolerance = _ROUNDING + 64 * EPS / (1 - blocks.drift.load)
    for route, matrices in _routes(blocks):
        for name, matrix, reference in zip("GR", matrices, references, strict=False):
            gap = float((np.abs(matrix - reference) / (reference + _NEGLIGIBLE)).max())
            label = f"relative error of {name}"
            case.compare(Finding(_NAME, label, route, gap, 0.0, against=used, tolerance=tolerance))


def _routes(blocks: Blocks) -> Iterator[tuple[str, tuple[Array, ...]]]:
    """Yield the name, and G and R, for each route that takes these blocks."""
    given = np.array([blocks.down, blocks.local, blocks.up])
    if 1 < blocks.phases <= small.LARGEST and (found := small.solve_small(given, False)) is not None:
        yield "compiled cyclic_reduction", found[:2]
    for algorithm in ("cyclic_reduction", "reversible_reduction", "rank_one", "low_rank"):
        with suppress(DeclinedError):
            yield algorithm, blocks.completed(find_root(blocks, algorithm))
    solution = solve_qbd(*given)
    yield f"solve_qbd, by {solution.method}", (solution.G, solution.R)


CHECK = Check(_NAME, check_qbd_routes)

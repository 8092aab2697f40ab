"""The laws of three Markovian queues in closed form, on the states of their QBD and up to a constant factor.

References: the lecture and the slides.
"""

import math

import numpy as np

from analytic.chains.law import Geometric, Law, Piece, Table
from analytic.core.errors import DeclinedError
from analytic.numerics import mmatrix
from analytic.numerics.iteration import first_root
from analytic.numerics.powers import Powers
from analytic.queues.queue import Queue, assured

_MOST_LEVELS = 10**7  # a round limit on memory


def birth_death(queue: Queue) -> Law:
    """M/M/c/K, from the balance across each level: p(n) / p(n - 1) = rate / (min(n, c) mu).

    The products run outwards from the most likely level, so that none overflows. Without a capacity, the law is
    geometric above c. The cost is linear in the levels listed, and it declines more than _MOST_LEVELS.
    """
    last = queue.capacity or queue.servers
    if last > _MOST_LEVELS:
        raise DeclinedError(f"the closed form lists every level, and there are more than {_MOST_LEVELS}")
    ratios = queue.rate * queue.mean_service / np.minimum(np.arange(1, last + 1), queue.servers)
    mode = int((ratios > 1).sum())
    weights = np.r_[np.cumprod(1 / ratios[:mode][::-1])[::-1], 1.0, np.cumprod(ratios[mode:])]
    pieces = [Piece.of_levels(0, 1, Table(weights[:, None]))]
    if queue.capacity:
        return Law(pieces, 1, last)
    r = np.array([[queue.load]])
    pieces.append(Piece.of_levels(last + 1, 1, Geometric(weights[-1:] * queue.load, Powers(r), 1 / (1 - r))))
    return Law(pieces, 1, None, decay=lambda: -math.log(queue.load), ratio=lambda: r)


def m_ph_1(queue: Queue) -> Law:
    """M/PH/1 with the service (alpha, T). Every service starts by alpha, so G is known and R needs no iteration.

    x_n = (1 - load) alpha R**n, with R = rate (rate I - T - rate 1 alpha)^-1. The cost is phases**3.
    """
    law, rate = assured(queue.phase_service), queue.rate
    r = rate * mmatrix.inverse(law.moves + rate * law.alpha, law.exits)
    rows = Geometric(law.alpha @ r, Powers(r), np.linalg.inv(np.eye(law.order) - r))
    pieces = [Piece.of_levels(0, 1, Table(np.ones((1, 1)))), Piece.of_levels(1, law.order, rows)]
    return Law(pieces, law.order, None, decay=lambda: -math.log(np.abs(np.linalg.eigvals(r)).max()), ratio=lambda: r)


def ph_m_1(queue: Queue) -> Law:
    """PH/M/1 with the gaps (alpha, T). Every gap starts by alpha, so R has rank one and the law falls by one number.

    That number is the root sigma < 1 of sigma = A(mu (1 - sigma)), where A is the transform of a gap. Then x_n =
    sigma**(n - 1) x_1, with x_1 proportional to alpha (mu (1 - sigma) I - T)^-1 and x_0 = mu x_1 (-T)^-1. The search is
    for eta = mu (1 - sigma), which keeps its digits in heavy traffic. The cost is phases**3.
    """
    law, mu = assured(queue.markov_arrivals).gap(), 1 / queue.mean_service
    eta = first_root(lambda x: 1 - mu * float(law.tail_transform(np.array([x]))[0]), mu / 2, math.inf)
    first = law.alpha @ law.resolvent(eta)
    sigma = float(first @ law.exits)
    rows = Geometric(np.ones(1), Powers(np.array([[sigma]])), np.array([[mu / eta]]), first[None])
    empty = Table(mu * first[None] @ law.fundamental)
    pieces = [Piece.of_levels(0, law.order, empty), Piece.of_levels(1, law.order, rows)]
    ratio = np.outer(law.exits, first)
    return Law(pieces, law.order, None, decay=lambda: math.log1p(eta / mu / sigma), ratio=lambda: ratio)

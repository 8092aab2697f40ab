"""Stationary laws in 600-bit arithmetic, by the plainest route. Shares no code with the product."""

import numpy as np
from flint import arb, arb_mat, ctx

ctx.prec = 600


def _identity(size):
    return arb_mat(np.eye(size).tolist())


def _inverse(matrix):
    return matrix.mid().solve(_identity(matrix.nrows()), algorithm="approx")


class Oracle:
    """`levels` is what `analytic.Chain` takes, in continuous time."""

    def __init__(self, levels, top=None):
        self.levels = {start: {k: np.array(v, float) for k, v in blocks.items()} for start, blocks in levels.items()}
        self.top = top
        self.width = width = max(1, *(abs(k) for blocks in levels.values() for k in blocks))
        self.stop = top + 1 if top is not None else max(levels) + 2 * width
        self.states = self._states(0, self.stop)
        generator = self._generator(self.states, self.states)
        mass = [arb(1)] * len(self.states)
        if top is None:
            low, self.row, high = (self._states(self.stop + k * width, self.stop + (k + 1) * width) for k in (-1, 0, 1))
            down, local, up = (self._generator(self.row, other) for other in (low, self.row, high))
            self.r = up * _inverse(-local - up * self._g(down, local, up))
            self.resolvent = _inverse(_identity(len(low)) - self.r)
            returns, beyond, first = self.r * down, self.r * self.resolvent, len(self.states) - len(low)
            for i in range(len(low)):
                for k in range(len(low)):
                    generator[first + i, first + k] += returns[i, k]
                    mass[first + i] = mass[first + i] + beyond[i, k]
        for i, value in enumerate(mass):
            generator[i, 0] = value
        unit = arb_mat([[int(i == 0)] for i in range(len(mass))])
        self.law = generator.transpose().mid().solve(unit, algorithm="approx").entries()
        if top is None:
            self.first_row = arb_mat([self.law[first:]]) * self.r

    def _blocks(self, level):
        return self.levels[max(start for start in self.levels if start <= level)]

    def _states(self, start, stop):
        return [(j, i) for j in range(start, stop) for i in range(len(next(iter(self._blocks(j).values()))))]

    def _generator(self, sources, targets):
        column = {state: n for n, state in enumerate(targets)}
        matrix = arb_mat(len(sources), len(targets))
        for n, (level, phase) in enumerate(sources):
            for jump, block in self._blocks(level).items():
                for target in np.flatnonzero(block[phase]):
                    rate = arb(float(block[phase, target]))
                    for state, change in (((level + jump, int(target)), rate), ((level, phase), -rate)):
                        if state in column:
                            matrix[n, column[state]] += change
        return matrix

    @staticmethod
    def _g(down, local, up):
        rise, fall = _inverse(-local) * up, _inverse(-local) * down
        g, climb = fall, rise
        while max(abs(x.mid()) for x in climb.entries()) > arb(10) ** -150:
            stay = _inverse(_identity(g.nrows()) - rise * fall - fall * rise)
            rise, fall = (stay * rise * rise).mid(), (stay * fall * fall).mid()
            g, climb = (g + climb * fall).mid(), (climb * rise).mid()
        return g

    def _head(self, weight):
        return sum((weight(j, i) * p for (j, i), p in zip(self.states, self.law, strict=True)), arb(0))

    def _rows(self, vector, weight):
        return sum((weight(j, i) * p for (j, i), p in zip(self.row, vector.entries(), strict=True)), arb(0))

    def _mean(self, weight):
        """Of a weight that is constant from one row of the tail to the next."""
        tail = self._rows(self.first_row * self.resolvent, weight) if self.top is None else 0
        return self._head(weight) + tail

    def p_phase(self, phase):
        return _float(self._mean(lambda j, i: int(i == phase)))

    def mean_level(self):
        total = self._mean(lambda j, i: j)
        if self.top is None:
            total += self._rows(self.first_row * self.r * self.resolvent * self.resolvent, lambda j, i: self.width)
        return _float(total)

    def p_level(self, level):
        if level < self.stop or self.top is not None:
            return _float(self._head(lambda j, i: int(j == level)))
        rows, offset = divmod(level - self.stop, self.width)
        return _float(self._rows(self.first_row * self.r**rows, lambda j, i: int(j == self.stop + offset)))

    def level_tail(self, level):
        if level < self.stop or self.top is not None:
            return _float(self._mean(lambda j, i: int(j > level)))
        rows, offset = divmod(level - self.stop, self.width)
        row = self.first_row * self.r**rows
        later = self._rows(row * self.r * self.resolvent, lambda j, i: 1)
        return _float(later + self._rows(row, lambda j, i: int(j > self.stop + offset)))


def _float(value):
    return float(value.mid()) if abs(value.mid()) > 1e-140 else 0.0

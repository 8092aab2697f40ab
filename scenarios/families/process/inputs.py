"""The audit of laws and processes as inputs: what the simulations draw, against what the methods are given.

A table and each of its parts is audited by itself, since a part may hardly show in the whole. Rates of phases are
compared exactly, since a run may hardly visit a phase. The limits below are round choices.
"""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from analytic import NoAnswerError, Value
from scenarios.core.audit import Comparison, Draws
from scenarios.parameters import arrivals, laws
from scenarios.parameters.arrivals import process_of, slowest_time, source_of, tail_index
from simulate import CannotSimulateError, Stream, random_stream
from simulate.inputs.sources import Markovian, Replay
from simulate.observers.arrivals import ArrivalAverages, gap_mean, job_rate
from simulate.observers.samples import SampleAverages, SampleStatistic
from simulate.stream import PROBABILITY, Array

_MOST_MOVES = 30  # of the phase for each draw; more would be slow, and the rates are compared anyway
_LONGEST_MEMORY = 300  # jobs, for the same reason
_MATRIX_TYPES = ("ph", "dph", "map", "bmap", "mmpp", "ipp")


def draws_of(model: Any, *keys: str) -> list[Draws]:
    """The draws of the model's tables at these keys, and of their parts."""
    found = []
    for name, table, story in _tables(model, *keys):
        with suppress(NoAnswerError, CannotSimulateError):  # the other checks report both
            if not any(_is_slow(part) for _, _, part in _parts(name, story, story)):
                found += (_of_law if isinstance(story, laws.LawTable) else _of_process)(name, table, story)
    return found


def rates_of(model: Any, *keys: str) -> Iterator[Comparison]:
    """For each table with phases, the rate on which the story and the analytic form differ most."""
    for name, table, story in _tables(model, *keys):
        for what, told, held in _rates(table, story):
            misses = np.abs(told - held) - 1e-8 * np.abs(held)
            worst = tuple(map(int, np.unravel_index(misses.argmax(), misses.shape)))
            found, expected, note = float(told[worst]), float(held[worst]), f"at {list(worst)}"
            yield Comparison("inputs", f"{name}: {what}", found, expected, 1e-8 * abs(expected), "analytic law", note)


def _tables(model: Any, *keys: str) -> Iterator[tuple[str, Any, Any]]:
    for key in keys:
        yield from _parts(key, getattr(model, key), getattr(model.seen_by("story"), key))


def _parts(name: str, table: Any, story: Any) -> Iterator[tuple[str, Any, Any]]:
    """A table and all those within it: the name, the table of the analytic side, and that of the story."""
    yield name, table, story
    for key in ("of", "arrivals", "service"):
        inner = getattr(table, key, []), getattr(story, key, [])
        if not isinstance(inner[0], list):
            yield from _parts(f"{name}.{key}", *inner)
            continue
        for index, pair in enumerate(zip(*inner, strict=True)):
            yield from _parts(f"{name}.{key}[{index}]", *pair)


def _rates(table: Any, story: Any) -> Iterator[tuple[str, Array, Array]]:
    if isinstance(story, laws.Hyperexponential | laws.Hypoexponential | laws.Coxian | laws.Continuous):
        told = np.array(story.generator) if isinstance(story, laws.Continuous) else -np.diag(story.rates)
        if isinstance(story, laws.Hypoexponential | laws.Coxian):
            told += np.diag(np.multiply(story.rates[:-1], getattr(story, "probabilities", 1)), 1)
        if (held := table.law.generator).shape == told.shape:
            yield "rates", told, held
    elif isinstance(story, laws.Stepped):
        yield "probabilities", np.array(story.matrix), table.law.matrix
    elif isinstance(story, arrivals.ProcessTable):
        source = story.source()
        if isinstance(source, Markovian) and table.process.order == len(source.blocks[0]):
            yield "rates", source.blocks, table.process.blocks(len(source.blocks) - 1)[:-1]
        elif isinstance(source, Replay):
            yield "rate", np.array([1 / source.trace.mean()]), np.array([table.process.rate()])


def _is_slow(story: Any) -> bool:
    if story.type not in _MATRIX_TYPES or (getattr(story, "alpha", None) is not None and not story.law.mean()):
        return False
    if story.type == "dph":
        return bool(story.law.mean() > _MOST_MOVES)
    markov = process_of(story).markov()
    return markov is not None and bool(markov.phase_law() @ markov.hidden.sum(axis=1) > _MOST_MOVES * markov.rate())


def _of_law(name: str, table: Any, story: Any) -> list[Draws]:
    """Three tails, at times that a first few draws suggest, and the mean unless rare long times make it."""
    law, expected, statistics = story.law, {}, {}
    if any(isinstance(x, laws.Equilibrium) and x.law.tail_index <= 1 for _, _, x in _parts(name, story, story)):
        return []  # its sampler follows a path that no length makes typical
    first = story.sampler().sample(random_stream(0, "thresholds"), 500)
    for t in np.unique(np.quantile(first, [0.2, 0.5, 0.8]) * (1 + 1e-7)).tolist():  # just clear of any atom
        if 0.05 < np.mean(first > t) < 0.95 and (t == 0 or t > 1e-200):
            expected[f"tail({t:.9g})"] = table.law.checked("sf", t)
            statistics[f"tail({t:.9g})"] = SampleStatistic(partial(np.less, t), PROBABILITY)
    scales = dict.fromkeys(statistics, 0.4)
    with suppress(NoAnswerError):
        if law.tail_index > 3 and law.moment(3) ** (1 / 3) < 6 * law.mean():
            expected["mean"], statistics["mean"] = table.law.checked("moment", 1), SampleStatistic(lambda x: x)

    def start(rng: np.random.Generator) -> Stream:
        stream = SampleAverages(story.sampler(), rng, statistics, story=False)
        stream.scales, stream.certain = scales, law.discrete and law.var() == 0
        return stream

    return [Draws(name, start, expected)] if expected else []


def _of_process(name: str, table: Any, story: Any) -> list[Draws]:
    """The rate of jobs and the mean gap, where a short run can tell them."""
    memory, traced = slowest_time(story), any(x.type == "trace" for _, _, x in _parts(name, story, story))
    if traced or tail_index(story) <= 3 or memory * story.process.rate() > _LONGEST_MEMORY:
        return []
    statistics, expected = {"rate": job_rate(), "mean gap": gap_mean(lambda x: x)}, {}
    with suppress(NoAnswerError):
        for key, measure in {"rate": ("rate",), "mean gap": ("moment", 1)}.items():
            value = table.process.checked(*measure)
            expected[key] = Value(value.value, value.error + 1e-4 * value.value)  # a run ends within some period

    def start(rng: np.random.Generator) -> Stream:
        stream = ArrivalAverages((source_of(story).gaps(rng), source_of(story).gaps(rng)), rng, statistics)
        stream.slowest_time, stream.scales = memory, {key: 1.5 * x.value for key, x in expected.items()}
        return stream

    return [Draws(name, start, expected)] if expected else []

"""The model `rules`: variables and events in, and everything else out."""

import keyword
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, PlainValidator, WithJsonSchema

from analytic import Chain, DeclinedError, InvalidModelError, NoAnswerError, UnstableError, Value
from analytic.chains.chain import Levels
from analytic.chains.transient.window import Course, rising_speed
from analytic.core.method import Methods
from scenarios.core.audit import Comparison
from scenarios.core.measure import Measure
from scenarios.families.chain.answer import ChainAnswer
from scenarios.families.chain.audit import audit_rows
from scenarios.families.chain.model import ChainModel
from scenarios.families.rules.audit import twin_rows
from scenarios.families.rules.cut import Cuts
from scenarios.families.rules.expressions import FUNCTIONS, Expression, UndefinedError
from scenarios.families.rules.frozen import FROZEN, FrozenAnswer
from scenarios.families.rules.measures import MEASURES
from scenarios.families.rules.reach import Reach, TooLargeError, reach
from scenarios.families.rules.structure import Structure, structure_of
from scenarios.families.rules.system import Event, System, is_falling
from scenarios.families.rules.timed import compiled_runs, window_of
from scenarios.files.spelling import suggestion
from scenarios.parameters.fields import Table
from simulate import CannotSimulateError, Stream
from simulate.observers.chain import Statistic
from simulate.observers.replications import Replicate
from simulate.twins.rules import Rule, RulesTwin
from simulate.twins.twin import twin_runs


def _formula(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    if not isinstance(value, int | float | str) or (not isinstance(value, str) and not abs(value) <= 1e300):
        raise ValueError(f"must be a finite number or an expression, not {value!r:.40}")
    return value


Formula = Annotated[Any, PlainValidator(_formula), WithJsonSchema({"type": ["number", "string", "boolean"]})]


class EventTable(Table):
    rate: Formula
    when: Formula = "True"
    change: dict[str, Formula] = Field(default_factory=dict)


class Rules(ChainModel):
    """Level: the variable that `level` names. The others make the phase."""

    name = "rules"
    summary = "Your own model, by its variables and events; the blocks are worked out for you"
    declared = MEASURES
    all_methods = ChainModel.all_methods.followed_by(Methods(FROZEN))

    level: str
    start: Annotated[dict[str, Formula], Field(min_length=1, max_length=100)]
    events: Annotated[dict[str, EventTable], Field(min_length=1, max_length=1000)]
    constants: dict[str, Formula] = Field(default_factory=dict)
    load: str | None = None

    def __getstate__(self) -> dict[Any, Any]:
        """What was derived holds functions, which cannot be sent to another process. That process derives it again."""
        return super().__getstate__() | {"__dict__": self.field_values()}

    @cached_property
    def numbers(self) -> dict[str, Any]:
        """The constants' values. Each may use those before it."""
        numbers: dict[str, Any] = {}
        for name, given in self.constants.items():
            numbers[name] = _fixed(given, f"constants.{name}", numbers)
        return numbers

    def expression(self, given: float | str, key: str) -> Expression:
        """Parse an expression of this model's variables, of which the level comes first, and of its constants."""
        return Expression(given, key, sorted(self.start, key=lambda name: name != self.level), self.numbers)

    @cached_property
    def system(self) -> System:
        self._check_names()
        variables, events = sorted(self.start, key=lambda name: name != self.level), []
        for name, event in self.events.items():
            key = f"events.{name}"
            for unknown in event.change.keys() - set(variables):
                raise InvalidModelError(f"{key}.change.{unknown}", f"is no variable; {suggestion(unknown, variables)}")
            change = {variables.index(x): self.expression(y, f"{key}.change.{x}") for x, y in event.change.items()}
            when, rate = self.expression(event.when, f"{key}.when"), self.expression(event.rate, f"{key}.rate")
            events.append(Event(name, when, rate, change))
        start = {name: _fixed(self.start[name], f"start.{name}", self.numbers) for name in variables}
        for name, value in start.items():
            if not (0 <= value <= 10**15 and value == int(value)):
                raise InvalidModelError(f"start.{name}", f"must be a whole number from 0 to 1e15, not {value}")
        return System(variables, events, list(map(int, start.values())))

    def _check_names(self) -> None:
        for table, names in {"start": self.start, "constants": self.constants}.items():
            for name in names:
                if not name.isidentifier() or keyword.iskeyword(name) or name in FUNCTIONS:
                    raise InvalidModelError(f"{table}.{name}", "cannot be used as a name in an expression")
                if table == "constants" and name in self.start:
                    raise InvalidModelError(f"{table}.{name}", "is the name of a variable too")
        if self.level not in self.start:
            raise InvalidModelError("level", f"must name a variable of `start`; {suggestion(self.level, self.start)}")
        if self.load is not None and self.load not in self.constants:
            raise InvalidModelError("load", f"must name a constant; {suggestion(self.load, self.constants)}")

    @cached_property
    def _reach(self) -> Reach:
        return reach(self.system)

    @cached_property
    def weights(self) -> dict[Any, Any]:
        """Where the measures keep what they have worked out."""
        return {}

    @cached_property
    def structure(self) -> Structure:
        return self._cuts.model.structure if self._cuts else structure_of(self._reach, self.system.start[0])

    def build(self) -> Chain:
        return self.structure.chain()

    def blocks(self) -> Levels:
        return self.structure.exact_levels()

    def exact_levels(self) -> Levels:
        if self._reach.varying is not None:
            raise DeclinedError("a proof in arbitrary precision needs levels that repeat or end")
        return self.blocks()

    def _cut_at(self, top: int) -> Self:
        """A copy without the moves to levels above `top`."""
        copy = self.bare()
        vars(copy).update(system=self.system, _reach=reach(self.system, top))
        return copy

    @cached_property
    def _cuts(self) -> Cuts | None:
        return None if self._reach.varying is None else Cuts(self.system, *self._reach.varying, self._cut_at)

    @property
    def _obstacle(self) -> NoAnswerError | None:
        return self._cuts.obstacle if self._cuts else None

    @property
    def remark(self) -> str:
        """What was decided about the levels far out, if they do not simply repeat."""
        if self._reach.varying is not None:
            first, phases = self._reach.varying
            names = ", ".join(dict.fromkeys(name for x in sorted(phases) for name in self.system.varying(first, x)))
            cut = f"so it is cut at {self.chain.top}, and the errors include the change from a cut half as high"
            return f"the levels were not found to repeat, because of {names}; {cut}"
        falls = "a fall to a low level is a walk down through a phase of its own, 2**70 times as fast as any event"
        return falls * self.structure.falls

    @property
    def timed_remark(self) -> str:
        """What the bound on the mean level at a time rests on, if the levels do not repeat."""
        remark = "the error of a mean at a time takes the level to rise no faster beyond the levels that were reached"
        return remark * (self._reach.varying is not None)

    @property
    def discrete(self) -> bool:
        return False

    def course(self) -> Course:
        speed = rising_speed(self.chain) if self._reach.varying is None else 0.0
        return Course(self.system.start[0], partial(window_of, self.system, speed))

    def replicate(self, engine: str, rng: np.random.Generator) -> Replicate:
        if engine != "simpy":
            return compiled_runs(self.course(), rng)
        story = partial(self._story(rng), lambda level, phase: 0, 1)  # only the level is read
        return partial(twin_runs, partial(story, story().outcomes))

    def check(self) -> None:
        for key in ("initial_level", "initial_phase"):
            if getattr(self, key) is not None:
                raise InvalidModelError(key, "is not for this model, which begins at `start`")
        if self._reach.varying is None:
            super().check()

    def require_stable(self) -> None:
        if self._reach.varying is None:
            super().require_stable()
        elif isinstance(self._obstacle, UnstableError):
            raise self._obstacle

    def usual_measures(self) -> list[str]:
        usual = super().usual_measures() if self._reach.varying is None else ["mean_level", "level_moment(2)"]
        return [*usual, *(f"mean({name})" for name in self.system.variables[1:])]

    def methods(self) -> list[str]:
        return super().methods() + [FROZEN.name] * (self._reach.varying is not None)

    def solve(self, method: str = "auto") -> ChainAnswer:
        if self._obstacle:
            raise self._obstacle
        if method == FROZEN.name:
            if self._reach.varying is None:
                raise DeclinedError(f"{method} needs rates that change with the level for ever")
            try:
                return FrozenAnswer(self, FROZEN, FROZEN.run(self._cut_at(4 * (self.chain.top or 0)).chain))
            except TooLargeError as error:
                raise DeclinedError(error.problem) from None
        return super().solve(method)

    def value(self, solution: Any, measure: Measure) -> Value:
        if self._cuts is None:
            return super().value(solution, measure)
        found = self._cuts.with_its_error(self.read(solution, measure), solution.method, measure)
        return self.as_read(found, measure)

    def instant_phases(self, level: int) -> list[int]:
        phases = self.structure.phases_at(level) if self._falls else ()
        return [number for number, phase in enumerate(phases) if is_falling(phase)]

    @cached_property
    def _falls(self) -> bool:
        return self.structure.falls

    def _sharp(self, statistics: Mapping[str, Statistic], rng: np.random.Generator) -> Stream:
        if self._obstacle:
            raise CannotSimulateError(str(self._obstacle))
        return super()._sharp(statistics, rng)

    def _story(self, rng: np.random.Generator) -> Callable[..., RulesTwin]:
        """Makes a twin, given how to number the phases."""
        system = self.system
        rules = [
            Rule(x.when.tree, x.rate.tree, {system.variables[n]: y.tree for n, y in x.change.items()})
            for x in system.events
        ]
        start = dict(zip(system.variables, (system.start[0], *system.start[1]), strict=True))
        return partial(RulesTwin, rng, rules, self.numbers, start)

    def twin(self, rng: np.random.Generator) -> RulesTwin:
        numbers = dict[int, dict[Any, int]]()

        def number(level: int, phase: tuple[int, ...]) -> int:
            if level not in numbers:
                numbers[level] = {x: n for n, x in enumerate(self.structure.phases_at(level))}
            return numbers[level][phase]

        return self._story(rng)(number, self.chain.phases)

    def audit(self, rng: np.random.Generator) -> list[Comparison]:
        twin = self.seen_by("story").twin(rng)
        return audit_rows(self.chain, twin_rows(twin, self.structure, self._cuts is not None))

    def with_traffic(self, factor: float) -> Self:
        if self.load is None:
            raise DeclinedError("the key `load` does not name the constant that sets the load")
        parameters = self.model_dump()
        parameters["constants"][self.load] = factor * float(self.numbers[self.load])
        return self.model_validate(parameters)


def _fixed(given: float | str, key: str, constants: Mapping[str, Any]) -> Any:
    """The value of an expression that has no variable."""
    try:
        value = Expression(given, key, (), constants).value(())
    except UndefinedError as error:
        raise InvalidModelError(key, str(error)) from None
    if not (abs(value) <= 1e300 and getattr(value, "denominator", 1) < 10**600):
        raise InvalidModelError(key, "is too large, or has too many digits")
    return value

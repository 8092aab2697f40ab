"""The types of distribution in a scenario file. Each is stated twice: as an analytic law, and as a sampler."""

from abc import abstractmethod
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, ValidationInfo, model_validator

from analytic import DeclinedError, InvalidModelError
from analytic import distributions as laws
from analytic.distributions import Distribution
from scenarios.files.spelling import suggestion
from scenarios.files.traces import Values, read_trace
from scenarios.parameters.by_mean import in_usual_keys
from scenarios.parameters.fields import Count, Matrix, NonNegative, Number, Positive, Table, Vector
from scenarios.parameters.rounding import Sums, mended
from simulate.inputs import samplers
from simulate.inputs.samplers import Combination, Drawn, Mixture, Sampler

_LEAST_ATOM = 2e-3  # as in the analytic laws: an `alpha` that lacks more leaves an atom at zero
_FILE_KEYS = ("file", "column", "values", "time_format")


class TypedTable(Table):
    """A table with a `type`: a distribution or a process."""

    type: str

    @abstractmethod
    def check(self) -> None:
        """Build what the table stands for. Raises InvalidModelError if the parameters make nothing."""

    @model_validator(mode="before")
    @classmethod
    def _by_mean(cls, table: Any) -> Any:
        return in_usual_keys(table, cls.file_keys())

    @model_validator(mode="after")
    def _check(self, info: ValidationInfo) -> Self:
        """Build at once, so that a fault is reported with this table's place in the file."""
        with mended(self.sums(), (info.context or {}).get("notes"), self.type):
            self.check()
        return self


class LawTable(TypedTable):
    """A table with a `type` that names a distribution."""

    @abstractmethod
    def build(self) -> Distribution:
        """The law for the analytic methods. Raises InvalidModelError if the parameters make none."""

    @abstractmethod
    def sampler(self) -> Sampler:
        """The same law for the simulations, made from the parameters and never from `build`."""

    @cached_property
    def law(self) -> Distribution:
        return self.build()

    def check(self) -> None:
        assert self.law is not None


class Measured(Table):
    """Times from a `file`. Reading it puts them in `data`, so that the scenario no longer needs the file."""

    data: Annotated[list[Annotated[float, Field(ge=0, allow_inf_nan=False, strict=True)]], Field(min_length=1)]

    @model_validator(mode="before")
    @classmethod
    def _read(cls, table: Any, info: ValidationInfo) -> Any:
        if not isinstance(table, dict) or ("data" in table and not table.keys() & set(_FILE_KEYS)):
            return table
        if "data" in table:
            raise ValueError("has `data`, so it takes no file")
        for key in table.keys() - {"type", *_FILE_KEYS}:
            raise InvalidModelError(key, f"is not a known key; {suggestion(key, ['data', *_FILE_KEYS])}")
        table = dict(table)
        file, column, given, time_format = (table.pop(key, None) for key in _FILE_KEYS)
        if not isinstance(file, str) or given not in (None, "gaps", "timestamps"):
            raise ValueError('needs a `file`, and may have a `column`, and `values` = "gaps" or "timestamps"')
        if not isinstance(time_format, str | None):
            raise InvalidModelError("time_format", 'must be a pattern such as "%H:%M"')
        values: Values | None = given or ("gaps" if table.get("type") == "empirical" else None)
        folder, column = (info.context or {}).get("folder", Path()), None if column is None else str(column)
        found = read_trace(file, folder, column=column, values=values, time_format=time_format)
        if values is None and found.values == "timestamps" and "seconds" not in found.reading:
            if len(found.gaps) >= 20:
                raise ValueError(f'{file} is sorted; say `values = "timestamps"`, or "gaps" if they really are')
            found = read_trace(file, folder, column=column, values="gaps")
        return table | {"data": found.gaps.tolist()}


class Exponential(LawTable):
    type: Literal["exponential"]
    rate: Positive

    def build(self) -> Distribution:
        return laws.exponential(self.rate)

    def sampler(self) -> Sampler:
        return samplers.exponential(self.rate)


class Erlang(LawTable):
    type: Literal["erlang"]
    stages: Count
    rate: Positive

    def build(self) -> Distribution:
        return laws.erlang(self.stages, self.rate)

    def sampler(self) -> Sampler:
        return Drawn(lambda rng, count: rng.gamma(self.stages, 1 / self.rate, count))


class Hypoexponential(LawTable):
    type: Literal["hypoexponential"]
    rates: Vector

    def build(self) -> Distribution:
        return laws.hypoexponential(self.rates)

    def sampler(self) -> Sampler:
        return Combination("sum", [samplers.exponential(rate) for rate in self.rates])


class Hyperexponential(LawTable):
    type: Literal["hyperexponential"]
    probabilities: Vector
    rates: Vector

    def sums(self) -> list[Sums]:
        return [Sums("probabilities", [[self.probabilities]], 1)]

    def build(self) -> Distribution:
        return laws.hyperexponential(self.probabilities, self.rates)

    def sampler(self) -> Sampler:
        return Mixture([samplers.exponential(rate) for rate in self.rates], self.probabilities)


class Coxian(LawTable):
    type: Literal["coxian"]
    rates: Vector
    probabilities: Vector

    def build(self) -> Distribution:
        return laws.coxian(self.rates, self.probabilities)

    def sampler(self) -> Sampler:
        def draw(rng: np.random.Generator, count: int) -> Any:
            times, going = np.zeros(count), np.ones(count, dtype=bool)
            for rate, onwards in zip(self.rates, [*self.probabilities, 0], strict=True):
                times += going * rng.standard_exponential(count) / rate
                going &= rng.random(count) < onwards
            return times

        return Drawn(draw)


class Continuous(LawTable):
    type: Literal["ph", "me"]
    alpha: Vector
    generator: Matrix

    def sums(self) -> list[Sums]:
        rows = [Sums("generator", [self.generator], 0, leak=0)] * (self.type == "ph")
        return [Sums("alpha", [[self.alpha]], 1, leak=_LEAST_ATOM), *rows]

    def build(self) -> Distribution:
        return (laws.PhaseType if self.type == "ph" else laws.MatrixExponential)(self.alpha, self.generator)

    def sampler(self) -> Sampler:
        kind = samplers.Phases if self.type == "ph" else samplers.Tabulated
        return kind(np.array(self.alpha), np.array(self.generator))


class Stepped(LawTable):
    type: Literal["dph", "mg"]
    alpha: Vector
    matrix: Matrix

    def sums(self) -> list[Sums]:
        rows = [Sums("matrix", [self.matrix], 1, leak=0)] * (self.type == "dph")
        return [Sums("alpha", [[self.alpha]], 1, leak=_LEAST_ATOM), *rows]

    def build(self) -> Distribution:
        return (laws.DiscretePhaseType if self.type == "dph" else laws.MatrixGeometric)(self.alpha, self.matrix)

    def sampler(self) -> Sampler:
        kind = samplers.Phases if self.type == "dph" else samplers.Tabulated
        return kind(np.array(self.alpha), np.array(self.matrix), discrete=True)


class GeneralisedExponential(LawTable):
    type: Literal["ge"]
    mean: Positive
    scv: Positive

    def build(self) -> Distribution:
        return laws.generalised_exponential(self.mean, self.scv)

    def sampler(self) -> Sampler:
        parts = samplers.constant(0), samplers.exponential(2 / (self.scv + 1) / self.mean)
        return Mixture(parts, [self.scv - 1, 2])


class Deterministic(LawTable):
    type: Literal["deterministic"]
    value: NonNegative

    def build(self) -> Distribution:
        return laws.deterministic(self.value)

    def sampler(self) -> Sampler:
        return samplers.constant(self.value)


class Uniform(LawTable):
    type: Literal["uniform"]
    low: NonNegative
    high: Positive

    def build(self) -> Distribution:
        return laws.uniform(self.low, self.high)

    def sampler(self) -> Sampler:
        return Drawn(lambda rng, count: rng.uniform(self.low, self.high, count))


class Shaped(LawTable):
    type: Literal["gamma", "weibull", "pareto"]
    shape: Positive
    scale: Positive

    def build(self) -> Distribution:
        return {"gamma": laws.gamma, "weibull": laws.weibull, "pareto": laws.pareto}[self.type](self.shape, self.scale)

    def sampler(self) -> Sampler:
        start = self.type == "pareto"  # NumPy's Pareto law starts at 0
        return Drawn(lambda rng, count: self.scale * (start + getattr(rng, self.type)(self.shape, size=count)))


class Lognormal(LawTable):
    type: Literal["lognormal"]
    mu: Number
    sigma: Positive

    def build(self) -> Distribution:
        return laws.lognormal(self.mu, self.sigma)

    def sampler(self) -> Sampler:
        return Drawn(lambda rng, count: rng.lognormal(self.mu, self.sigma, count))


class Empirical(LawTable, Measured):
    type: Literal["empirical"]

    def build(self) -> Distribution:
        return laws.empirical(self.data)

    def sampler(self) -> Sampler:
        data = np.array(self.data)
        return Drawn(lambda rng, count: rng.choice(data, count))


class Combined(LawTable):
    type: Literal["sum", "min", "max"]
    of: Annotated[list["Law"], Field(min_length=1)]

    def build(self) -> Distribution:
        return {"sum": laws.sum_of, "min": laws.minimum, "max": laws.maximum}[self.type](*(x.law for x in self.of))

    def sampler(self) -> Sampler:
        return Combination(self.type, [part.sampler() for part in self.of])


class Mixed(LawTable):
    type: Literal["mixture"]
    of: Annotated[list["Law"], Field(min_length=1)]
    probabilities: Vector

    def sums(self) -> list[Sums]:
        return [Sums("probabilities", [[self.probabilities]], 1)]

    def build(self) -> Distribution:
        return laws.mixture([part.law for part in self.of], self.probabilities)

    def sampler(self) -> Sampler:
        return Mixture([part.sampler() for part in self.of], self.probabilities)


class Conditional(LawTable):
    type: Literal["given_less", "given_greater"]
    of: Annotated[list["Law"], Field(min_length=2, max_length=2)]

    def build(self) -> Distribution:
        return (laws.given_less if self.type == "given_less" else laws.given_greater)(self.of[0].law, self.of[1].law)

    def sampler(self) -> Sampler:
        holds = np.less if self.type == "given_less" else np.greater
        return samplers.conditioned(self.of[0].sampler(), self.of[1].sampler(), holds)


class Scaled(LawTable):
    type: Literal["scaled"]
    of: "Law"
    factor: Positive

    def build(self) -> Distribution:
        return self.of.law.scaled(self.factor)

    def sampler(self) -> Sampler:
        return samplers.scaled(self.of.sampler(), self.factor)


class Residual(LawTable):
    type: Literal["residual"]
    of: "Law"
    age: NonNegative

    def build(self) -> Distribution:
        return self.of.law.residual(self.age)

    def sampler(self) -> Sampler:
        survivors = samplers.conditioned(self.of.sampler(), samplers.constant(self.age * (1 + 1e-12)), np.greater)
        return Drawn(lambda rng, count: survivors.sample(rng, count) - self.age)


class Equilibrium(LawTable):
    type: Literal["equilibrium"]
    of: "Law"

    def build(self) -> Distribution:
        return self.of.law.equilibrium()

    def sampler(self) -> Sampler:
        return samplers.TimeToRenewal(self.of.sampler())


class Canonical(LawTable):
    """The methods get a canonical form of the law, and the simulations draw the law as it was given."""

    type: Literal["canonical"]
    of: "Law"
    form: Literal[1, 2, 3] = 1

    def build(self) -> Distribution:
        try:
            return laws.canonical_form(self.of.law, self.form)
        except (InvalidModelError, DeclinedError) as error:
            raise InvalidModelError("of", getattr(error, "problem", str(error))) from None

    def sampler(self) -> Sampler:
        return self.of.sampler()


AnyLaw = (
    Exponential
    | Erlang
    | Hypoexponential
    | Hyperexponential
    | Coxian
    | Continuous
    | Stepped
    | GeneralisedExponential
    | Deterministic
    | Uniform
    | Shaped
    | Lognormal
    | Empirical
    | Combined
    | Mixed
    | Conditional
    | Scaled
    | Residual
    | Equilibrium
    | Canonical
)
Law = Annotated[AnyLaw, Field(discriminator="type")]

"""A named way to solve a model, and the registry in which each family of models lists its methods."""

from collections import ChainMap
from collections.abc import Callable, Iterator, Mapping, MutableMapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, Generic, TypeVar

from analytic.core.errors import DeclinedError, InvalidModelError
from analytic.core.value import Value

M = TypeVar("M")  # a model, such as a Chain
R = TypeVar("R")  # what a method finds for it


class Route(StrEnum):
    """The idea on which a method rests.

    Methods on one route share most of their code and all of their theory, so their agreement shows little. Twelve ways
    to compute G are one route. Agreement between two routes is evidence that both solutions are right.
    """

    MATRIX_GEOMETRIC = "matrix-geometric"  # first passages between levels: G, R or Psi
    SPECTRAL = "spectral"  # eigenvalues and eigenvectors, or the roots of a characteristic equation
    GENERATING_FUNCTION = "generating function"
    TRUNCATION = "truncation"  # finitely many balance equations, solved without regard to their structure
    EMBEDDED_CHAIN = "embedded chain"  # the model as seen at its arrivals or its departures
    TRANSFORM = "transform"  # a Laplace transform, inverted numerically
    UNIFORMIZATION = "uniformization"  # a Poisson mixture of the powers of a matrix, or those powers alone
    GRID = "grid"  # finite differences or quadrature
    CLOSED_FORM = "closed form"
    APPROXIMATION = "approximation"  # exact only in a limit


@dataclass(frozen=True)
class Need(Generic[M]):
    """Something that a method asks of a model. `text` completes the sentence "The method needs ..."."""

    text: str
    holds: Callable[[M], bool]


@dataclass(frozen=True)
class Method(Generic[M, R]):
    """One way to solve the models of a family.

    Attributes:
        name: What a user asks for, and what a result says computed it.
        route: The idea on which it rests.
        summary: One line for `mambench list`.
        run: The method itself, a function of the model.
        needs: What must be true of the model. The method declines otherwise.
        reruns: How many disturbed copies of the model it solves in order to estimate its error.
        informative: Whether a cross-check learns anything from it on a given model. On a QBD, for example, the
            methods for batches only repeat other methods.
        transient: For a method that gives the law at a time, the function that does so.
    """

    name: str
    route: Route
    summary: str
    run: Callable[[M], R] = field(repr=False)
    needs: Sequence[Need[M]] = field(default=(), repr=False)
    reruns: int = 3
    informative: Callable[[M], bool] = field(default=lambda model: True, repr=False)
    transient: Callable[..., Value] | None = field(default=None, repr=False)

    def applies(self, model: M) -> bool:
        """Whether the model has all that the method needs."""
        return all(need.holds(model) for need in self.needs)

    def require(self, model: M) -> None:
        """Raise DeclinedError, naming the first need that the model does not meet."""
        for need in self.needs:
            if not need.holds(model):
                raise DeclinedError(f"{self.name} needs {need.text}")


class Methods(Mapping[str, Method[M, R]]):
    """The methods of one family, by name."""

    def __init__(self, *methods: Method[M, R]) -> None:
        self._by_name: MutableMapping[str, Method[M, R]] = {method.name: method for method in methods}

    def __getitem__(self, name: str) -> Method[M, R]:
        return self._by_name[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._by_name)

    def __len__(self) -> int:
        return len(self._by_name)

    def add(self, method: Method[M, R]) -> None:
        """Register one more method. Raises ValueError if its name is taken."""
        if self._by_name.setdefault(method.name, method) is not method:
            raise ValueError(f"there is already a method called {method.name}")

    def followed_by(self, others: "Methods[Any, Any]") -> "Methods[Any, Any]":
        """A view of both registries, which also shows what is added to them later."""
        both = Methods[Any, Any]()
        both._by_name = ChainMap(others._by_name, self._by_name)  # which lists the last map first
        return both

    def require_known(self, name: str) -> None:
        """Raise InvalidModelError unless `name` is `auto` or that of a method."""
        if name != "auto" and name not in self._by_name:
            raise InvalidModelError("method", f"must be auto or one of {', '.join(self)}; not {name!r}")

    def suitable(self, model: M) -> list[str]:
        """The names of the methods that apply to a model, and that each tell something about it."""
        return [name for name, method in self.items() if method.applies(model) and method.informative(model)]

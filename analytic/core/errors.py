"""The ways in which a computation can end without a number."""


class InvalidModelError(ValueError):
    """The input does not describe a model.

    Attributes:
        key: The argument at fault.
        problem: What is wrong with it.
    """

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(key, problem)
        self.key = key
        self.problem = problem

    def __str__(self) -> str:
        return f"{self.key}: {self.problem}"


class NoAnswerError(ArithmeticError):
    """The model is valid, but no number can be given for it."""


class UnstableError(NoAnswerError):
    """The level drifts upwards, or not at all, so there is no stationary law."""


class NotConvergedError(NoAnswerError):
    """An iteration reached its cap."""


class DeclinedError(NoAnswerError):
    """The method does not apply to this model, or cannot be trusted on it."""

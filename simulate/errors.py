"""The one way in which a simulation declines."""


class CannotSimulateError(RuntimeError):
    """The model is valid, but drawing from it would take too long."""

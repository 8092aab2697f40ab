"""Bad input, and where it is."""


class ScenarioError(ValueError):
    """A scenario cannot be used. The message is one line: the file, the key, and what is wrong."""

    def __init__(self, source: str, key: str, problem: str) -> None:
        super().__init__(source, key, problem)
        self.source, self.key, self.problem = source, key, problem

    def __str__(self) -> str:
        return " ".join(": ".join(part for part in (self.source, self.key, self.problem) if part).splitlines())

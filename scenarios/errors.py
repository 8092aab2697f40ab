"""Bad input, and where it is."""


def printable(text: str) -> str:
    """One line, with nothing in it that a terminal would obey."""
    return "".join(c if c.isprintable() else " " if c.isspace() else "?" for c in text)


class ScenarioError(ValueError):
    """A scenario cannot be used. The message is one line: the file, the key, and what is wrong."""

    def __init__(self, source: str, key: str, problem: str) -> None:
        super().__init__(source, key, problem)
        self.source, self.key, self.problem = source, key, problem

    def __str__(self) -> str:
        return printable(": ".join(part for part in (self.source, self.key, self.problem) if part))

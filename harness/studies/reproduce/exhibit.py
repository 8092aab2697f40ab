"""What each part of the reproduction hands back."""

from dataclasses import dataclass
from typing import Any

from analytic import Chain
from reports.sheet import Section
from scenarios.models.breakdowns import Breakdowns
from scenarios.models.tandem_blocking import TandemBlocking


@dataclass(frozen=True)
class TextClaim:
    """Something that a text says, and what was found."""

    source: str
    claim: str
    holds: Any
    evidence: str


Exhibit = tuple[Section, list[TextClaim]]


def blocking_chain(size: int, arrival_rate: float) -> Chain:
    """The chapter's first model. Its N counts the room at node 2, and one more for being blocked."""
    return TandemBlocking(arrival_rate=arrival_rate, service_rates=[1, 1], buffer=size - 1).chain


def breakdowns_chain(size: int, arrival_rate: float) -> Chain:
    """The chapter's second model, with N servers."""
    return Breakdowns(servers=size, arrival_rate=arrival_rate, service_rate=1, failure_rate=0.05, repair_rate=0.1).chain

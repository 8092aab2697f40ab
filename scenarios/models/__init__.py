"""The registry of models."""

from scenarios.model import Model
from scenarios.models.breakdowns import Breakdowns
from scenarios.models.chain import GeneralChain
from scenarios.models.checkpointing import Checkpointing
from scenarios.models.dhcp_retrial import DhcpRetrial
from scenarios.models.distribution import DistributionModel
from scenarios.models.fluid import FluidModel
from scenarios.models.process import ProcessModel
from scenarios.models.queue import QueueModel
from scenarios.models.setup_machine import SetupMachine
from scenarios.models.tandem_blocking import TandemBlocking
from scenarios.models.unreliable_machine import UnreliableMachine

_ALL: tuple[type[Model], ...] = (
    Breakdowns,
    TandemBlocking,
    Checkpointing,
    DhcpRetrial,
    SetupMachine,
    UnreliableMachine,
    GeneralChain,
    QueueModel,
    FluidModel,
    DistributionModel,
    ProcessModel,
)

MODELS = {model.name: model for model in _ALL}

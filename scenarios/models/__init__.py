"""The registry of models. Each lives in the module of its name, which is imported when a scenario names it."""

from importlib import import_module

from scenarios.model import Model

MODELS = {
    "breakdowns": "Breakdowns",
    "tandem_blocking": "TandemBlocking",
    "checkpointing": "Checkpointing",
    "dhcp_retrial": "DhcpRetrial",
    "setup_machine": "SetupMachine",
    "unreliable_machine": "UnreliableMachine",
    "chain": "GeneralChain",
    "queue": "QueueModel",
    "fluid": "FluidModel",
    "distribution": "DistributionModel",
    "process": "ProcessModel",
}


def model_class(name: str) -> type[Model]:
    found: type[Model] = getattr(import_module(f"{__name__}.{name}"), MODELS[name])
    return found

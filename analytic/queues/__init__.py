"""First-come, first-served queues, with their waits."""

from analytic.queues.general_service.bmap_g1 import DepartureChain, departure_chain
from analytic.queues.general_service.mg1 import MG1Transforms
from analytic.queues.impatient.methods import solve_impatient
from analytic.queues.impatient.queue import ImpatientQueue, ImpatientSolution
from analytic.queues.infinite import InfiniteServers, solve_infinite_servers
from analytic.queues.methods import solve_queue
from analytic.queues.queue import Queue
from analytic.queues.solution import QueueSolution

__all__ = [
    "DepartureChain",
    "ImpatientQueue",
    "ImpatientSolution",
    "InfiniteServers",
    "MG1Transforms",
    "Queue",
    "QueueSolution",
    "departure_chain",
    "solve_impatient",
    "solve_infinite_servers",
    "solve_queue",
]

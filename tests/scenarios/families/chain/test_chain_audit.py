import numpy as np
import pytest
import simpy

from analytic import Chain
from scenarios import load
from scenarios.families.chain.audit import audit_twin
from scenarios.format.plant import parameter_keys, planted
from scenarios.models.breakdowns import Breakdowns
from scenarios.models.tandem_blocking import TandemBlocking
from simulate.twins.twin import Twin

SERVERS = {"servers": 3, "arrival_rate": 1, "service_rate": 1, "failure_rate": 1e-7, "repair_rate": 1}
MM1 = Chain({0: {+1: [[1]]}, 1: {-1: [[2]], +1: [[1]]}})


def audit(chain, start):
    return audit_twin(chain, start, np.random.default_rng(1))


def misses(comparisons):
    return [x.note for x in comparisons if abs(x.found - x.expected) > x.tolerance]


def proven(comparisons):
    return not misses(comparisons) and any(x.proves for x in comparisons)


@pytest.mark.parametrize(
    "name",
    [
        "breakdowns-modulated",
        "unreliable-machine",
        "tandem-communication",
        "checkpointing",
        "dhcp-retrial",
        "setup-machine",
        "chain-piecewise",
    ],
)
def test_the_matrices_are_proven_and_an_error_of_1e_9_in_any_rate_is_not(name):
    scenario, rng = load(name)[0], np.random.default_rng(1)
    assert proven(scenario.model.audit(rng))
    keys = parameter_keys(scenario.parameters)
    for key in [key for key in keys if key.endswith(("rate", "rates", "time", "probability", "-1"))]:
        assert misses(planted(scenario, {key: 1 + 1e-9}).model.audit(rng)), key


@pytest.mark.parametrize("blocking", ["manufacturing", "communication"])
def test_a_tandem_with_one_place_and_equal_rates(blocking):
    model = TandemBlocking(arrival_rate=1, service_rates=[1, 1], buffer=1, blocking=blocking)
    assert proven(audit(model.chain, model.twin))


def test_a_wrong_destination_in_a_rare_state_is_named():
    model = Breakdowns(**SERVERS)
    levels = model.blocks()
    levels[2][0] = levels[2][0].copy()
    levels[2][0][0] = [0, 0, 3, 0]
    assert misses(audit(Chain(levels), model.twin)) == [
        "the rate from level 2, phase 0 to level 2, phase 1 is 3 in the twin, but 0 in the matrices",
        "the rate from level 2, phase 0 to level 2, phase 2 is 0 in the twin, but 3 in the matrices",
    ]


@pytest.mark.parametrize(("solved", "told"), [(200, 201), (201, 200), (400, 200), (None, 200), (200, None)])
def test_a_wrong_capacity_is_named(solved, told):
    found = misses(audit(Breakdowns(**SERVERS, capacity=solved).chain, Breakdowns(**SERVERS, capacity=told).twin))
    assert "from level 200" in found[0]


def test_a_different_number_of_phases_fails():
    found = misses(audit(Breakdowns(**SERVERS).chain, Breakdowns(**SERVERS | {"servers": 4}).twin))
    assert "the number of phases is 5 in the twin, but 4 in the matrices" in found


def test_a_top_that_is_out_of_reach_is_left_out_and_proves_nothing():
    model = Breakdowns(**SERVERS, capacity=10**9)
    (found,) = audit(model.chain, model.twin)
    assert (misses([found]), found.proves) == ([], "")
    assert "left out" in found.note
    assert "1000000000" in found.note


@pytest.mark.parametrize(
    ("wait", "jump", "words"),
    [
        (lambda twin, served: twin.exponential(2), lambda served: -1, None),
        (lambda twin, served: twin.exponential(2.1 if served % 3 == 2 else 2), lambda served: -1, "is 2.1 in the twin"),
        (lambda twin, served: twin.exponential(2), lambda served: -(served % 3 != 2), "is 0 in the twin"),
        (lambda twin, served: 0.5, lambda served: -1, "waits in `server`"),
    ],
)
def test_hidden_state_and_fixed_times_are_exposed(wait, jump, words):
    def server(twin):
        for served in range(10**9):
            if twin.level:
                yield twin.env.timeout(wait(twin, served))
                twin.move(jump(served), 0)
            else:
                yield twin.arrived

    class Queue(Twin):
        def __init__(self, rng):
            super().__init__(rng, 1)
            self.arrived = self.env.event()
            self.poisson(1, self.arrive)
            self.env.process(server(self))

        def arrive(self):
            self.move(+1, 0)
            self.arrived.succeed()
            self.arrived = self.env.event()

    found = audit(MM1, Queue)
    assert words in " ".join(misses(found)) if words else proven(found)


def test_jobs_whose_clocks_look_alike_but_do_different_things_raise_no_alarm():
    """Two servers in a row, the second with one place. Each job is one process, and both stations have one rate."""

    class Tandem(Twin):
        def __init__(self, rng):
            super().__init__(rng, 3)
            self.first, self.second = simpy.Resource(self.env), simpy.Resource(self.env)
            self.poisson(1, lambda: self.env.process(self.job()))

        def job(self):
            self.move(+1, self.phase)
            with self.first.request() as turn:
                yield turn
                yield self.env.timeout(self.exponential(3))
                self.move(0, 2 * self.second.count)
                yield (place := self.second.request())
            self.move(-1, 1)
            yield self.env.timeout(self.exponential(3))
            self.move(0, 0)
            self.second.release(place)

    assert proven(audit(TandemBlocking(arrival_rate=1, service_rates=[3, 3], buffer=1).chain, Tandem))


def test_clocks_of_one_kind_that_change_places_raise_no_alarm_and_hide_no_fault():
    class Switching(Twin):
        def __init__(self, rng):
            super().__init__(rng, 1)
            self.env.process(self.once(+1))
            self.env.process(self.once(-1))

        def once(self, jump):
            yield self.env.timeout(self.exponential(1))
            self.move(jump if 0 <= self.level + jump <= 5 else 0, 0)
            self.env.process(self.once(jump))

    walk = Chain({0: {+1: [[1]]}, 1: {-1: [[1]], +1: [[1]]}, 5: {-1: [[1]]}}, top=5)
    assert not misses(audit(walk, Switching))
    assert misses(audit(walk.transformed(lambda jump, block: block * (1 + jump / 10)), Switching))


def test_a_chain_is_read_back_against_its_file():
    model, rng = load("chain-discrete")[0].model, np.random.default_rng(1)
    (found,) = model.audit(rng)
    assert "given as matrices" in found.proves
    model.__dict__["chain"] = model.chain.transformed(lambda jump, block: block)
    assert "discrete" in misses(model.audit(rng))[0]

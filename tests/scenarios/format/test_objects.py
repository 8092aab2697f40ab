import numpy as np
import pytest

import harness
from analytic import Chain, solve_chain
from analytic import distributions as d
from analytic import processes as p
from analytic.fluid import Fluid, solve_fluid
from analytic.queues import Queue
from harness.checks import CHECKS
from harness.evidence.findings import Settings
from harness.running.manifest import Manifest
from harness.status import WorkersError
from scenarios import ChainModel, ScenarioError, Twin, load

GAMMA, BURSTS = d.gamma(1.5, 2), p.mmpp([[-1, 1], [3, -3]], [0.5, 2.5])
LAWS = [
    *(d.exponential(2), d.erlang(3, 2), d.generalised_exponential(1, 3), d.deterministic(2), d.uniform(1, 2), GAMMA),
    *(d.weibull(2, 3), d.pareto(4, 2), d.lognormal(0.3, 0.5), d.empirical([1, 1, 2, 5]), GAMMA.residual(1)),
    *(d.DiscretePhaseType([1], [[0.5]]), d.MatrixExponential([1], [[-2]]), GAMMA.equilibrium().scaled(2)),
    *(combine(GAMMA, d.uniform(1, 2)) for combine in (d.sum_of, d.minimum, d.maximum)),
    *(d.mixture([x, d.deterministic(1)], [0.3, 0.7]) for x in (GAMMA, d.deterministic(3))),
]
PROCESSES = [
    *(p.poisson(2), BURSTS, p.batched(BURSTS, [0.5, 0, 0.5]), p.compound_poisson(1, 0.3), p.Trace([1, 2, 4])),
    *(p.thinned(p.Renewal(GAMMA), 0.5), p.superposition(p.Renewal(GAMMA), BURSTS)),
]


@pytest.mark.parametrize("law", LAWS, ids=repr)
def test_a_law_is_described_as_it_is(law):
    service = load(Queue(p.poisson(0.01), law, capacity=3))[0].model.service
    assert [service.law.moment(k) for k in (1, 2)] == pytest.approx([law.moment(k) for k in (1, 2)], rel=1e-12)
    assert service.sampler().sample(np.random.default_rng(1), 20_000).mean() == pytest.approx(law.mean(), rel=0.05)


@pytest.mark.parametrize("process", PROCESSES, ids=repr)
def test_a_process_is_described_as_it_is(process):
    found = load(Queue(process, d.exponential(9), servers=2))[0].model.queue
    assert (found.servers, found.arrivals.rate()) == (2, pytest.approx(process.rate(), rel=1e-12))
    if process.markov():
        assert found.arrivals.count_variance(2.0) == pytest.approx(process.count_variance(2.0), rel=1e-10)


def test_what_no_table_states_is_refused():
    with pytest.raises(ScenarioError, match=r"arrivals: BMAP.*cannot be written"):
        load(Queue(p.superposition(p.compound_poisson(1, 0.3), BURSTS), d.exponential(9)))


def test_chains_and_fluids_keep_their_values():
    chain = Chain({0: {0: [[0.7]], 1: [[0.3]]}, 1: {-1: [[0.5]], 0: [[0.2]], 1: [[0.3]]}}, time="discrete")
    tank = Fluid([[-1, 1], [1, -1]], [-2, 1], [1, 0], buffer=3, lower_barrier="absorbing")
    for subject, solve in ((chain, solve_chain), (tank, solve_fluid)):
        model = load(subject)[0].model
        found = model.solve().value(model.measure("mean_level"))
        assert found.value == pytest.approx(solve(subject).mean_level().value, rel=1e-12)


def test_the_manifest_has_the_object(tmp_path):
    chain = Chain({0: {+1: [[1]]}, 1: {-1: [[2]]}}, top=1)
    assert not harness.run(chain, measures=["p_level(0)"], effort=0.02, out=tmp_path).failed
    (again,) = Manifest.read(tmp_path).load()
    assert (again.digest, [m.text for m in again.measures]) == (load(chain)[0].digest, ["p_level(0)"])
    assert "The state diagram" in (tmp_path / "report.html").read_text()


class Story(Twin):
    def __init__(self, rng, up, down):
        super().__init__(rng, phases=1)
        self.poisson(up, lambda: self.move(+1, 0))
        self.poisson(down, lambda: self.move(-1, 0) if self.level else None)


@pytest.fixture
def own(monkeypatch):
    from scenarios.core.model import DEFINED

    monkeypatch.setitem(DEFINED, "own", None)

    class Own(ChainModel):
        name = "own"
        Lam: float
        d: float
        slip: float = 1

        def blocks(self):
            return {0: {1: [[self.Lam]]}, 1: {-1: [[self.d]], 1: [[self.Lam * self.slip]]}}

        def twin(self, rng):
            return Story(rng, self.Lam, self.d)

    return Own


def findings(model, check):
    return CHECKS[check].on(load(model)[0], Settings(1, 0.999, 0.02)).findings


def test_a_users_model_is_audited(own):
    assert [x.verdict for x in findings(own(Lam=1, d=2), "steps")] == ["pass"]
    (miss,) = findings(own(Lam=1, d=2, slip=1.001), "steps")
    assert (miss.verdict, miss.measure) == ("fail", "the rate from level 1, phase 0 to level 2, phase 0")


def test_the_load_is_scaled_only_if_its_parameter_is_named(own):
    assert [x.verdict for x in findings(own(Lam=1, d=2), "heavy traffic")] == ["inconclusive"]
    own.load_parameter = "Lam"
    assert own(Lam=1, d=2).with_traffic(1.5).drift().load == 0.75


def test_what_cannot_work_is_said(own):
    with pytest.raises(WorkersError, match="top level"):
        harness.run(own(Lam=1, d=2), jobs=2)
    with pytest.raises(ScenarioError, match="`name` of its own"):
        load(type("Variant", (own,), {"__module__": __name__})(Lam=1, d=2))
    with pytest.raises(TypeError, match="built-in"):
        type("Clash", (own,), {"__module__": __name__, "name": "queue"})

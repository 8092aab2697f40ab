"""A user's program, written against this release."""

import math

import analytic
import harness
import scenarios
import simulate
from analytic import distributions, fitting, fluid, processes, queues
from harness.testing import assert_baseline_holds, assert_qbd_agrees, assert_solver_agrees

close = lambda a, b: math.isclose(a, b, rel_tol=1e-9)

assert_baseline_holds("baseline")
assert len(scenarios.load("sweep.toml")) == 3 and "breakdowns-ten" in scenarios.catalogue()

qbd = analytic.solve_qbd(down=[[2.0]], local=[[-3.0]], up=[[1.0]], method="newton")
assert close(qbd.R[0, 0], 0.5) and close(qbd.G[0, 0], 1) and close(qbd.U[0, 0], -2)
chain = analytic.Chain({0: {+1: [[1]]}, 1: {-1: [[1]], +1: [[1]]}, 2: {-1: [[2]], +1: [[1]]}})
for method in (
    "auto",
    "spectral",
    "spectral_schur",
    "natural",
    "mg1_newton",
    "gm1_newton",
    "truncated",
    "generating_function",
):
    assert close(analytic.solve_chain(chain, method=method).mean_level().value, 4 / 3), method

law = distributions.sum_of(distributions.exponential(1), distributions.erlang(2, 4))
assert (
    close(law.mean(), 1.5)
    and law.order == len(law.alpha) == len(law.generator) == 3
    and law.checked("sf", 1).error < 1e-12
)
bursts = processes.mmpp([[-0.1, 0.1], [0.3, -0.3]], rates=[0.5, 2.5])
assert close(processes.thinned(bursts, 0.5).index_of_dispersion(), 2.875) and bursts.D(1).shape == (2, 2)
assert close(fitting.match_moments([1, 1.3, 2.2]).moment(3), 2.2)

md1 = queues.solve_queue(queues.Queue(processes.poisson(0.9), distributions.deterministic(1)))
assert close(md1.mean_wait().value, 4.5) and close(md1.to_frame().loc["mean_sojourn", "value"], 5.5)
assert close(fluid.solve_fluid(fluid.Fluid([[-1, 1], [1, -1]], rates=[-2, 1])).mean_level().value, 1.5)
try:
    queues.solve_queue(queues.Queue(processes.poisson(2), distributions.exponential(1))).mean_level()
    raise AssertionError("an overloaded queue has a mean")
except analytic.UnstableError:
    pass

model = {
    "model": "setup_machine",
    "measures": ["mean_level"],
    "parameters": {"arrival_rate": 1, "service_rate": 2, "setup_rate": 4},
}
result = harness.run(model, effort=0.02, seed=3, jobs=1, false_alarm_rate=0.01)
assert not result.failed and {
    "cross_method",
    "invariant",
    "simulation",
    "eigenvalue_count",
    "heavy_traffic",
    "rates",
} <= set(result.checks["check"])
assert set(result.checks["verdict"]) <= {"pass", "inconclusive"}
assert_solver_agrees(lambda scenario: {"mean_level": 1.25}, model, rtol=1e-12)
assert_qbd_agrees(lambda *blocks: analytic.solve_qbd(*blocks).R, returns="R", tags=["basic"], entrywise=True)
assert issubclass(scenarios.ScenarioError, ValueError) and callable(simulate.estimate)

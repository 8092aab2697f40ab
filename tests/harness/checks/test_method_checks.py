from dataclasses import replace

import numpy as np
import pytest

import analytic
import scenarios
from analytic.chains.qbd import low_rank, rank_one, reversible, small
from analytic.chains.skipfree import mg1
from analytic.chains.spectral import approximations
from harness.checks import approximation, qbd_routes
from harness.evidence.findings import Settings


def verdicts(module, name):
    findings = module.CHECK.on(scenarios.load(name)[0], Settings(1, 0.99, 1.0)).findings
    return {x.verdict for x in findings if x.check == module.CHECK.name}


@pytest.mark.parametrize("module", [approximation, qbd_routes])
@pytest.mark.parametrize("name", ["setup-machine", "dhcp-retrial", "chain-piecewise"])
def test_right_methods_pass(module, name):
    assert verdicts(module, name) == {"pass"}


@pytest.mark.parametrize(
    ("name", "fault"),
    [
        ("dominant_eigenpair", lambda honest, chain: replace(x := honest(chain), exponent=1.001 * x.exponent)),
        ("dominant_eigenpair", lambda honest, chain: replace(x := honest(chain), vector=x.vector[::-1])),
        ("Geometric", lambda honest, first, powers, resolvent, out: honest(first, powers, 2 * resolvent, out)),
    ],
)
def test_a_wrong_approximation_fails(monkeypatch, name, fault):
    honest = getattr(approximations, name)
    monkeypatch.setattr(approximations, name, lambda *arguments: fault(honest, *arguments))
    assert "fail" in verdicts(approximation, "setup-machine")


def wrong_r(root):
    return replace(root, R=1.000001 * root.R)


@pytest.mark.parametrize(
    ("scenario", "module", "name", "fault"),
    [
        ("breakdowns-ten", small, "solve_small", lambda found: (found[0], 1.000001 * found[1], *found[2:4], 1.0)),
        ("breakdowns-ten", reversible, "_cholesky", lambda factor: 1.000001 * factor),
        ("dhcp-retrial", rank_one, "first_root", lambda decay: 1.000001 * decay),
        ("dhcp-retrial", low_rank, "_low_rank_up", wrong_r),
        ("setup-machine", low_rank, "_low_rank_down", wrong_r),
    ],
)
def test_a_fault_in_a_fast_route_fails(monkeypatch, scenario, module, name, fault):
    honest = getattr(module, name)
    monkeypatch.setattr(module, name, lambda *arguments, **options: fault(honest(*arguments, **options)))
    assert "fail" in verdicts(qbd_routes, scenario)


@pytest.mark.parametrize("method", ["mg1_newton", "gm1_newton"])
def test_newton_gets_nowhere_without_its_step(monkeypatch, method):
    monkeypatch.setattr(mg1, "_correction", lambda terms, g, right: np.zeros_like(g))
    with pytest.raises(analytic.NotConvergedError):
        scenarios.load("breakdowns-ten")[0].model.solve(method)


def test_spectral_declines_a_defective_chain_and_names_the_method_for_it():
    # Phases 0 to 2 are passed through in turn, with equal rates, so their eigenvalue has one eigenvector.
    up = np.eye(4)
    blocks = {+1: up, 0: 0.5 * np.eye(4, k=1), -1: np.diag([0, 0, 0, 3.0])}
    chain = analytic.Chain({0: {+1: up, 0: np.eye(4, k=-3)}, 1: blocks})
    exact = analytic.solve_chain(chain).mean_level().value
    assert analytic.solve_chain(chain, method="spectral_schur").mean_level().value == pytest.approx(exact)
    with pytest.raises(analytic.DeclinedError, match="spectral_schur"):
        analytic.solve_chain(chain, method="spectral")

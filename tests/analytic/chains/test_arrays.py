"""The law is rebuilt from the arrays of a solved chain."""

import numpy as np
import pytest
import scipy
from typer.testing import CliRunner

from analytic import Chain, DeclinedError, solve_chain, solve_qbd
from harness.cli import app

DOWN, UP = np.diag([3.0, 1.0, 2.0]), np.array([[1.0, 0.2, 0], [0, 0.5, 0], [0.3, 0, 0.7]])
LOCAL = np.array([[0, 4.0, 0], [0, 0, 3], [5, 0, 0]])  # a cycle, so that eigenvalues are complex
FIRST, USUAL, LAST = {0: LOCAL, 1: UP}, {-1: DOWN, 0: LOCAL, 1: UP}, {-1: DOWN, 0: LOCAL}
CHAINS = {
    "qbd": Chain({0: FIRST, 1: USUAL}),
    "batches": Chain({0: FIRST, 1: USUAL | {2: UP / 5}}),
    "finite": Chain({0: FIRST, 1: USUAL, 20: LAST}, top=20),
    "piecewise": Chain({0: FIRST, 1: USUAL | {1: 3 * UP}, 14: USUAL}),
}


def rebuilt(found, level):
    if level in found["boundary_levels"]:
        return found["boundary"][list(found["boundary_levels"]).index(level)]
    if "R" in found:
        row, offset = divmod(level - found["first_level"], found["levels_per_row"])
        return (found["first_row"] @ np.linalg.matrix_power(found["R"], row)).reshape(-1, 3)[offset]
    run = "_2" if level >= found.get("first_level_2", np.inf) else ""

    def terms(side, power):
        x, u, a = (found[side + name + run] for name in ("eigenvalues", "left_eigenvectors", "coefficients"))
        return a * x**power @ u

    last = found.get("last_level" + run)
    return terms("", level - found["first_level" + run]) + (0 if last is None else terms("dual_", last - level))


@pytest.mark.parametrize(
    ("name", "method"), [*((name, method) for name in CHAINS for method in ("auto", "spectral")), ("qbd", "gm1_newton")]
)
def test_the_arrays_give_the_law(name, method):
    chain = CHAINS[name]
    found, other = (
        solve_chain(chain, method=method).arrays(),
        solve_chain(chain, method="gth" if chain.top else "truncated"),
    )
    np.testing.assert_allclose([rebuilt(found, j) for j in range(21)], other.joint(range(21))[0], rtol=1e-8)


def test_each_term_is_an_eigenpair():
    found = solve_chain(CHAINS["finite"], method="spectral").arrays()
    local = LOCAL - np.diag((DOWN + LOCAL + UP).sum(axis=1))
    assert len(found["eigenvalues"]) + len(found["dual_eigenvalues"]) == 5  # of six, less the eigenvalue 1
    for side, (low, high) in {"": (UP, DOWN), "dual_": (DOWN, UP)}.items():
        for x, u in zip(found[side + "eigenvalues"], found[side + "left_eigenvectors"], strict=True):
            assert np.abs(u @ (low + x * local + x * x * high)).max() < 1e-12 < np.abs(u).max()


@pytest.mark.parametrize("method", ["auto", "mg1_newton"])
def test_g_is_that_of_the_blocks(method):
    np.testing.assert_allclose(solve_chain(CHAINS["qbd"], method=method).arrays()["G"], solve_qbd(DOWN, LOCAL, UP).G)


def test_a_method_without_such_arrays_declines():
    with pytest.raises(DeclinedError, match="no eigenvectors"):
        solve_chain(CHAINS["qbd"], method="spectral_schur").arrays()


def test_solve_saves_them(tmp_path):
    def status(what, name, *more):
        return CliRunner().invoke(app, ["solve", what, "--save", str(tmp_path / name), *more]).exit_code

    assert (
        status("chain-worked-example", "a.npz") == status("chain-worked-example", "b.mat", "--method", "spectral") == 0
    )
    ratio, eigenvalues = np.load(tmp_path / "a.npz")["R"], scipy.io.loadmat(tmp_path / "b.mat")["eigenvalues"]
    assert eigenvalues[0, 0] == pytest.approx(np.abs(np.linalg.eigvals(ratio)).max(), rel=1e-10)
    assert status("fluid-on-off", "c.npz") == status("chain-finite", "c.txt") == status("chain-finite", "no/c.npz") == 2

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from plusdc_jax import core
from tests.support import closed_forms, newton, simulate

pytestmark = pytest.mark.usefixtures("x64")
ITEMS, X, _ = simulate(0)
U, V = newton(ITEMS, X, 8)
METHODS = [("accelerated", 1e-8), ("am", 1e-4)]


def solve(items=ITEMS, x=X, init=(0 * U, 0 * V), ridge=0.0, ridge_v=0.0, limit=1000, **options):
    edges = core.Edges.from_padded(items, x, 8)
    options |= {"ridge": ridge, "ridge_v": ridge_v, "max_iterations": limit}
    return core.solve(edges, core.Params(*init), **options)


@pytest.mark.parametrize(("method", "error"), METHODS)
@pytest.mark.parametrize("ridges", [(0.0, 0.0), (3.0, 0.0), (0.0, 20.0), (500.0, 5.0)])
def test_reaches_the_maximum_of_dense_newton(method, error, ridges):
    solution = solve(method=method, ridge=ridges[0], ridge_v=ridges[1])
    assert solution.status == core.Status.CONVERGED
    for found, expected in zip(solution.params, newton(ITEMS, X, 8, *ridges), strict=True):
        np.testing.assert_allclose(found, expected, atol=error)
    edges = core.Edges.from_padded(ITEMS, X)
    assert solution.log_likelihood == pytest.approx(core.log_likelihood(solution.params, edges))


@pytest.mark.slow
@pytest.mark.parametrize(("method", "error"), METHODS)
@pytest.mark.parametrize("far", [3.0, 300.0])
def test_never_lowers_the_likelihood_from_a_bad_start(method, error, far):
    init = (far * np.linspace(-1, 1, 8), -far * V)
    values = [float(solve(init=init, method=method, limit=k).log_likelihood) for k in range(30)]
    assert np.all(np.diff(values) >= -1e-11)
    assert solve(init=init, method=method, limit=1).status == core.Status.MAX_ITERATIONS
    np.testing.assert_allclose(solve(init=init, method=method).params.v, V, atol=error)


@pytest.mark.parametrize(("method", "error"), METHODS)
def test_units_and_offsets_do_not_matter(method, error):
    units = np.array([1e9, 1e-9])
    solution = solve(x=(X + 1e4) * units, method=method)
    assert solution.iterations == solve(method=method).iterations
    np.testing.assert_allclose(solution.params.v * units, V, atol=error)
    np.testing.assert_allclose(solution.params.u, U, atol=error)


def test_a_warm_start_saves_sweeps():
    assert solve(init=(U, V)).iterations <= 2 < solve().iterations


@pytest.mark.parametrize("method", ["accelerated", "am"])
def test_float32(method):
    solution = solve(x=X.astype(np.float32), method=method)
    assert solution.status == core.Status.CONVERGED
    assert solution.params.u.dtype == solution.params.v.dtype == jnp.float32
    np.testing.assert_allclose(np.concatenate(solution.params), np.r_[U, V], atol=2e-4)


@pytest.mark.slow
@pytest.mark.parametrize(("method", "error"), METHODS)
def test_each_member_of_a_vmap_has_its_own_status(method, error):
    separated, spoiled = X.copy(), X.copy()
    separated[:, :, 0], spoiled[0, 0, 0] = -np.arange(5), np.nan
    stack = np.stack([X, separated, spoiled, X[:, :, [0, 0]]])
    solutions = jax.jit(jax.vmap(lambda x: solve(x=x, method=method)))(stack)
    statuses = [str(core.Status(int(each))) for each in solutions.status]
    assert statuses == ["converged", "no_mle", "not_finite", "no_mle"]
    np.testing.assert_allclose(solutions.params.v[0], V, atol=error)


@pytest.mark.slow
def test_a_poorly_connected_chain():
    """In a tree of pairs, each gap in utility is the log of that pair's win ratio."""
    n = 400
    pairs = np.c_[np.arange(n - 1), np.arange(1, n)]
    wins = np.random.default_rng(0).integers(1, 20, (2, n - 1)).astype(float)
    edges = core.Edges.from_padded(np.r_[pairs, pairs[:, ::-1]], weights=wins.ravel())
    solution = core.solve(edges)
    assert solution.status == core.Status.CONVERGED
    np.testing.assert_allclose(-np.diff(solution.params.u), np.log(wins[0] / wins[1]), atol=1e-7)


@pytest.mark.parametrize("ridge", [1e-5, 1e-6, 1e-7])
def test_a_tiny_ridge_on_items_that_never_lose(ridge):
    """Four items stand above the rest, always in the same order, so only the ridge holds them."""
    order = np.argsort(np.where(ITEMS < 0, 9, np.minimum(ITEMS, 4)), 1, kind="stable")
    items = np.take_along_axis(ITEMS, order, 1)
    solution = solve(items, ridge=ridge)
    assert solution.status == core.Status.CONVERGED
    gradient, hessian = closed_forms(*map(np.asarray, solution.params), items, X)
    penalty = np.r_[np.full(8, ridge), 0, 0]
    slope = gradient - penalty * np.concatenate(solution.params)
    step = np.linalg.solve(np.diag(penalty) - hessian, slope)
    assert max(np.ptp(step[:8]), *np.abs(step[8:])) < 1e-6

import jax
import numpy as np
import pytest

from plusdc_jax import core
from plusdc_jax.core import rowwise
from plusdc_jax.core.keys import pinned
from plusdc_jax.core.likelihood import PlainObjective
from tests.support import closed_forms, newton, simulate

pytestmark = pytest.mark.usefixtures("x64")
ITEMS, X, _ = simulate(0)
U, V = newton(ITEMS, X, 8)
COPIES = -(-(2**16) // ITEMS.size)
"""Copies of the data have the same maximum, and enough of them get the rough pass."""


def edges(x=X, **options):
    return core.Edges.from_padded(
        np.tile(ITEMS, (COPIES, 1)), np.tile(x, (COPIES, 1, 1)), 8, **options
    )


def test_the_rough_pass_is_close_and_gives_way_to_wide_scores():
    @jax.jit
    def both(data, params):
        objective = PlainObjective(data, params, ridge=0.5)
        assert rowwise.is_worthwhile(objective)
        rows, rough = rowwise.rows_of(objective), jax.numpy.array(True)
        return *rowwise.evaluate(objective, rows, params, rough), objective.evaluate(params)

    rng, count = np.random.default_rng(0), COPIES * len(ITEMS)
    data = edges(weights=rng.exponential(size=count), ranked=rng.integers(1, 5, count))
    for scale, tolerance in ((-1, 1e-5), (300, 0)):
        point, is_rough, exact = both(data, core.Params(scale * U, scale * V))
        assert is_rough == bool(tolerance)
        for found, expected in zip(*map(jax.tree.leaves, (point, exact)), strict=True):
            np.testing.assert_allclose(found, expected, 1e-13, tolerance * np.abs(expected).max())


@pytest.mark.slow
@pytest.mark.parametrize(("d", "held"), [(2, "float32"), (9, "float64")])
def test_the_exact_pass_by_rows_is_the_papers_gradient(d, held):
    """With spare rows, an offset, and utilities so low that their strengths all but underflow."""
    items, x, u = simulate(1, sizes=(2, 4), v=(0.3,) * d)
    items = np.pad(items, ((0, 0), (0, 2)), constant_values=-1)
    x, v = (np.pad(x, ((0, 0), (0, 2), (0, 0))) + 1000).astype(held), np.linspace(-1, 1, d)
    data = core.Edges.from_padded(np.tile(items, (COPIES, 1)), np.tile(x, (COPIES, 1, 1)), 8)
    (bucket,) = data.buckets
    data = data.replace(buckets=(bucket.replace(weights=bucket.weights.astype(float)),))

    @jax.jit
    def exact(params):
        objective = PlainObjective(data, params)
        rows = rowwise.rows_of(objective)
        return rowwise.evaluate(objective, rows, params, jax.numpy.array(False))[0]

    expected = COPIES * closed_forms(u, v, items, x.astype(float) - 1000)[0]
    for shift in (0, -705, 708):
        gradient = np.concatenate(exact(core.Params(u + shift, v)).gradient)
        np.testing.assert_allclose(gradient, expected, atol=1e-11 * np.abs(expected).max())


@pytest.mark.slow
@pytest.mark.parametrize("far", [0.0, 10.0, 300.0])
@pytest.mark.parametrize(
    "mixing", [np.eye(2), np.diag([1e45, 1e-45]), np.array([[1, 1], [0, 1e-3]])]
)
def test_the_maximum_is_exact_all_the_same(far, mixing):
    data, inverse = edges(X @ mixing), np.linalg.inv(mixing)
    init = core.Params(far * np.linspace(-1, 1, 8), -far * inverse @ V)
    solution = core.solve(data, init, tol=1e-9, max_iterations=1000)
    assert solution.status == core.Status.CONVERGED
    np.testing.assert_allclose(solution.params.u, U, atol=1e-8)
    np.testing.assert_allclose(mixing @ solution.params.v, V, atol=1e-8)
    exact = float(core.log_likelihood(solution.params, data))
    assert solution.log_likelihood == pytest.approx(exact, rel=1e-12)


def test_a_loose_tolerance_or_a_low_limit_ends_on_an_exact_pass():
    for tol, limit in ((1e-2, 100), (1e-9, 3)):
        solution = core.solve(edges(), core.Params(0 * U, 0 * V), tol=tol, max_iterations=limit)
        exact = float(core.log_likelihood(solution.params, edges()))
        assert solution.log_likelihood == pytest.approx(exact, rel=1e-12)


@pytest.mark.parametrize("shape", [(3, 1024), (1025,), (5,)])
def test_pinned_keys_draw_jaxs_own_bits(shape):
    def draw(key):
        return jax.random.bits(key, shape, "uint32")

    key = jax.random.key(7)
    np.testing.assert_array_equal(jax.jit(lambda key: draw(pinned(key)))(key), draw(key))

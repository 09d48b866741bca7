import jax
import jax.numpy as jnp
import numpy as np
import pytest

from plusdc_jax import core
from plusdc_jax.core.compiling import jit
from tests.support import simulate

pytestmark = pytest.mark.usefixtures("x64")
ITEMS, X, _ = simulate(0)
INPUTS = {
    "x": X,
    "weights": np.linspace(0.5, 2, 200),
    "ridge": np.array(0.5),
    "ridge_v": np.array(2.0),
}
MIX = np.random.default_rng(1).normal(size=10)


def bent(v, x):
    return v[0] * jnp.tanh(x[0] + v[1] * x[1])


def estimates(inputs, score=core.linear):
    edges = core.Edges.from_padded(ITEMS, inputs["x"], 8, inputs["weights"])
    ridges = {name: inputs[name] for name in ("ridge", "ridge_v")}
    init = core.Params(np.zeros(8), np.ones(2))
    solution = core.solve(edges, init, score=score, tol=1e-12, **ridges)
    return jnp.concatenate(solution.params) @ MIX + 0.01 * solution.log_likelihood


@pytest.mark.parametrize("score", [core.linear, pytest.param(bent, marks=pytest.mark.slow)])
def test_gradients_match_central_differences(score):
    both = jit()(jax.value_and_grad(lambda inputs: estimates(inputs, score)))
    gradient = both(INPUTS)[1]
    for name, value in INPUTS.items():
        step = 1e-4 * np.random.default_rng(2).normal(size=np.shape(value))
        up, down = (both(INPUTS | {name: value + each})[0] for each in (step, -step))
        assert np.sum(gradient[name] * step) == pytest.approx(float(up - down) / 2, rel=1e-5), name


@pytest.mark.slow
def test_forward_mode_under_vmap():
    def at(ridge):
        return estimates(INPUTS | {"ridge": ridge})

    ridges = np.array([0.5, 4.0])
    both = jit()(jax.vmap(lambda ridge: jax.jvp(at, (ridge,), (1.0,))))
    slopes, expected = both(ridges)[1], (both(ridges + 1e-4)[0] - both(ridges - 1e-4)[0]) / 2e-4
    np.testing.assert_allclose(slopes, expected, rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "d"), [("ridge", 0), ("ridge_v", 1)])
def test_a_gradient_that_reaches_only_u_or_only_v(name, d):
    edges = core.Edges.from_padded(ITEMS[:, :2], X[:, :2, :d], 8)

    def spread(ridge):
        return jnp.concatenate(core.solve(edges, tol=1e-12, **{name: ridge}).params).std()

    both = jit()(jax.value_and_grad(spread))
    expected = (both(2 + 1e-4)[0] - both(2 - 1e-4)[0]) / 2e-4
    assert both(2.0)[1] == pytest.approx(float(expected), rel=1e-5)


@pytest.mark.slow
def test_no_gradient_without_a_maximum():
    def first_utility(weights):
        return core.solve(core.Edges.from_padded([[0, 1], [1, 0]], None, 2, weights)).params.u[0]

    slope = jax.jit(jax.grad(first_utility))
    np.testing.assert_allclose(slope(np.array([3.0, 1.0])), [1 / 6, -1 / 2])
    assert np.isnan(slope(np.array([3.0, 0.0]))).all()

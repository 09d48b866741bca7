"""`core.log_prob` against enumeration; and the kernels' own derivatives against autodiff."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from plusdc_jax import core
from plusdc_jax.core.compiling import jit, own_rules
from plusdc_jax.core.parts.ties import TIES, tie_model
from plusdc_jax.core.parts.ties.interface import Outcomes
from tests.engine.test_ties import DELTAS, enumerated
from tests.support import ranking_log_likelihood

pytestmark = pytest.mark.usefixtures("x64")

RNG = np.random.default_rng(0)
PLACES = np.array([RNG.permutation([-1, -1, 0, 0, 1, 1, 2, 2, 2, 4, 5, 7])[:5] for _ in range(40)])
PLACES[:3] = [[-1] * 5, [0, 0, -1, 0, 0], [-1, -1, 1, -1, -1]]


def expected(scores, places, ties):
    order = np.argsort(np.where(places > 0, places, 99), kind="stable")
    order = order[places[order] >= 0]
    scores, places = scores[order], np.where(places[order] > 0, places[order], np.inf)
    if not np.isfinite(places).any():
        return 0
    if ties in ("exact", "davidson"):
        return enumerated(ties, places, scores)
    if ties == "first":
        places = np.where(np.isinf(places), np.inf, np.arange(len(places)))
    return ranking_log_likelihood(scores, places, ties)


@pytest.mark.parametrize("ties", TIES)
def test_values_and_gradients_in_any_order_of_slots(ties):
    @jit()
    def both(scores):
        values, pull = jax.vjp(lambda s: core.log_prob(s, PLACES, ties, DELTAS), scores)
        return values, pull(jnp.ones_like(values))[0]

    for spread in (0, 1, 1000):
        scores, step = spread * RNG.normal(size=PLACES.shape), 1e-5 * RNG.normal(size=PLACES.shape)
        values, slopes = both(np.where(PLACES < 0, np.nan, scores))
        at = [[*map(expected, scores + h, PLACES, [ties] * 40)] for h in (0, step, -step)]
        np.testing.assert_allclose(values, at[0], 1e-12, 1e-9)
        np.testing.assert_allclose((slopes * step).sum(1), np.subtract(*at[1:]) / 2, atol=1e-9)


def test_shapes_types_and_impossible_results():
    scores = np.zeros((3, 1, 2), np.float32)
    found = core.log_prob(scores, [[1, 1], [2, 1], [1, -2]], "davidson", {3: 0.0})
    assert (found.shape, found.dtype) == ((3, 3), jnp.float32)
    np.testing.assert_allclose(found[0], [-np.inf, np.log(0.5), np.nan], 1e-6)
    with pytest.raises(ValueError, match=r"shape \[..., M\]"):
        core.log_prob(scores, [1, 2, 3])


@pytest.mark.slow
@pytest.mark.parametrize("size", [2, 4])
@pytest.mark.parametrize("ties", ["efron", "exact", "davidson"])
def test_the_written_derivatives_are_those_of_autodiff(ties, size):
    model, real = tie_model(ties, (2, 3)), np.arange(size)[:, None] < RNG.integers(2, 6, 30)
    tied = real & (RNG.random(real.shape) < 0.4) & (np.arange(size) % 3 > 0)[:, None]
    outcomes = model.listed(Outcomes.of(real, real, tied))
    inputs, move = RNG.normal(size=(2, (1 if size == 2 else size) + len(model.sizes), 30))

    def total(inputs):
        own = jax.tree.map(jnp.asarray, outcomes)
        return model.kernel(own, inputs.dtype)(inputs).terms.sum()

    with own_rules():
        slopes, bend = jit()(lambda *at: jax.jvp(jax.grad(total), *at))((inputs,), (move,))
    local = model.kernel(outcomes, inputs.dtype)(inputs)
    np.testing.assert_allclose(local.slopes, slopes, atol=1e-9)
    np.testing.assert_allclose(local.times(move[None])[0], -bend, atol=1e-9)

import chex
import jax
import jax.numpy as jnp
import jaxtyping
import numpy as np
import pytest

from plusdc_jax import core
from plusdc_jax.core import compiling, ranking
from plusdc_jax.core.edges import tile_at
from tests.support import newton, ranking_log_likelihood, simulate

pytestmark = pytest.mark.usefixtures("x64")
ITEMS, X, _ = simulate(0)
PARAMS = core.Params(np.linspace(-1, 1, 8), np.array([0.7, -0.2]))


class TestVariants(chex.TestCase):
    @chex.variants(with_jit=True, without_jit=True, with_device=True, without_device=True)
    def test_log_likelihood(self):
        scores = PARAMS.u[ITEMS] + X @ PARAMS.v
        expected = sum(map(ranking_log_likelihood, map(np.compress, ITEMS >= 0, scores)))
        found = self.variant(core.log_likelihood)(PARAMS, core.Edges.from_padded(ITEMS, X))
        assert found == pytest.approx(expected, rel=1e-13)

    @chex.variants(with_jit=True, without_jit=True)
    def test_solve(self):
        solution = self.variant(core.solve)(core.Edges.from_padded(ITEMS, X))
        chex.assert_trees_all_close(tuple(solution.params), newton(ITEMS, X, 8), atol=1e-8)

    @chex.variants(with_jit=True, without_jit=True)
    def test_sample_rankings(self):
        certain = core.Params(100.0 * np.arange(8), None)
        items, _ = self.variant(core.sample_rankings)(jax.random.key(0), certain, ITEMS)
        np.testing.assert_array_equal(items, -np.sort(-ITEMS))


def test_new_values_are_not_traced_again():
    chex.clear_trace_counter()

    @compiling.jit()
    @chex.assert_max_traces(n=1)
    def value(params, edges):
        return core.log_likelihood(params, edges)

    edges = [core.Edges.from_padded(*simulate(seed)[:2], 8) for seed in range(3)]
    assert len({float(value(PARAMS, each)) for each in edges}) == 3


def test_misshapen_arguments_are_refused():
    edges = core.Edges.from_padded(ITEMS, X)
    with pytest.raises(AssertionError, match="assert_shape"):
        core.log_likelihood(PARAMS, edges.with_weights([np.ones(200)]))
    with pytest.raises(AssertionError, match="ridge must be one number"):
        core.solve(edges, ridge=np.ones(8))
    with pytest.raises(ValueError, match="u must have shape"):
        core.log_likelihood(PARAMS._replace(u=np.zeros(7)), edges)


def test_annotated_shapes_are_checked():
    tile = tile_at(core.Edges.from_padded(ITEMS).buckets[0], 0)
    with pytest.raises(jaxtyping.TypeCheckError):
        ranking.ranking_terms(jnp.zeros(200), tile, "efron")


def test_only_an_unknown_compiler_option_is_left_out():
    known = ("xla_backend_optimization_level", 0)
    assert compiling.accepted(("xla_option_of_another_version", 1), known) == dict([known])

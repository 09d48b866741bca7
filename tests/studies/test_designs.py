import itertools
import math
from collections import Counter

import jax
import numpy as np
import pytest
from scipy import stats

import plusdc_jax as pdc
from plusdc_jax.studies import HSBM, NURHM, Distribution, Hypergraph, Study, Truth, simulate
from plusdc_jax.studies.spec.hyperedges import by_chance, draw_tile

COUNT = 30_000
_draw = jax.jit(draw_tile, static_argnums=3)


def edges_of(design, n):
    with jax.enable_x64(True):
        items = np.asarray(_draw(jax.random.key(0), design.plan(n), 0, (3, COUNT)))
    return Counter(tuple(sorted(edge[edge >= 0].tolist())) for edge in items.T)


def assert_distribution(seen, chances):
    assert seen.keys() <= chances.keys()
    assert (
        stats.chisquare(
            [seen[edge] for edge in chances], COUNT * np.array([*chances.values()])
        ).pvalue
        > 0.001
    )


def test_nurhm_has_exact_counts_and_uniform_edges():
    seen = edges_of(NURHM([2, 3], counts=[COUNT / 3, "n / 6 * 20000"]), 6)
    assert sum(count for edge, count in seen.items() if len(edge) == 2) == COUNT / 3
    sets = [edge for size in (2, 3) for edge in itertools.combinations(range(6), size)]
    assert_distribution(
        seen, {edge: (len(edge) - 1) / 3 / math.comb(6, len(edge)) for edge in sets}
    )


def test_items_enter_by_their_activity():
    weights = 1 / np.arange(1, 6)
    chances = Counter()
    for order in map(list, itertools.permutations(range(5), 3)):
        left = weights.sum() - np.r_[0, np.cumsum(weights[order])[:-1]]
        chances[tuple(sorted(order))] += np.prod(weights[order] / left)
    assert_distribution(edges_of(NURHM([3], edges=COUNT, activity=1), 5), chances)


def test_a_crossing_edge_is_uniform_among_those_that_cross():
    block = np.repeat([0, 1, 2], [3, 4, 3])
    kinds = {
        e: block[e[0]] if len(set(block[list(e)])) == 1 else 3
        for e in itertools.combinations(range(10), 3)
    }
    sizes, shares = Counter(kinds.values()), [0.1, 0.2, 0.3, 0.4]
    seen = edges_of(HSBM(3, COUNT, blocks=[3, 4, 3], within=[1, 2, 3], between=4), 10)
    assert_distribution(seen, {edge: shares[kind] / sizes[kind] for edge, kind in kinds.items()})


@pytest.mark.slow
@pytest.mark.parametrize(("n", "size", "chance"), [(7, 3, 0.3), (5, 2, 1.0), (1000, 8, 1e-18)])
def test_edges_by_probability_are_independent(n, size, chance):
    with jax.enable_x64(True):
        rule, chances = by_chance(n, [size], [chance])
        draw = jax.jit(jax.vmap(lambda key: rule(key, chances, jax.numpy.int32(n))))
        graphs = np.asarray(draw(jax.random.split(jax.random.key(0), 2000)))
    graphs = [[frozenset(edge) for edge in graph.tolist() if edge[0] >= 0] for graph in graphs]
    assert all(len(set(graph)) == len(graph) and {*map(len, graph)} <= {size} for graph in graphs)
    counts, mean = [len(graph) for graph in graphs], math.comb(n, size) * chance
    assert (np.mean(counts), np.var(counts)) == pytest.approx((mean, mean * (1 - chance)), rel=0.1)
    degrees = np.bincount(
        [item for graph in graphs for edge in graph for item in edge], minlength=n
    )
    assert stats.chisquare(degrees).pvalue > 0.001


def test_a_fixed_hypergraph_and_a_chosen_truth():
    truth = Truth(
        v=[0.5, -1], u=[3, 1, 2, 2], covariates=Distribution("normal", 2, correlation=0.6)
    )
    table, (u, v) = simulate(Study(Hypergraph([[0, 1], [1, 2, 3]], repeats=2000), 4, truth=truth))
    assert table.groupby("comparison")["item"].agg(frozenset).value_counts().tolist() == [
        2000,
        2000,
    ]
    np.testing.assert_allclose(table[["x1", "x2"]].cov(), [[4, 2.4], [2.4, 4]], rtol=0.06)
    fit = pdc.fit(pdc.read_rankings(table, covariates="x1 + x2"))
    assert u.tolist() == [1, -1, 0, 0]
    assert (np.abs(np.r_[fit.u - u, fit.v - v]) < 4 * np.r_[fit.u_std_error, fit.v_std_error]).all()

import itertools

import numpy as np
import pytest
from scipy.linalg import subspace_angles

import plusdc_jax as pdc
from plusdc_jax import diagnostics
from plusdc_jax.diagnostics import expansion
from tests.support import read_input, small

GRAPH = pdc.Comparisons.from_orderings(map(list, ["12", "14", "23", "24", "34"]))


def test_the_toy_example():
    data = read_input("toy", "x1 + x2", comparison="match", item="object", rank="rank")
    report, graph = pdc.check(data), diagnostics.broken_graph(data)
    assert (report.identifiable, report.mle_exists) == (True, False)
    assert np.linalg.matrix_rank(graph.W.toarray()) == 5
    assert [graph.curl(each).tolist() for each in ((1, 2, 4), (1, 3, 4))] == [[0, 7], [-5, 8]]
    assert graph.curl_condition()
    assert graph.incoherence() == pytest.approx(0.866256, abs=1e-6)
    assert graph.nondegeneracy() == pytest.approx(1.493974, abs=1e-6)


def test_incoherence_is_the_least_principal_angle():
    graph = diagnostics.broken_graph(small())
    assert graph.incoherence() == pytest.approx(
        np.cos(subspace_angles(graph.Q.T.toarray(), graph.K).min())
    )


def test_a_static_covariate_has_no_curl():
    graph = diagnostics.broken_graph(read_input("redundant_covariates", "height"))
    assert not graph.curl_condition()
    assert graph.incoherence() == pytest.approx(1)


def test_the_graph_example():
    assert diagnostics.cheeger_constant(GRAPH) == 1.5
    shares = (0.1, 0.5, 0.51, 0.6, 0.99)
    assert [diagnostics.admissible_diameter(GRAPH, share) for share in shares] == [4, 4, 3, 3, 3]


@pytest.mark.parametrize("seed", range(5))
def test_hypergraphs_against_the_definitions(seed, monkeypatch):
    data = small(seed, n=6, count=9, sizes=(2, 4))
    edges = [set(each) for each in np.split(data.items, data.offsets[1:-1])]
    sets = [set(each) for size in range(1, 7) for each in itertools.combinations(range(6), size)]

    def boundary(inside):
        return [edge for edge in edges if edge & inside and edge - inside]

    def longest(inside):
        crossing = boundary(inside)
        grown = [
            s
            for s in sets
            if s > inside and np.mean([bool(e & (s - inside)) for e in crossing]) >= 0.7
        ]
        return 1 + max(map(longest, grown), default=0)

    exact = min(len(boundary(each)) / min(len(each), 6 - len(each)) for each in sets[:-1])
    assert diagnostics.cheeger_constant(data) == exact
    assert diagnostics.admissible_diameter(data, 0.7) == max(map(longest, sets))
    bounds = diagnostics.cheeger_bounds(data)
    assert 0 < bounds.lower <= exact <= bounds.upper
    monkeypatch.setattr(expansion, "_DENSE_ITEMS", 0)
    assert diagnostics.cheeger_bounds(data).lower == pytest.approx(bounds.lower, rel=1e-6)


def test_large_graphs_get_bounds_and_no_exact_search():
    ring = pdc.Comparisons.from_padded(np.c_[np.arange(300), np.roll(np.arange(300), 1)])
    bounds = diagnostics.cheeger_bounds(ring)
    assert 0 < bounds.lower <= bounds.upper == pytest.approx(2 / 150)
    with pytest.raises(pdc.InputError, match=r"up to 22 items.*cheeger_bounds"):
        diagnostics.cheeger_constant(ring)
    with pytest.raises(pdc.InputError, match="up to 15 items"):
        diagnostics.admissible_diameter(ring, 0.5)

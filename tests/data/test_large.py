import numpy as np
import pytest

import plusdc_jax as pdc
from plusdc_jax.data.packing import pack
from plusdc_jax.estimation.options import Options
from plusdc_jax.estimation.routes.device import Compiled
from plusdc_jax.estimation.routes.interface import Variant
from tests.support import newton, simulate


@pytest.mark.slow
@pytest.mark.usefixtures("either_route")
def test_the_lean_arrays_of_large_data_give_the_same_results(monkeypatch, tmp_path):
    items, x, _ = simulate(0, sizes=(2, 2))
    usual = pdc.fit(pdc.Comparisons.from_padded(items, x))
    monkeypatch.setattr("plusdc_jax.data.slots._MANY", 0)
    monkeypatch.setattr("plusdc_jax.data.arrays._LARGE", 0)
    monkeypatch.setattr("plusdc_jax.data.packing._MANY_TILES", 0)
    data = pdc.Comparisons.from_padded(items, x)
    assert data.weights.strides == data.sizes.strides == data.ranked.strides == (0,)
    pdc.fit(data).save(tmp_path / "fit.npz")
    for fit in pdc.fit(data), pdc.load(tmp_path / "fit.npz"):
        np.testing.assert_allclose(fit.v, newton(items, x, 8)[1], atol=1e-7)
        assert str(fit) == str(usual)


def test_the_inputs_are_copied_and_the_tiles_need_not_be():
    items, x, _ = simulate(0, sizes=(2, 2))
    items = items.astype(np.int32)
    data = pdc.Comparisons.from_padded(items, x)
    assert not np.shares_memory(data.items, items)
    assert not np.shares_memory(data.covariates, x)
    (tiles,) = pack(data).edges.buckets
    assert not any(a.ctypes.data % 64 for a in (tiles.items, tiles.covariates, tiles.weights))


def test_a_variant_with_no_maximum_is_found_out():
    items, x, _ = simulate(0)
    data = pdc.Comparisons.from_padded(items, x)
    unbeaten = (items[:, 1:] != 0).all(1)
    weights = np.array([np.ones(200), unbeaten])
    route, start = Compiled(data, Options()), pdc.core.Params(np.zeros(8), None)
    found = route.solve_many(start, lambda at: Variant(weights[at]), 2, verify=True)
    assert found.status[0] == pdc.core.Status.CONVERGED
    assert found.status[1] == pdc.core.Status.NO_MLE

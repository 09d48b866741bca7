"""Changes to a table that must change no result."""

import io

import numpy as np
import pandas as pd
import pytest

import plusdc_jax as pdc
from tests.support import long_table

pytestmark = [
    pytest.mark.parametrize("seed", range(3)),
    pytest.mark.filterwarnings("ignore::plusdc_jax.DataWarning"),
]
FORMULA = "scale(x1) + x2"


def table(seed, **options):
    """With ties, some of which close a ranking, unranked items and whole weights."""
    rows, rng = long_table(seed, count=120, **options), np.random.default_rng(seed)
    places = rows["rank"] - (rng.random(len(rows)) < 0.1) * (rows["rank"] > 1)
    return rows.assign(rank=places.where(places < 5), w=rng.integers(1, 4, 120)[rows["comparison"]])


def read(rows, **options):
    return pdc.read_rankings(rows, **{"covariates": FORMULA} | options)


def results(data, random=False, rename=str, **options):
    """All that a fit gives, by name. `random` adds what depends on the order of comparisons."""
    fit = pdc.fit(data, correct_bias=True, **options)
    robust = pdc.fit(data, robust=True, **options)
    found = {
        "utilities": fit.utilities.rename(index=rename).sort_index(),
        "robust": robust.utilities.rename(index=rename).sort_index(),
        "coefficients": fit.coefficients,
        "criteria": [fit.log_likelihood, fit.aic, fit.bic, fit.effective_parameters],
        "tests": [*fit.wald_test(), *robust.wald_test()],
        "models": pdc.select(data).models["bic"],
    }
    if random:
        folds = pdc.cross_validate(data, 3, **options)
        found |= {
            "folds": folds.folds.drop(columns="status"),
            "scores": folds.summary,
            "resample": fit.bootstrap(5, kind="resample").v,
            "ranks": fit.rank_intervals(),
            "curve": fit.curve("x1"),
        }
    return found


def assert_same(found, expected):
    for name, values in expected.items():
        np.testing.assert_allclose(found[name], values, 1e-5, 1e-6, err_msg=name)


def test_order_of_rows(seed):
    rows = table(seed)
    shuffled = rows.sample(frac=1, random_state=seed)
    assert_same(results(read(shuffled, weights="w")), results(read(rows, weights="w")))


def test_names_of_items(seed):
    rows = table(seed)
    names = dict(zip(rows["item"].unique(), ["NA", "007", "7", "Zoë", *"dcba"], strict=True))
    back = {new: old for old, new in names.items()}
    assert_same(results(read(rows.replace(names)), rename=back.get), results(read(rows)))


def test_counts_against_repeats(seed):
    rows = table(seed)
    repeated = pd.concat(
        part.assign(comparison=f"{name} {copy}")
        for name, part in rows.groupby("comparison")
        for copy in range(part["w"].iloc[0])
    )
    counted, repeated = read(rows, weights="w", weight_kind="counts"), read(repeated)
    assert_same(results(counted, True, ridge=0.5), results(repeated, True, ridge=0.5))
    each = pdc.fit(counted).influence("x2")
    np.testing.assert_allclose(
        each.repeat(counted.weights.astype(int)), pdc.fit(repeated).influence("x2"), atol=1e-7
    )
    least = np.bincount(repeated.items).min() + 1
    with_few = [each.prune(min_comparisons=least).labels for each in (counted, repeated)]
    assert with_few[0] == with_few[1] != counted.labels
    for measure in (pdc.diagnostics.cheeger_constant, pdc.diagnostics.cheeger_bounds):
        assert measure(counted) == pytest.approx(measure(repeated))


@pytest.mark.parametrize("factor", [1e-3, 7])
def test_scaling_of_sampling_weights(seed, factor):
    rows, options = table(seed), {"weights": "w", "weight_kind": "sampling"}
    scaled = read(rows.assign(w=factor * rows["w"]), **options)
    assert_same(results(scaled, True, ridge=0.5), results(read(rows, **options), True, ridge=0.5))


def test_units_of_covariates(seed):
    rows = table(seed)
    found = results(read(rows.assign(x1=1e6 * rows["x1"] + 3, x2=rows["x2"] / 1000 - 5)))
    in_units = found["coefficients"].columns.drop(["z", "p_value"])
    found["coefficients"].loc["x2", in_units] /= 1000
    assert_same(found, results(read(rows)))


def test_saved_against_unsaved(seed, tmp_path):
    data = read(table(seed), weights="w", weight_kind=["counts", "sampling", None][seed])
    pdc.fit(data).save(tmp_path / "fit")
    assert_same(results(pdc.load(tmp_path / "fit").data, True), results(data, True))


def test_order_of_the_two_sides_and_each_layout_of_matches(seed):
    rows = table(seed, sizes=(2, 2))
    first, second = (rows.iloc[side::2].reset_index(drop=True) for side in (0, 1))
    swap = np.random.default_rng(seed).random(len(first)) < 0.5
    first[swap], second[swap] = second[swap].copy(), first[swap].copy()
    wide = pd.concat([first, second.add_suffix("_b")], axis=1)
    expected = results(read(rows, ties="split"))
    for order in (slice(None), slice(None, None, -1)):
        pair = {name: (name, f"{name}_b")[order] for name in ("item", "rank", "x1", "x2")}
        items, scores = pair.pop("item"), pair.pop("rank")
        data = pdc.read_matches(
            wide, items=items, scores=scores, best="lowest", sides=pair, covariates=FORMULA
        )
        assert_same(results(data), expected)


def test_each_layout_of_rankings(seed):
    rows = table(seed).dropna()
    orders = [
        [set(group["item"]) for _, group in part.groupby("rank")]
        for _, part in rows.groupby("comparison")
    ]
    header = "".join(f"# ALTERNATIVE NAME {k}: team {k}\n" for k in range(8))
    lines = ["1: " + ",".join(str({int(t[5:]) for t in group}) for group in o) for o in orders]
    expected = pdc.fit(pdc.read_rankings(rows)).utilities
    for data in (
        pdc.read_rankings(rows.assign(points=-rows["rank"]), score="points", best="highest"),
        pdc.Comparisons.from_orderings(orders),
        pdc.read_preflib(io.StringIO(header + "\n".join(lines))),
    ):
        pd.testing.assert_frame_equal(pdc.fit(data).utilities, expected, atol=1e-7)

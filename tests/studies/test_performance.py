import numpy as np
import pandas as pd
import pytest

import plusdc_jax as pdc
from plusdc_jax.studies import Results

COUNT = 300


def results(rng):
    """Errors that fall as n to the power -1/2, and a second method that shares most of them."""
    tables = []
    for n in (10, 40, 160):
        shared = rng.normal(0.5, 1, COUNT)
        for method, own in (("a", 0), ("b", 0.3)):
            bias = (shared + own * rng.normal(size=COUNT)) / np.sqrt(n)
            status = np.where(np.arange(COUNT) < 100 * own, "no_mle", "converged")
            keys = {"design": "d", "n": n, "method": method, "replicate": range(COUNT)}
            rest = {"status": status, "v1_bias": bias, "v1_std_error": rng.gamma(9, 0.1, COUNT)}
            tables.append(pd.DataFrame(keys | rest))
    return Results(pd.concat(tables, ignore_index=True))


def test_the_measures_are_the_textbook_ones():
    found = results(np.random.default_rng(0))
    rows = found.replicates.query("n == 10 and method == 'b' and status == 'converged'")
    values = found.performance.query("n == 10 and method == 'b'").set_index("measure")["value"]
    bias = rows["v1_bias"]
    expected = {"exists": 0.9, "bias": bias.mean(), "empirical_se": bias.std()}
    expected |= {
        "rmse": (bias**2).mean() ** 0.5,
        "model_se": (rows["v1_std_error"] ** 2).mean() ** 0.5,
    }
    assert values.to_dict() == pytest.approx(expected)
    gap = found.differences().query("n == 10 and measure == 'bias'").iloc[0]
    paired = bias.to_numpy() - found.replicates["v1_bias"][30:COUNT]
    assert [gap["difference"], gap["mc_error"]] == pytest.approx([paired.mean(), paired.sem()])


def test_each_monte_carlo_error_is_the_spread_over_repeated_studies():
    rng = np.random.default_rng(1)
    repeats = [results(rng) for _ in range(60)]
    for column, tables in {
        "value": [each.performance for each in repeats],
        "difference": [each.differences() for each in repeats],
        "slope": [each.slopes for each in repeats],
    }.items():
        figures = pd.concat(tables).query("measure != 'exists'").groupby(level=0)
        ratios = figures[column].std() / figures["mc_error"].mean()
        assert ratios.between(0.7, 1.35).all()
    slopes = pd.concat(each.slopes for each in repeats)
    assert ((slopes["lower"] < -0.5) & (slopes["upper"] > -0.5)).mean() > 0.88


def test_an_error_that_is_nan_is_counted_and_spoils_nothing_else():
    table = results(np.random.default_rng(0)).replicates.query("n == 10")
    table = table.assign(edges=1, iterations=1, v1_covered=1.0 * (table["v1_std_error"] > 0.6))
    table.loc[50, ["v1_std_error", "v1_covered"]] = np.nan
    config = {"level": 0.95, "methods": [{"name": "a"}, {"name": "b"}]}
    with pytest.warns(pdc.DataWarning, match="1 of 600 fits converged and have NaN"):
        found = Results.from_chunks([table], config)
    covered = table.pivot(index="replicate", columns="method", values="v1_covered")
    assert found.summary["with_nan"].tolist() == [1, 0]
    assert found.summary["v1_covered_mean"][0] == pytest.approx(covered["a"].mean())
    figures = found.performance.query("method == 'a'").set_index("measure")
    assert figures.loc[["coverage", "bias"], "replicates"].tolist() == [COUNT - 1, COUNT]
    gap = found.differences().set_index("measure").loc["coverage", "difference"]
    assert gap == pytest.approx((covered["b"] - covered["a"])[30:].mean())

import numpy as np
import pytest
from scipy import special, stats

import plusdc_jax as pdc
from plusdc_jax.direct import covariance
from tests.support import closed_forms, simulate, small

ITEMS, X, _ = simulate(0)


def dense_covariance(fit, ridge=0.0, clusters=None):
    centring = np.eye(10) - np.pad(np.full((8, 8), 1 / 8), (0, 2))
    information = ridge * np.diag(np.arange(10) < 8) - closed_forms(fit.u, fit.v, ITEMS, X)[1]
    bread = centring @ np.linalg.pinv(information, rcond=1e-12) @ centring
    if clusters is None:
        return bread
    sums = np.array(
        [
            closed_forms(fit.u, fit.v, ITEMS[clusters == c], X[clusters == c])[0]
            for c in set(clusters)
        ]
    )
    return bread @ sums.T @ sums @ bread


@pytest.mark.parametrize("matrix_free", [False, True])
@pytest.mark.parametrize(
    ("ridge", "cluster"), [(0.0, None), (4.0, None), (0.0, np.arange(200) % 17)]
)
def test_errors_equal_the_inverse_of_the_closed_form(monkeypatch, matrix_free, ridge, cluster):
    if matrix_free:
        monkeypatch.setattr(covariance, "DENSE", 0)
        monkeypatch.setattr(covariance, "MAX_DENSE", 0)
        monkeypatch.setattr(covariance, "covariance_root", None)
    fit = pdc.fit(small(), ridge=ridge, cluster=cluster)
    expected = dense_covariance(fit, ridge, cluster)
    np.testing.assert_allclose(fit.v_covariance, expected[8:, 8:], rtol=1e-7)
    np.testing.assert_allclose(fit.u_std_error, np.sqrt(np.diag(expected))[:8], rtol=1e-7)
    gap, error = fit.u[2] - fit.u[5], np.sqrt(expected[2, 2] + expected[5, 5] - 2 * expected[2, 5])
    contrast = fit.contrast(2, 5)
    assert contrast["std_error"] == pytest.approx(error)
    assert contrast["win_lower"] == pytest.approx(special.expit(gap - 1.959964 * error))
    assert contrast["p_value"] == pytest.approx(2 * stats.norm.sf(abs(gap) / error))


def test_past_the_limit_errors_of_u_wait_until_asked_for(monkeypatch):
    monkeypatch.setattr(covariance, "DENSE", 5)
    fit = pdc.fit(small())
    assert "std_error" not in fit.utilities
    assert "until asked for" in " ".join(str(fit).split())
    assert fit.u_std_error.shape == (8,)
    assert "std_error" in fit.utilities


def test_wald_and_likelihood_ratio_tests():
    fit = pdc.fit(small())
    wald = fit.v @ np.linalg.solve(dense_covariance(fit)[8:, 8:], fit.v)
    assert fit.wald_test() == pytest.approx((wald, 2, stats.chi2.sf(wald, 2)))
    ratio = 2 * (fit.log_likelihood - pdc.fit(small().with_terms("x1")).log_likelihood)
    assert fit.likelihood_ratio_test("x2") == pytest.approx((ratio, 1, stats.chi2.sf(ratio, 1)))
    with pytest.raises(pdc.InputError, match="wald_test"):
        pdc.fit(small(), robust=True).likelihood_ratio_test()


@pytest.mark.slow
def test_rank_intervals_cover_and_beat_bonferroni():
    covered, covered_alone, widths = [], [], []
    for seed in range(200):
        items, x, u = simulate(seed, count=250, sizes=(5, 5))
        fit = pdc.fit(pdc.Comparisons.from_padded(items, x), level=0.9)
        true = stats.rankdata(-u)
        both = [fit.rank_intervals(simultaneous=flag).sort_index() for flag in (True, False)]
        inside = [(each["best"] <= true) & (true <= each["worst"]) for each in both]
        covered.append(inside[0].all())
        covered_alone.append(inside[1])
        pairs = fit.contrast(*(each.tolist() for each in np.triu_indices(8, 1)))
        bonferroni = 7 - 2 * (pairs["p_value"] < 0.1 / 28).sum() / 8
        widths.append([*((each["worst"] - each["best"]).mean() for each in both), bonferroni])
    assert np.mean(covered) >= 0.9
    assert np.mean(covered_alone, 0).min() >= 0.9
    simultaneous, alone, bonferroni = np.mean(widths, 0)
    assert alone < simultaneous < bonferroni


@pytest.mark.slow
def test_rank_intervals_of_equal_items_hold_at_just_their_level():
    """Where all utilities are equal, any interval short of 1 to n is a miss."""
    rng, missed = np.random.default_rng(0), 0
    for _ in range(400):
        items = rng.random((250, 8)).argsort(1)[:, :5]
        data = pdc.Comparisons.from_padded(items, rng.normal(size=(250, 5, 2)))
        missed += (pdc.fit(data, level=0.8).rank_intervals()["best"] > 1).any()
    assert stats.binomtest(int(missed), 400, 0.2).pvalue > 0.01


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["parametric", "resample"])
@pytest.mark.parametrize("weight", [1, 4])
def test_bootstrap_errors_agree_with_the_information(kind, weight):
    fit = pdc.fit(pdc.Comparisons.from_padded(ITEMS, X, weights=weight))
    replicates = fit.bootstrap(400, kind=kind)
    np.testing.assert_allclose(replicates.std_error.v, fit.v_std_error, rtol=0.2)
    lower, upper = replicates.interval(0.9).v
    mirrored = 2 * fit.v - replicates.v
    np.testing.assert_allclose(((lower < mirrored) & (mirrored < upper)).mean(0), 0.9, atol=0.005)
    np.testing.assert_array_equal(fit.bootstrap(3, kind=kind).v, replicates.v[:3])


def test_replicates_with_no_mle_are_counted():
    fit = pdc.fit(pdc.Comparisons.from_orderings([[0, 1]] * 3 + [[1, 0]]))
    with pytest.warns(pdc.ConvergenceWarning, match="no_mle"):
        replicates = fit.bootstrap(500)
    assert stats.binomtest(replicates.failures["no_mle"], 500, 0.75**4 + 0.25**4).pvalue > 0.01
    assert np.isfinite(replicates.std_error.u).all()


@pytest.mark.slow
def test_both_corrections_find_the_same_bias():
    data = small(n=60, count=900, sizes=(3, 5))
    plain, analytic = pdc.fit(data), pdc.fit(data, correct_bias=True)
    assert "correct_bias" in str(plain)
    assert "correct_bias" not in str(analytic) + str(pdc.fit(small()))
    replicates = plain.bootstrap(2000)
    error = replicates.std_error.v / np.sqrt(2000)
    assert replicates.bias.v[0] > 20 * error[0]
    assert (np.abs(plain.v - analytic.v_corrected - replicates.bias.v) < 4 * error).all()
    by_bootstrap = pdc.fit(data, correct_bias="bootstrap").coefficients["corrected"]
    np.testing.assert_allclose(by_bootstrap, plain.v - plain.bootstrap(200).bias.v)


def test_influence_tracks_leaving_one_out():
    fit = pdc.fit(small())
    refits = [
        pdc.fit(pdc.Comparisons.from_padded(ITEMS, X, weights=np.arange(200) != e))
        for e in range(60)
    ]
    changes = np.array([[fit.v[0] - each.v[0], fit.u[3] - each.u[3]] for each in refits]).T
    for found, actual in zip((fit.influence("x1"), fit.influence(item=3)), changes, strict=True):
        assert np.linalg.norm(found[:60] - actual) < 0.08 * np.linalg.norm(actual)
    np.testing.assert_allclose(
        fit.influence(function=lambda p: 2 * p.v[0]), 2 * fit.influence("x1")
    )

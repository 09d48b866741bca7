import dataclasses

import numpy as np
import pytest
from scipy.interpolate import BSpline

import plusdc_jax as pdc
from plusdc_jax.formulas import transforms
from plusdc_jax.formulas.formula import describe
from plusdc_jax.readers.upcoming import read_upcoming
from tests.support import long_table

TABLE = long_table()
TABLE["kind"] = np.array(["clay", "grass", "hard"])[TABLE.index % 3]
TABLE["lane no."] = TABLE.index % 4


def matrix(formula):
    return pdc.read_rankings(TABLE, covariates=formula).covariates


def test_terms_have_their_textbook_values():
    x, kind = TABLE["x1"].to_numpy(), TABLE["kind"].to_numpy()
    np.testing.assert_array_equal(matrix("kind"), np.c_[kind == "grass", kind == "hard"])
    np.testing.assert_array_equal(matrix("0 + kind"), matrix("kind"))
    np.testing.assert_allclose(matrix("x1:x2 + I(X1**2)"), np.c_[x * TABLE["x2"], x**2])
    np.testing.assert_allclose(
        matrix("gaussian(x1, [0, 1], 0.5)"), np.exp(-0.5 * np.c_[x, x - 1] ** 2)
    )
    np.testing.assert_allclose(
        matrix("by(x1, kind, base='hard')"), np.c_[x * (kind == "clay"), x * (kind == "grass")]
    )
    knots = np.r_[[x.min()] * 4, np.median(x), [x.max()] * 4]
    np.testing.assert_allclose(
        matrix("bs(x1, df=4)"), BSpline.design_matrix(x, knots, 3).toarray()[:, 1:], atol=1e-12
    )


@pytest.mark.parametrize(
    "formula",
    [
        "scale(x1) + center(x2) + kind",
        "bs(x1, df=5) + cr(x2, df=3) + poly(x2, 2)",
        "C(`lane no.`) + x1:C(kind, contr.treatment(base='hard'))",
        "by(x1, `lane no.`) + I(x2 > 0) + np.log(abs(x1)) + C(kind, contr.sum)",
    ],
)
def test_scaling_and_levels_are_remembered(formula):
    data = pdc.read_rankings(TABLE, covariates=formula)
    new = read_upcoming(TABLE.iloc[[7, 8]].drop(columns="rank"), data)
    np.testing.assert_allclose(new.covariates, data.covariates[7:9], atol=1e-14)


@pytest.mark.parametrize(
    "formula", ["kind", "C(`lane no.`)", "by(x1, `lane no.`)", "by(kind, x2 > 0)"]
)
def test_new_data_beyond_the_old_is_refused(formula):
    new = TABLE.head(2).assign(**{"kind": "ice", "lane no.": 9, "x1": 50.0})
    with pytest.raises(pdc.InputError, match=r"ice|9"):
        read_upcoming(new, pdc.read_rankings(TABLE, covariates=formula))


@pytest.mark.parametrize(
    "formula",
    [
        "open('x')",
        "I(x1.sum())",
        "np.load('x')",
        "I(x1.T)",
        "I(x1[0])",
        "I([a for a in x1])",
        "{(lambda: x1)()}",
        "I(x1 + 9**9**9)",
        "I('a' * 1000)",
        "Q('x1')",
    ],
)
def test_only_the_listed_functions_run(formula):
    with pytest.raises(pdc.InputError, match=r"cannot (call|use)"):
        matrix(formula)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("x1 + knd", "Did you mean 'kind'"),
        ("rank ~ x1", "no ~"),
        ("x1 +* (", "cannot be read"),
        ("log(x1)", r"row \d+: 'log\(x1\)' is nan"),
        ("log(kind)", "hold text"),
        ("bs(x1, df=1000000000)", "limits are 2,000"),
        ("C(x1):C(x2)", "limits are 2,000"),
        (" * ".join(f"a{k}" for k in range(40)), "over 2,000 terms"),
    ],
)
def test_faulty_formulas(formula, message):
    with pytest.raises(pdc.InputError, match=message):
        matrix(formula)


def test_the_typical_value_is_the_median_of_all_slots():
    """Slots lie in the order of their places, so every other one may be a winner."""
    values = np.c_[np.arange(150_000), np.arange(150_000, 300_000)].ravel().astype(float)
    assert describe(values)["typical"] == 150_000


@pytest.mark.parametrize(
    "inner",
    ["C(`lane no.`)", "C(`lane no.`, contr.sum)", "C(x2 > 0)", "poly(x2, 2)"],
)
def test_by_gives_a_slope_for_each_column(inner):
    own, kind = matrix(inner), TABLE[["kind"]].to_numpy()
    data = pdc.read_rankings(TABLE, covariates=f"by({inner}, kind)")
    expected = np.c_[own * (kind == "grass"), own * (kind == "hard")]
    np.testing.assert_array_equal(data.covariates, expected)
    np.testing.assert_allclose(read_upcoming(TABLE.iloc[7:9], data).covariates, expected[7:9])


def test_by_takes_text_as_categories():
    data = pdc.read_rankings(TABLE, covariates="by(kind, `lane no.`)")
    np.testing.assert_array_equal(data.covariates, matrix("by(C(kind), `lane no.`)"))
    assert data.covariate_names[1].endswith("[1, hard]")


@pytest.mark.parametrize("formula", ["scale(C({}))", "I(C({}) * x1)", "log1p(I(C({})))"])
def test_categories_are_not_taken_as_numbers(formula):
    with pytest.raises(pdc.InputError, match="gives categories"):
        matrix(formula.format("`lane no.`"))


def test_categories_that_an_earlier_release_fitted_as_numbers_stay_so():
    table = TABLE.assign(zone=TABLE["lane no."])
    data = pdc.read_rankings(table, covariates="by(zone, kind)")
    calls = {"by(C(`zone`), `kind`)": {"levels": ["clay", "grass", "hard"]}}
    names = [name.replace("zone", "C(zone)") for name in data.covariate_names]
    state = transforms.to_json({"calls": calls, "levels": {}})
    old = dataclasses.replace(data.formula, text="by(C(zone), kind)", names=names, state=state)
    np.testing.assert_array_equal(old.matrix(old.read(data.rows)), data.covariates)


def test_a_spline_is_continued_past_its_range():
    data, x = pdc.read_rankings(TABLE, covariates="bs(x1, df=4)"), TABLE["x1"]
    new = TABLE.head(3).assign(x1=[0.0, 5, -6])
    with pytest.warns(pdc.DataWarning, match=r"2 values beyond that, such as 5 \(.*row 1\)"):
        found = read_upcoming(new, data).covariates
    knots = np.r_[[x.min()] * 4, x.median(), [x.max()] * 4]
    expected = BSpline.design_matrix(new["x1"], knots, 3, extrapolate=True).toarray()[:, 1:]
    np.testing.assert_allclose(found, expected, atol=1e-9)


def test_a_spline_with_a_knot_on_its_boundary_is_continued_without_a_jump():
    data = pdc.read_rankings(TABLE, covariates="bs(maximum(x1, 0.5) + minimum(x1 + 9, 0), df=4)")
    with pytest.warns(pdc.DataWarning, match="continued"):
        found = read_upcoming(TABLE.head(2).assign(x1=[-9, -9 - 1e-9]), data).covariates
    np.testing.assert_allclose(found[0], found[1], atol=1e-7)

"""A row has the same covariates alone, among others, and after its formula is saved."""

import dataclasses
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import plusdc_jax as pdc
from plusdc_jax.formulas.formula import Formula
from plusdc_jax.readers.upcoming import read_upcoming

K = np.arange(24)
TABLE = pd.DataFrame(
    {
        "comparison": K // 3,
        "item": np.array(list("abc"))[(K + K // 3) % 3],
        "rank": K % 3 + 1,
        "x": 2 * np.sin(K**2),
        "w (kg)": 60 + 5 * np.cos(K),
        "w [kg]": 7 + np.sin(3 * K),
        "w__kg_": K**1.5,
        "g": np.array(["clay", "grass", "hard", "clay", "hard"])[K % 5],
        "n": K % 4,
    }
)
CALLS = [
    "scale({})",
    "center({})",
    "poly({}, 2)",
    "bs({}, df=4)",
    "cr({}, df=3, constraints='center')",
    "by({}, g)",
    "by({}, n, base=2)",
    "C(scale({}) > 0)",
    "gaussian(scale({}), [0, 1], 0.5)",
]
FORMULAS = [
    *(" + ".join(map(call.format, ["`w (kg)`", "`w [kg]`", "w__kg_"])) for call in CALLS),
    *(call.format("scale(x) * abs(scale(x)) + center(center(x))") for call in CALLS),
    *(call.format("`w (kg)` / scale(`w [kg]`) / center(`w (kg)`)") for call in CALLS),
    "I(poly(x, 2) * poly(x, 2)) + scale(bs(x, df=4)) + by(bs(x, df=3), g)",
    "by(x, scale(n) > 0) + scale(by(x, g)) + C(n):scale(x) + C(g, contr.sum):center(n)",
    "C(where(center(x) > 0, 'up', 'down')) + g:poly(n, 2)",
]
RELEASE_1 = json.loads((Path(__file__).parent / "formulas-1.json").read_text())


def covariates(formula):
    return pdc.read_rankings(TABLE, covariates=formula).covariates


def standard(name):
    return ((TABLE[name] - TABLE[name].mean()) / TABLE[name].std()).to_numpy()


@pytest.mark.parametrize("formula", FORMULAS)
def test_a_row_is_the_same_alone_among_others_and_saved(formula):
    data = pdc.read_rankings(TABLE, covariates=formula)
    saved = Formula(**json.loads(json.dumps(dataclasses.asdict(data.formula))))
    for like in (data, data.replace(formula=saved)):
        for rows in ([7], [3, 4, 5, 22, 23]):
            new = read_upcoming(TABLE.iloc[rows], like)
            np.testing.assert_allclose(new.covariates, data.covariates[rows], 1e-12, 1e-12)


def test_a_saved_fit_predicts_a_race_alone_as_among_others(tmp_path):
    formula = "I(scale(x) * abs(scale(x))) + scale(`w (kg)`) + scale(`w [kg]`)"
    fit = pdc.fit(pdc.read_rankings(TABLE, covariates=formula), ridge=1, ridge_v=1)
    fit.save(tmp_path / "fit.npz")
    alone = pdc.load(tmp_path / "fit.npz").predict(TABLE.head(3))
    pd.testing.assert_frame_equal(alone, fit.predict(TABLE).head(3), rtol=1e-12)


def test_columns_with_like_names_have_their_own_state():
    a, b, c = map(standard, ["w (kg)", "w [kg]", "w__kg_"])
    np.testing.assert_allclose(covariates(FORMULAS[0]), np.c_[a, b, c])
    product = "I(scale(`w (kg)`) * scale(`w [kg]`) * scale(w__kg_) * scale(`w (kg)`))"
    np.testing.assert_allclose(covariates(product)[:, 0], a * b * c * a)


@pytest.mark.parametrize(
    "formula", ["I(x @ x * x)", "scale(x, center=n)", "gaussian(x, n, 1)", "scale(x, _state=1)"]
)
def test_terms_that_would_mix_rows_are_refused(formula):
    with pytest.raises(pdc.InputError, match=r"cannot use|one setting for all rows"):
        covariates(formula)


@pytest.mark.parametrize("saved", RELEASE_1["sound"], ids=lambda saved: saved["text"])
def test_formulas_of_release_1_keep_their_names_and_values(saved):
    data = pdc.read_rankings(TABLE, covariates=saved["text"])
    assert list(data.covariate_names) == saved["names"]
    new = read_upcoming(TABLE.head(3), data.replace(formula=Formula(**saved)))
    np.testing.assert_allclose(new.covariates, data.covariates[:3], 1e-12, 1e-12)


@pytest.mark.parametrize("saved", RELEASE_1["faulty"], ids=lambda saved: saved["text"])
def test_state_that_release_1_lost_is_refused(saved):
    data = pdc.read_rankings(TABLE, covariates=saved["text"])
    with pytest.raises(pdc.InputError, match="Refit"):
        read_upcoming(TABLE, data.replace(formula=Formula(**saved)))

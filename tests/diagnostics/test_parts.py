"""Existence with teams and under the models of ties, against where a vanishing ridge leads."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

import plusdc_jax as pdc
from plusdc_jax.core.parts.priors import Prior
from plusdc_jax.core.solvers.newton import newton
from plusdc_jax.estimation.models import Model
from plusdc_jax.estimation.options import Options

pytestmark = pytest.mark.filterwarnings("ignore::plusdc_jax.DataWarning")


def random_table(seed, teams):
    rng, rows = np.random.default_rng(seed), []
    for game in range(rng.integers(2, 12)):
        sides = rng.integers(3, size=4) if teams else np.arange(rng.integers(2, 5))
        places, x = rng.integers(4, size=4), rng.integers(-1, 2, 4)
        rows += [
            (game, item, side, places[side] + 1, x[item])
            for item, side in zip(rng.permutation(4), sides, strict=False)
        ]
    return pd.DataFrame(rows, columns=["comparison", "item", "team", "rank", "x"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ties", "team"),
    [("breslow", "team"), ("exact", None), ("davidson", None), ("davidson", "team")],
)
def test_verdicts(ties, team):
    verdicts = []
    for seed in range(40):
        data = pdc.read_rankings(random_table(seed, team), covariates="x", ties=ties, team=team)
        exists = pdc.check(data).mle_exists
        verdicts.append(exists)
        assert exists == has_maximum(data), seed
    assert 0.1 < np.mean(verdicts) < 0.9


def has_maximum(data):
    """Then the information stays away from singular as a ridge on all unknowns fades."""
    model = Model(data, Options())
    unknowns = np.zeros(model.size)
    for ridge in (1e-2, 1e-5, 1e-8):
        posterior = dataclasses.replace(model.posterior, prior=Prior(np.full(model.size, ridge)))
        unknowns = newton(posterior, unknowns, 1e-8, 200).unknowns
    return np.linalg.eigvalsh(posterior.at(unknowns).matrix())[int(bool(model.centred))] > 1e-5


def test_every_match_drawn():
    table = {"a": [*"ABC"], "b": [*"BCA"], "won": ["draw"] * 3}
    data = pdc.read_matches(table, items=("a", "b"), winner="won", draws="davidson")
    with pytest.raises(pdc.NoMLEError, match="tie of 2 would be infinite"):
        pdc.fit(data, utilities="random", sd={"utilities": 1})
    assert np.isfinite(pdc.fit(data, firth=True).log_delta[2])


def test_members_who_are_never_seen_apart():
    table = {"a1": [*"AC"], "a2": [*"BD"], "b1": [*"CA"], "b2": [*"EB"]}
    report = pdc.check(pdc.read_matches(table, items=("a1+a2", "b1+b2")))
    assert not report.identifiable
    assert report.problems[0].items == ("A", "B")

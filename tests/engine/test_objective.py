"""`objective`: the whole model in JAX, against the references and against the host's fit."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from jax.flatten_util import ravel_pytree
from scipy import stats

import plusdc_jax as pdc
from plusdc_jax import core
from plusdc_jax.core.compiling import jit
from tests.estimation.test_parts import football
from tests.support import INPUTS, assert_matches, public, read_input, reference
from tests.test_derived import mix

pytestmark = [
    pytest.mark.usefixtures("x64"),
    pytest.mark.filterwarnings("ignore::plusdc_jax.DataWarning"),
]


def drivers():
    expected = reference("f1_two_sets")["given"]
    columns = {"comparison": "race", "item": "driver", "rank": "position"}
    data = pdc.read_rankings(
        public("f1/f1_2014_2024.csv"), covariates="log(grid) + (1|team)", **columns
    )
    sd = {"utilities": expected["sd"]["driver"], "team": expected["sd"]["team"]}
    return data, {"utilities": "random", "sd": sd}, expected


def doubles():
    path = INPUTS / "reported" / "doubles.csv"
    data = pdc.read_matches(path, items=("a1+a2", "b1+b2"), scores=("sa", "sb"))
    return data, {}, reference("reported")["cases"]["doubles"]


def drifting():
    expected = reference("drifting")
    latest = {team: [*days.values()][-1] for team, days in expected["u"].items()}
    for at, key in enumerate(("u", "u_std_error")):
        expected[key] = {team: pair[at] for team, pair in latest.items()}
    model = {"time": "day", "drift": 0.1, "sd": {"utilities": 1.0}}
    return read_input("drifting", "x"), model, expected


def tied(ties):
    return lambda: (read_input("tied_groups", "x", ties=ties), {}, reference("exact_ties")[ties])


REFERENCES = {
    "sets": drivers,
    "teams": doubles,
    "drift": drifting,
    "draws": lambda: (football(draws="davidson"), {}, reference("football_davidson")),
    "exact": tied("exact"),
    "davidson": tied("davidson"),
}


@pytest.mark.parametrize("part", REFERENCES)
def test_autodiff_agrees_with_the_references(part):
    """Its gradient leaves no Newton step at their estimates, and its Hessian has their errors."""
    data, model, expected = REFERENCES[part]()
    objective, params = pdc.objective(data, **model), pdc.fit(data, **model).params
    params = params._replace(u=np.array([expected["u"][str(each)] for each in data.labels]))
    flat, unflatten = ravel_pytree(params)

    @jit()
    def bend(direction):
        def value(flat):
            likelihood = objective.log_likelihood(unflatten(flat))
            return likelihood + objective.log_prior(unflatten(flat)), likelihood

        return jax.jvp(jax.grad(value, has_aux=True), (flat,), (direction,))

    (gradient, value), _ = bend(flat)
    hessian = np.array([bend(unit)[1][0] for unit in np.eye(len(flat))])
    covariance = np.linalg.pinv(-hessian, 1e-10)
    assert np.abs(covariance @ np.asarray(gradient)).max() < 2e-6
    if "log_likelihood" in expected:
        assert value == pytest.approx(expected["log_likelihood"], abs=1e-4)
    errors = unflatten(np.sqrt(covariance.diagonal()))
    for name, labels in (("u", data.labels), ("v", data.covariate_names)):
        if f"{name}_std_error" in expected:
            assert_matches(labels, getattr(errors, name), expected[f"{name}_std_error"])


def every_part(seed=15, **changes):
    case = mix(seed)
    data, model = case.read(case.table), case.model | {"time": "day"} | changes
    return data, model, pdc.objective(data, **model)


def assert_close(found, expected, atol):
    assert jax.tree.structure(found) == jax.tree.structure(expected)
    np.testing.assert_allclose(ravel_pytree(found)[0], ravel_pytree(expected)[0], atol=atol)


def saturating(v, x):
    return v["height"] * jnp.tanh(v["rate"] * x[0])


def check_gradients(objective, inputs, tolerance):
    """Gives the estimates too, which saves compiling `solve` again."""

    @jit()
    @functools.partial(jax.value_and_grad, has_aux=True)
    def summary(inputs):
        solution = objective.replace(**inputs).solve()
        flat = ravel_pytree(solution.params)[0]
        return flat @ np.cos(np.arange(len(flat))) + 0.01 * solution.log_likelihood, solution.params

    ((_, params), gradient), rng = summary(inputs), np.random.default_rng(0)
    for name, value in inputs.items():
        flat, unflatten = ravel_pytree(value)
        step = 1e-3 * np.asarray(flat) * rng.normal(size=len(flat))
        up, down = (summary(inputs | {name: unflatten(flat + h)})[0][0] for h in (step, -step))
        found = ravel_pytree(gradient[name])[0] @ step
        assert found == pytest.approx(float(up - down) / 2, rel=tolerance), name
    return params


def arrays(**values):
    return jax.tree.map(jnp.asarray, jax.tree.map(np.asarray, values))


def test_every_part_together_solves_as_fit_does():
    data, model, objective = every_part()
    solution, fit = objective.solve(), pdc.fit(data, **model)
    assert solution.status == core.Status.CONVERGED
    assert_close(solution.params, fit.params, 1e-6)
    assert solution.log_likelihood == pytest.approx(fit.log_likelihood, abs=1e-5)
    np.testing.assert_array_equal(fit.params.u, fit.u)
    earlier = fit.history[fit.history.duplicated("item", keep="last")]
    np.testing.assert_array_equal(fit.params.past, earlier["utility"])


@pytest.mark.slow
@pytest.mark.parametrize("seed", [15, 5])
def test_gradients_through_solve_match_differences(seed):
    data, model, objective = every_part(seed, tol=1e-12)
    inputs = arrays(sd=model["sd"], drift=0.2, weights=data.weights, covariates=data.covariates)
    check_gradients(objective, inputs, 1e-4)


@pytest.mark.slow
def test_gradients_through_a_ridge_and_a_nonlinear_score():
    data = read_input("tied_groups", "x", ties="davidson")
    start = {"height": 1.0, "rate": 0.5}
    objective = pdc.objective(data, score=saturating, init=start, tol=1e-11)
    check_gradients(objective, arrays(ridge=0.5, ridge_v=0.3, covariates=data.covariates), 1e-4)


@pytest.mark.slow
def test_estimated_sds_and_their_gradients():
    data, expected = read_input("drifting", "x"), reference("drifting")["estimated_reml"]
    objective = pdc.objective(data, time="day", drift="auto", tol=1e-11)
    params = check_gradients(objective, arrays(weights=data.weights), 5e-3)
    found = params.sd["utilities"], params.drift, params.v[0]
    assert found == pytest.approx((expected["sd"], expected["drift"], expected["v"]["x"]), abs=1e-4)


@pytest.mark.slow
def test_float32_under_vmap():
    data, model, objective = every_part()
    single = objective.replace(covariates=data.covariates.astype(np.float32))
    solve = jit()(jax.vmap(lambda drift: single.replace(drift=drift).solve()))
    solutions = solve(np.array([0.05, 0.5]))
    assert solutions.params.u.dtype == jnp.float32
    assert not solutions.status.any()
    for at, drift in enumerate((0.05, 0.5)):
        own = jax.tree.map(lambda leaf, at=at: leaf[at], solutions.params)
        assert_close(own, pdc.fit(data, **model | {"drift": drift}).params, 1e-3)
        assert single.log_likelihood(own).dtype == single.log_prior(own).dtype == jnp.float32


def test_the_prior_is_a_density():
    data, model, objective = every_part()
    fit = pdc.fit(data, **model)
    paths = fit.history.groupby("item")
    steps = (paths["utility"].diff() / np.sqrt(paths["time"].diff())).dropna()
    expected = (
        stats.norm.logpdf(paths["utility"].first(), scale=0.7).sum()
        + stats.norm.logpdf(fit.effects["rider"]["effect"], scale=0.4).sum()
        + stats.norm.logpdf(steps, scale=0.3).sum()
        - np.log(paths["time"].diff().dropna()).sum() / 2
    )
    assert objective.replace(drift=0.3).log_prior(fit.params) == pytest.approx(expected)


@pytest.mark.slow
@pytest.mark.parametrize("ties", ["davidson", "exact"])
def test_samples_have_the_chances_of_the_likelihood(ties):
    count = 6000
    orders = [[{"a", "b"}, "c", "d"], [{"a", "b"}, "c"]] * count
    data = pdc.Comparisons.from_orderings(orders, ties=ties)
    objective, u = pdc.objective(data), np.array([0.5, -0.4, 0.0, 1.0])
    params = objective.zeros()._replace(u=u)
    drawn = objective.sample(jax.random.key(0), params)
    places, total = np.asarray(drawn.places).reshape(count, 7), 0
    for own in (places[:, :4], np.pad(places[:, 4:], ((0, 0), (0, 1)), constant_values=-1)):
        results, seen = np.unique(own, axis=0, return_counts=True)
        logs = np.asarray(core.log_prob(u, results, ties, {2: 0.0}))
        assert stats.chisquare(seen, count * np.exp(logs), sum_check=False).pvalue > 1e-3
        total += seen @ logs
    assert drawn.log_likelihood(params) == pytest.approx(total)


@pytest.mark.slow
def test_a_batch_on_the_device_agrees_with_fit():
    table = pd.read_csv(INPUTS / "drifting.csv")
    columns = {"comparison": "game", "item": "team", "rank": "place", "covariates": "x"}
    parts = table, table[table["game"] != table["game"].iloc[5]], table.assign(x=-table["place"])
    sets = [pdc.read_rankings(each, **columns) for each in parts]
    model = {"time": "day", "drift": "auto", "errors": True}
    with pytest.warns(pdc.ConvergenceWarning, match="1 no_mle"):
        device, host = (pdc.fit_batch(sets, width=width, **model) for width in (2, None))
    fit = pdc.fit(sets[1], time="day", drift="auto")
    for batch in (device, host):
        assert batch.status.tolist() == ["converged", "converged", "no_mle"]
        assert [batch.sd["utilities"][1], batch.drift[1]] == pytest.approx(
            [*fit.scales.values()], 1e-4
        )
        for name in ("u", "v", "u_std_error", "v_std_error"):
            np.testing.assert_allclose(getattr(batch, name)[1], getattr(fit, name), atol=1e-4)


@pytest.mark.slow
def test_the_device_knows_when_there_is_no_maximum():
    from tests.diagnostics.test_parts import random_table

    tables = (random_table(seed, "team") for seed in range(60))
    sets = [pdc.read_rankings(t, covariates="x", ties="breslow", team="team") for t in tables]
    sets = [each for each in sets if each.has_level and each.sides.sizes.max() == 3]
    sets = [each for each in sets if each.sides.tied.any()]
    with pytest.warns(pdc.ConvergenceWarning):
        found = pdc.fit_batch(sets, width=1).status
    assert found.tolist() == ["converged" if pdc.check(s).mle_exists else "no_mle" for s in sets]
    assert 5 < (found == "converged").sum() < len(sets) - 5


def test_mistakes_are_named():
    data, _, objective = every_part(sd={"rider": 0.4})
    with pytest.raises(ValueError, match="no sd named 'ridr'"):
        objective.replace(sd={"ridr": 1.0})
    with pytest.raises(ValueError, match=r"weights must have shape \[70\]"):
        objective.replace(weights=np.ones(3))
    with pytest.raises(ValueError, match=r"params.effects\['rider'\] must have shape \[3\]"):
        objective.log_likelihood(core.Params(np.zeros(6), np.zeros(1)))
    with pytest.raises(ValueError, match="needs the sd of 'utilities'"):
        objective.log_prior(objective.zeros()._replace(sd={}))
    with pytest.raises(pdc.InputError, match="host alone"):
        pdc.objective(data, firth=True)

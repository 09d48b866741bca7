import numpy as np
import pytest

import plusdc_jax as pdc
from plusdc_jax.studies.spec.config import as_study

NORMAL = {"kind": "normal", "scale": 0.7}
PARTS = {
    "sets": {"jockey": {"levels": 30, "sd": "s"}},
    "times": 6,
    "drift": 0.3,
    "delta": {"2": 0.4},
    "team_size": 2,
}


def config(methods, replicates=30, edges=1500, **truth):
    return {
        "n": [40],
        "replicates": replicates,
        "inference": True,
        "truth": {"v": [0.5], "u": NORMAL} | truth,
        "design": {"kind": "nurhm", "sizes": [4], "edges": edges},
        "method": [{"name": f"method {at}"} | each for at, each in enumerate(methods)],
    } | ({"sweep": {"s": [0.4]}} if "sets" in truth else {})


def measures(results):
    return results.performance.set_index(["target", "measure"])["value"]


@pytest.mark.slow
def test_random_utilities_find_their_sd_and_cover():
    found = measures(pdc.run_study(config([{"utilities": "random"}], 80, 120), progress=False))
    assert found["sd_utilities", "mean"] == pytest.approx(0.7, rel=0.07)
    assert found["u", "coverage"] == pytest.approx(0.95, abs=0.025)


@pytest.mark.slow
def test_a_truth_with_every_part_is_recovered_from_the_simulated_table():
    study = config([{"sets": True, "drift": "auto", "ties": "davidson", "top": 1}], **PARTS)
    found = measures(results := pdc.run_study(study, progress=False))
    means = [found[name, "mean"] for name in ("sd_utilities", "sd_jockey", "drift", "log_delta2")]
    np.testing.assert_allclose(means, [0.7, 0.4, 0.3, np.log(0.4)], rtol=0.12)
    assert found["u", "coverage"] == pytest.approx(0.95, abs=0.03)

    table, truth = pdc.studies.simulate(study, replicate=1)
    data = pdc.read_rankings(table, team="team", covariates="x1 + (1|jockey)", ties="davidson")
    error = np.abs(pdc.fit(data, time="time", drift="auto").u - truth.u).max()
    assert error == pytest.approx(results.replicates["u_error"][1], abs=1e-4)


@pytest.mark.parametrize(
    ("method", "truth", "message"),
    [
        ({"drift": 0.1}, {}, "truth with times"),
        ({"sd": {"utilities": 1}}, {}, "no random set"),
        ({"firth": True, "utilities": "random"}, {}, "only one of the two"),
        ({"breaking": "full"}, {"team_size": 2}, "breaking"),
        ({}, {"team_size": 4}, "no two sides"),
        ({}, {"delta": {"5": 0.3}}, "more sides"),
        ({}, {"sets": {"x1": {"levels": 3, "sd": "s"}}}, "named as a covariate"),
        ({}, {"drift": 0.1}, "several times"),
        ({}, {"delta": {"1": 0.5}}, "size in delta"),
    ],
)
def test_impossible_parts_are_named_before_any_work(method, truth, message):
    with pytest.raises(pdc.InputError, match=message):
        pdc.studies.dry_run(as_study(config([method], **truth)))

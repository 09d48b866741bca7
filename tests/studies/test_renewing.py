import dataclasses

import jax.numpy as jnp
import numpy as np
import pytest

import plusdc_jax as pdc
from plusdc_jax.studies import NURHM, Method, Study, Truth, dry_run, simulate
from plusdc_jax.studies.running.chunks import Chunk, Runner
from plusdc_jax.studies.store.describing import describe

SCALE = {"now": 1.0}


@dataclasses.dataclass
class Own:
    """It cannot be hashed."""

    function: object

    def __call__(self, *arguments):
        return self.function(*arguments)


def ring(key, n):
    return (jnp.arange(int(20 * SCALE["now"]))[:, None] + jnp.arange(2)) % n


def constant(drawn):
    return drawn.truth._replace(v=jnp.full(1, SCALE["now"]))


def programs(study):
    return [Runner(study, 2**30, 1).program_of(Chunk(0, 0, 1))[0] for _ in range(2)]


PLAIN = Study(NURHM([2], edges=40), n=4, replicates=1)
U = Own(lambda key, n: SCALE["now"] * jnp.arange(n))
X = Own(lambda key, shape: jnp.full(shape, SCALE["now"]))
STATISTICS = Own(lambda replicate: {"scale": SCALE["now"]})


@pytest.mark.parametrize(
    "own",
    [
        {},
        {"truth": Truth(u=U)},
        {"truth": Truth(covariates=X)},
        {"truth": Truth(jnp.ones(3), score=Own(jnp.dot), n_covariates=3)},
        {"designs": Own(ring)},
        {"methods": [Method("own", function=Own(constant))]},
        {"statistics": STATISTICS},
    ],
)
def test_only_a_study_with_a_function_gets_a_new_program(own):
    study = dataclasses.replace(PLAIN, **own)
    assert len(set(programs(study))) == 1 + bool(own)
    assert describe(Runner(study, 2**30, 1).study) == describe(study)


@pytest.mark.slow
def test_a_run_sees_the_globals_as_they_are_now(monkeypatch):
    truth = Truth(np.ones(1), U, X, Own(jnp.dot), 1)
    methods = [Method("own", function=Own(constant))]
    study = Study(Own(ring), 4, 1, truth=truth, methods=methods, statistics=STATISTICS)
    for scale in (1.0, 2.0):
        monkeypatch.setitem(SCALE, "now", scale)
        row = pdc.run_study(study, progress=False).replicates.iloc[0]
        assert (row["scale"], row["edges"]) == (scale, 20 * scale)
        table, params = simulate(study)
        np.testing.assert_allclose([table["x1"][0], np.diff(params.u)[0]], scale)


def test_very_many_replicates_are_planned_or_refused_at_once():
    assert dry_run(dataclasses.replace(PLAIN, replicates=10**8)).cells["fits"][0] == 10**8
    with pytest.raises(pdc.InputError, match="Lower it to 100,000,000"):
        dry_run(dataclasses.replace(PLAIN, replicates=10**9))

"""The second sampler: other data than the first's, from the same distribution."""

import dataclasses
import itertools
import json
import math
import shutil
from collections import Counter

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import plusdc_jax as pdc
from plusdc_jax.core.compiling import jit
from plusdc_jax.core.keys import cheap, normal
from plusdc_jax.runtime.parallel import settings
from plusdc_jax.studies import HSBM, NURHM, Distribution, Study, Truth, simulate
from plusdc_jax.studies.drawing.cells import cells, draw
from plusdc_jax.studies.running import chunks
from plusdc_jax.studies.spec.config import as_study
from tests.support import ROOT, compilations, ordering_probabilities, reference

BLOCKS = HSBM(3, 30_000, blocks=[3, 4], within=[1, 2], between=3)
MIXED = NURHM([2, 3, 4], counts=[5000, 10_000, 15_000])
STUDY = Study([BLOCKS, MIXED], 7, sampler=2)


def splitmix(seed, count):
    """As its authors give it."""
    for _ in range(count):
        z = seed = (seed + 0x9E3779B97F4A7C15) % 2**64
        z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
        yield z ^ z >> 31


def test_the_generator_and_its_normal_numbers():
    @jax.jit
    def numbers(key):
        key = cheap(key)
        keys = [key, *jax.random.split(key), *(jax.random.fold_in(key, k) for k in (0, 1))]
        return jax.random.bits(key, (5,), "uint64"), [normal(k, (200_000,)) for k in keys]

    with settings():
        bits, z = jax.device_get(numbers(jax.random.key(1234567)))
    assert bits.tolist() == list(splitmix(1234567, 5))
    assert stats.kstest(np.ravel(z), "norm").pvalue > 0.001
    assert (
        stats.binomtest(int((np.abs(z) > 3.5).sum()), 10**6, 2 * stats.norm.sf(3.5)).pvalue > 0.001
    )
    assert np.abs(np.corrcoef([*z, np.roll(z[0], 1)]) - np.eye(6)).max() < 0.01


def assert_distribution(seen, chances):
    assert seen.keys() <= chances.keys()
    expected = sum(seen.values()) * np.array([*chances.values()])
    assert stats.chisquare([seen[each] for each in chances], expected).pvalue > 0.001


def rankings(table):
    return table.groupby("comparison")["item"].agg(tuple)


@pytest.mark.slow
@pytest.mark.parametrize("design", ["hsbm", "nurhm"])
def test_each_ranking_comes_as_often_as_it_should(design):
    truth = Truth(v=[], u=np.linspace(-0.8, 0.8, 7))
    table, (u, _) = simulate(dataclasses.replace(STUDY, truth=truth), design=design)
    if design == "hsbm":
        kinds = {
            e: (max(e) < 3) + 2 * (min(e) >= 3) or 3 for e in itertools.combinations(range(7), 3)
        }
        edges = {e: kind / 6 / [*kinds.values()].count(kind) for e, kind in kinds.items()}
    else:
        sets = [e for size in (2, 3, 4) for e in itertools.combinations(range(7), size)]
        edges = {e: (len(e) - 1) / 6 / math.comb(7, len(e)) for e in sets}
        assert Counter(map(len, rankings(table))) == {2: 5000, 3: 10_000, 4: 15_000}
    chances = {
        tuple(edge[at] for at in order): share * chance
        for edge, share in edges.items()
        for order, chance in ordering_probabilities(u[list(edge)]).items()
    }
    assert_distribution(Counter(rankings(table)), chances)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("size", "law"),
    [(4, Distribution("normal", 2, correlation=0.5)), (11, Distribution("t", df=5))],
)
def test_covariates_by_place_are_those_of_the_first_sampler(size, law):
    study = Study(NURHM([size], edges=10_000), 20, truth=Truth(v=[1, -0.5], covariates=law))
    first, second = (simulate(dataclasses.replace(study, sampler=k))[0] for k in (1, 2))
    assert (second.groupby("comparison")["item"].nunique() == size).all()
    for place, column in itertools.product((1, 2, size), ("x1", "x2", "x1 * x2")):
        samples = [each[each["rank"] == place].eval(column) for each in (first, second)]
        assert 0.0005 < stats.ks_2samp(*samples).pvalue < 1


def test_the_data_depend_on_neither_the_other_designs_nor_the_device():
    def drawn(study, merged=False):
        cell = cells(study)[0]
        shape = dataclasses.replace(cell.shape, merged=merged)
        program = jit("truth", "shape", "dtype")(draw)
        (tiles,) = program(study.truth, shape, cell.values, np.uint32(1), "float64")[1].buckets
        items = np.asarray(tiles.items).transpose(0, 2, 1).reshape(-1, shape.size)
        x = np.asarray(tiles.covariates).transpose(0, 3, 2, 1).reshape(*items.shape, 3)
        return shape.size, items[items >= 0], x[items >= 0]

    both = Study([NURHM([3], edges=5000), NURHM([4], edges=900, name="other")], 7, sampler=2)
    with settings():
        alone = drawn(dataclasses.replace(both, designs=both.designs[:1]))
        for size, items, x in (drawn(both), drawn(both, merged=True)):
            assert (alone[0], size) == (3, 4)
            np.testing.assert_array_equal(items, alone[1])
            np.testing.assert_allclose(x, alone[2], atol=1e-5)
    # What a seed draws is part of the study format.
    assert alone[1][-9:].tolist() == [4, 1, 3, 6, 5, 1, 0, 1, 5]
    np.testing.assert_allclose(alone[2][-1], [-0.284088, -0.537646, 1.075118], atol=1e-5)


def test_other_cells_are_drawn_as_before():
    truths = [Truth(noise="normal"), Truth(confounding=0.3), Truth(u=lambda key, n: np.arange(n))]
    studies = [dataclasses.replace(STUDY, truth=truth) for truth in truths]
    designs = [NURHM([3], edges=99, activity=1), NURHM([2], probabilities=[0.5]), NURHM([17], 9)]
    studies += [Study(design, 20, sampler=2) for design in designs]
    assert not any(cell.shape.by_rows for study in studies for cell in cells(study))


@pytest.mark.parametrize("sampler", [0, 3, True, "2", 2.0])
def test_there_are_two_samplers(sampler):
    with pytest.raises(pdc.InputError, match="sampler must be 1 or 2"):
        Study(MIXED, 7, sampler=sampler)


@pytest.mark.slow
def test_the_papers_grid_has_one_program_and_the_errors_of_a_separate_sampler(tmp_path):
    study = dataclasses.replace(as_study(ROOT / "configs/paper.toml"), n=[200], replicates=150)
    assert pdc.studies.dry_run(ROOT / "configs/paper.toml").programs == 1
    with compilations() as seen:
        results = pdc.run_study(study, tmp_path, progress=False)
    assert len(seen) <= 2  # With the fingerprint's.
    for cell in results.summary.to_dict("records"):
        other = reference("consistency")[cell["design"]]["200"]
        for name in ("u_error", "v_error"):
            error = np.hypot(cell[f"{name}_mc_error"], other[f"{name}_sd"] / np.sqrt(300))
            assert abs(cell[f"{name}_mean"] - other[f"{name}_mean"]) < 3 * error

    table, (u, v) = simulate(study, design="hsbm", replicate=7)
    fit = pdc.fit(pdc.read_rankings(table, covariates="x1 + x2 + x3"))
    row = results.replicates.query("design == 'hsbm' and replicate == 7").iloc[0]
    errors = np.abs(fit.u - u[np.array(fit.data.labels, int)]).max(), np.abs(fit.v - v).max()
    np.testing.assert_allclose([row["u_error"], row["v_error"]], errors, atol=1e-6)

    assert json.loads((tmp_path / "manifest.json").read_text())["config"]["sampler"] == 2
    with pytest.raises(pdc.InputError, match="differs in sampler"):
        pdc.run_study(dataclasses.replace(study, sampler=1), tmp_path, progress=False)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::plusdc_jax.ConvergenceWarning")
def test_a_study_that_is_not_well_linked_after_all_gets_the_whole_solver(monkeypatch):
    truth = Truth(v=[], u=Distribution("uniform", 25))
    study = Study(NURHM([2], edges=500), 20, 6, truth=truth, sampler=2)
    hopeful = pdc.run_study(study, progress=False).replicates
    monkeypatch.setattr(chunks, "_DENSE", np.inf)
    patient = pdc.run_study(study, progress=False).replicates
    assert patient["iterations"].max() > 100
    assert hopeful.equals(patient)


@pytest.mark.slow
def test_the_stored_study_still_opens_and_draws_the_same(tmp_path):
    design = NURHM([2, 3], edges="30 * n")
    stored, study = ROOT / "tests/stored/study-3", Study(design, [10, 14], 4, sampler=2)
    before = pd.read_csv(stored / "replicates.csv").drop(columns="iterations")
    shutil.copytree(stored, tmp_path, dirs_exist_ok=True)
    extended, fresh = (pdc.run_study(study, out, progress=False) for out in (tmp_path, None))
    assert len(extended.replicates) == 8
    for results in (pdc.studies.load(stored), extended, fresh):
        rows = results.replicates.query("replicate < 3").reset_index(drop=True)
        pd.testing.assert_frame_equal(rows[before.columns], before, atol=1e-5, check_dtype=False)

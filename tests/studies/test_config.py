import pytest

import plusdc_jax as pdc
from plusdc_jax.studies.drawing.cells import cells
from plusdc_jax.studies.spec.config import PAPER_DESIGNS, as_study
from plusdc_jax.studies.store.describing import describe
from tests.support import ROOT, reference

PAPER = (ROOT / "configs" / "paper.toml").read_text()


def test_the_papers_grid():
    study = as_study(ROOT / "configs" / "paper.toml")
    assert study.replicates * len(cells(study)) == 3000
    assert len({cell.shape for cell in cells(study)}) == 1
    for cell in cells(study):
        by_formula = PAPER_DESIGNS[cell.design].plan(cell.n)
        assert (
            cell.values.classes.edges
            == by_formula.edges
            == reference("consistency")[cell.design][str(cell.n)]["edges"]
        )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("replicates", "replicats", "Did you mean 'replicates'"),
        ("replicates = 300", "replicates = 2.5", "replicates must be a whole number"),
        ("seed = 0", "tol = 1e-3", r"goes under \[solver\]"),
        ('"float64"', '"double"', "precision cannot be 'double'"),
        ('"accelerated"', '"fast"', "method cannot be"),
        ('"hsbm"', '"sbm"', "number 2.*Did you mean 'hsbm'"),
        ("size = 5", "size = 100", "'hsbm', block 1 has 66 items at n = 200"),
        ("size = 5\n", "", "'size' is missing"),
        ("[200, 400,", "[250, 400,", "no entry for n = 250"),
        ("log(n)", "open(n)", "between.*not allowed"),
        ("scale = 0.5", "scale = -1", "truth.u, scale"),
        ("[1.0, -0.5, 0.0]", '["one"]', "entry of v"),
        ("[truth]", "[truth", "line 7"),
    ],
)
def test_a_wrong_key_or_value_is_named_before_any_work(tmp_path, old, new, message):
    (tmp_path / "c.toml").write_text(PAPER.replace(old, new))
    with pytest.raises(pdc.InputError, match=message):
        pdc.run_study(tmp_path / "c.toml", tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_functions_differ_by_what_they_refer_to():
    def scaled(factor):
        return lambda replicate: {"size": factor * replicate.estimate.v[0]}

    assert describe(scaled(1)) == describe(scaled(1)) != describe(scaled(2))

"""The findings of made-up studies, whose answers are known."""

import itertools
import re

import numpy as np
import pandas as pd
import pytest

import plusdc_jax as pdc
from plusdc_jax.report.findings import findings
from plusdc_jax.studies import Results

NOISE = np.resize([0.9, 1.1], 200)


def study(methods, n=(10, 40), levels=(1,)):
    """Each method is its error as a function of n and the level, and its coverage."""
    cells = [
        pd.DataFrame(
            {
                "design": "nurhm",
                "n": size,
                "c": level,
                "method": name,
                "replicate": range(200),
                "status": "converged",
                "edges": 100,
                "iterations": 5,
                "u_error": error(size, level) * NOISE,
                "v_error": 0.0,
                "v1_covered": 1.0 * (np.arange(200) < 200 * coverage),
            }
        )
        for size, level, (name, (error, coverage)) in itertools.product(n, levels, methods.items())
    ]
    return Results(pd.concat(cells, ignore_index=True))


def found(results):
    return list(findings(results, results.differences()).values())


def root(n, level):
    return n**-0.5


def test_rates_rivals_and_coverage():
    methods = {
        "plain": (root, 0.94),
        "same": (root, 0.95),
        "double": (lambda n, level: 2 * n**-0.5, 0.8),
        "stuck": (lambda n, level: 0.2, 0.95),
    }
    rates, rivals, coverage = found(study(methods))
    assert "falls from 0.316 at n = 10 to 0.158 at n = 40" in rates[0]
    assert "multiplies it by 0.71 (a slope of −0.50" in rates[0]
    assert "no clear change" in rates[3]
    assert "neither “same” nor “plain” is clearly better" in rivals[0]
    assert "“plain” is better in every cell. The error of “double” is 2.00 times" in rivals[1]
    assert (
        "“stuck” is better in 1 of 2 cells (n = 10), and “plain” is better in 1 of 2" in rivals[2]
    )
    assert ["too rarely" in line for line in coverage] == [False, False, True, False]
    assert all(line.endswith("[200 replicates a cell]") for line in rates + rivals + coverage)


def test_many_settings_are_summed_up():
    results = study({"plain": (lambda n, level: n**-level, 0.95)}, levels=(1, 0.5, 0.4, 0.3, 0))
    (rate,) = found(results)[0]
    assert "falls with n in 4 of 5 settings. Doubling n multiplies it by 0.50 to 1.00" in rate
    assert "c = 0." in rate


def test_one_n_has_no_rate():
    assert found(study({"plain": (root, 0.95)}, n=[4]))[0] == [
        "The largest error in u is 0.5. [200 replicates a cell]"
    ]


def test_the_page_of_a_study_in_which_every_fit_failed(tmp_path):
    table = study({"plain": (root, 0.95), "other": (root, 0.95)}).replicates
    table = table.assign(status="no_mle", u_error=np.nan, v_error=np.nan, v1_covered=np.nan)
    pdc.write_report(Results(table), tmp_path / "page.html", title="Nothing")
    page = (tmp_path / "page.html").read_text("utf-8")
    assert "0% of 200 replicates have one" in page
    assert "<h1>Nothing</h1>" in page


@pytest.mark.parametrize("replicates", [1, 200])
def test_a_sweep_of_one_method_leaves_out_what_never_varies(tmp_path, replicates):
    table = study({"mle": (lambda n, level: level, 0.95)}, n=[10], levels=(0.5, 2)).replicates
    pdc.write_report(Results(table[table["replicate"] < replicates]), tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text("utf-8")
    assert re.search(r"runs from 0\.\d+ \(c = 0\.5\) to [\d.]+ \(c = 2\)", page)
    assert "Which method" not in page
    assert "Whether there is an estimate" not in page

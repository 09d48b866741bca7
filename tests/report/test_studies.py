import pytest

import plusdc_jax as pdc
from tests.support import ROOT

NAME = "<b id=x>$a^{$</b>"


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::plusdc_jax.ConvergenceWarning")
def test_a_study_with_methods_and_failures(tmp_path, visit):
    config = {
        "n": [6, 8],
        "replicates": 12,
        "inference": True,
        "truth": {"v": [0.5]},
        "design": {"kind": "nurhm", "name": NAME, "sizes": [3], "edges": 10},
        "method": [{"name": NAME, "utilities": "none"}, {"name": "exact", "ties": "exact"}],
    }
    results = pdc.run_study(config, tmp_path, progress=False)
    page = visit(tmp_path / "report.html", viewport={"width": 360, "height": 700})
    assert page.locator("#x").count() == 0
    assert NAME in page.text_content("#design")
    assert NAME in page.locator("#figures svg text").all_text_contents()
    bias = results.performance.query("target == 'v1' and measure == 'bias'").iloc[0]
    assert f"{bias['value']:.4f} ± {bias['mc_error']:.4f}" in page.text_content("#measures")
    assert f"{(results.replicates['status'] != 'converged').sum()} fits" in page.text_content(
        "#warnings"
    )
    assert "no mle" in page.text_content("#failures")
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    assert "No. At worst" in page.text_content("#findings")
    heights = "all => all.map(each => each.getBoundingClientRect().height)"
    flat = "#figures svg text:not([transform*='-90'])"
    assert min(page.eval_on_selector_all(flat, heights)) >= 10
    assert "id=x>" not in results._repr_html_()


def test_the_folder_of_release_1(tmp_path, visit):
    pdc.write_report(ROOT / "tests" / "stored" / "study-1", tmp_path / "page.html")
    page = visit(tmp_path / "page.html")
    assert "max error" in page.text_content("#measures")
    assert "Whether there is an estimate" not in page.text_content("#measures")
    sections = page.eval_on_selector_all("section", "all => all.map(each => each.id)")
    assert [sections[0], sections[-2]] == ["findings", "config"]
    assert "plusdc-jax 0.1.0" in page.text_content("#origin")

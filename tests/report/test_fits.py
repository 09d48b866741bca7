import json
import re

import matplotlib
import numpy as np
import pandas as pd
import pytest

import plusdc_jax as pdc
from plusdc_jax.cli import main
from plusdc_jax.runtime import progress
from tests.oracle import Oracle
from tests.support import long_table, small

pytestmark = pytest.mark.filterwarnings("ignore::plusdc_jax.DataWarning")
MARKUP = ["<b id=x>bold</b>", "</script><script>x()</script>", "$a^{$ & <!--", "\"'><img src=x>"]
COLUMN = "<i id=x>$x$"


def run(*arguments):
    with pytest.raises(SystemExit) as stop:
        main([*map(str, arguments)])
    assert stop.value.code == 0


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A fit with every part, in which labels and a column are markup."""
    path = tmp_path_factory.mktemp("report")
    table = long_table().replace({f"team {at}": label for at, label in enumerate(MARKUP)})
    table = table.assign(day=table["comparison"] // 50, kit=np.resize(MARKUP[:3], len(table)))
    table.loc[(table["rank"] == 2) & (table["comparison"] % 4 == 0), "rank"] = 1
    table.loc[0, "x2"] = np.nan
    table.rename(columns={"x1": COLUMN}).to_csv(path / "table.csv", index=False)
    model = ("--time=day", "--drift=0.2", "--ties=davidson", "--sd=kit=0.1", "--drop-missing")
    formula = f"--covariates=`{COLUMN}` + x2 + (1|kit)"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("plusdc_jax.cli.inputs.use_cache", lambda wanted: None)
        run("fit", path / "table.csv", formula, *model, "--out", path)
    return path


def names(page):
    return page.locator("#leaderboard tbody td.text").all_text_contents()


def test_sorting_searching_and_picking(folder, visit):
    page, fit = visit(folder / "report.html"), pdc.load(folder)
    assert names(page) == list(fit.utilities.index)
    page.click("#leaderboard th:has-text('comparisons')")
    assert fit.utilities.loc[names(page), "comparisons"].is_monotonic_decreasing
    page.fill("#leaderboard input", "SCRIPT")
    assert names(page) == [MARKUP[1]]

    page.fill("#first", MARKUP[0])
    page.fill("#second", "team 5")
    chances = ["win_probability", "win_lower", "win_upper"]
    expected = 100 * fit.contrast(MARKUP[0], "team 5")[chances].to_numpy(float)
    shown = re.findall(r"([\d.]+)%", page.text_content("#chance"))
    np.testing.assert_allclose(np.array(shown[:3], float), expected, atol=0.06)


@pytest.mark.parametrize("scripts", [True, False])
def test_markup_is_text_on_a_phone(folder, visit, scripts):
    size = {"width": 360, "height": 700}
    page = visit(folder / "report.html", java_script_enabled=scripts, viewport=size)
    assert set(MARKUP) <= set(names(page))
    assert page.locator("#x, img").count() == 0
    assert COLUMN in page.locator("#coefficients svg text").all_text_contents()
    assert "Dropped 1 row" in page.text_content("#warnings")
    assert "--drop-missing" in page.text_content("#origin")
    assert page.is_visible("#duel") == scripts
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


@pytest.mark.parametrize("scripts", [True, False])
@pytest.mark.parametrize(("scale", "zero"), [("log", 0), ("elo", 1000)])
def test_the_axis_measures_the_bars(tmp_path, visit, scripts, scale, zero):
    fit = pdc.fit(small())
    pdc.write_report(fit, tmp_path / "page.html", checks=False, scale=scale)
    page = visit(tmp_path / "page.html", java_script_enabled=scripts)

    def middles(selector):
        boxes = [each.bounding_box() for each in page.locator(f"#leaderboard {selector}").all()]
        return [box["x"] + box["width"] / 2 for box in boxes]

    ticks = [*map(float, page.locator(".axis span").all_text_contents())]
    pixels = np.poly1d(np.polyfit(ticks, middles(".axis span"), 1))
    values = (fit.elo() if scale == "elo" else fit.utilities)["utility"]
    np.testing.assert_allclose(middles("tbody b"), pixels(values), atol=1)
    box = page.locator(".axis div").bounding_box()
    share = re.search(r"[\d.]+", page.get_attribute("#leaderboard table", "style"))[0]
    assert box["x"] + box["width"] * float(share) / 100 == pytest.approx(pixels(zero), abs=1)


@pytest.mark.usefixtures("no_compilation_cache")
def test_the_title_names_the_data(folder, tmp_path):
    def title(source, **options):
        pdc.write_report(source, tmp_path / "page.html", checks=False, **options)
        return re.search("<h1>(.*)</h1>", (tmp_path / "page.html").read_text())[1]

    assert title(folder) == "Fit of table.csv"
    assert title(folder, title="<b>") == "&lt;b&gt;"
    assert title(pdc.fit(pdc.read_rankings(long_table()))).startswith("PlusDC fit of")
    long_table().to_csv(tmp_path / "league.csv")
    pdc.fit(pdc.read_rankings(tmp_path / "league.csv")).save(tmp_path / "fit.npz")
    assert title(tmp_path / "fit.npz") == "Fit of league.csv"
    run("fit", tmp_path / "league.csv", "--title=Spring", "--out", tmp_path / "named")
    assert title(tmp_path / "named") == "Spring"


@pytest.mark.slow
def test_a_hundred_thousand_items(tmp_path, visit):
    items = np.random.default_rng(0).permutation(100_000).reshape(-1, 2)
    fit = pdc.fit(pdc.Comparisons.from_padded(items), utilities="random", sd={"utilities": 1})
    pdc.write_report(fit, tmp_path / "many.html", checks=False)
    page = visit(tmp_path / "many.html")
    assert page.locator("*").count() < 1000
    page.fill("#leaderboard input", "99999")
    assert names(page) == ["99999"]


def test_the_report_of_a_saved_fit(folder, tmp_path):
    run(
        "report",
        folder,
        "--out",
        tmp_path / "page.html",
        "--scale=elo",
        "--anchor=team 5",
        "--folds=2",
    )
    text = (tmp_path / "page.html").read_text()
    assert "Elo ratings, with team 5 at 1000" in text
    assert "held-out" in text
    assert "--ties=davidson" in text
    assert not re.search("https?:", text)


@pytest.mark.parametrize("model", [{}, {"utilities": "random", "sd": {"utilities": 0.5}}])
@pytest.mark.parametrize("anchor", [None, 3])
def test_the_elo_scale(model, anchor):
    data = small()
    oracle, found = Oracle(data, **model), pdc.fit(data, **model).elo(anchor, 1500).sort_index()
    gaps = 400 / np.log(10) * (np.eye(8) - (1 / 8 if anchor is None else np.eye(8)[anchor]))
    np.testing.assert_allclose(found["utility"], 1500 + gaps @ oracle.u, atol=1e-5)
    errors = np.sqrt(np.diag(gaps @ oracle.inverse()[:8, :8] @ gaps.T))
    np.testing.assert_allclose(found["std_error"], errors, atol=1e-5)


@pytest.mark.usefixtures("no_compilation_cache")
def test_400_points_are_ten_to_one(tmp_path, capsys):
    pd.DataFrame({"a": [*"A" * 10, "B"], "b": [*"B" * 10, "A"]}).to_csv(tmp_path / "t.csv")
    run("fit", tmp_path / "t.csv", "--pair=a,b", "--scale=elo", "--json")
    assert json.loads(capsys.readouterr().out)["u"] == pytest.approx({"A": 1200, "B": 800})


def test_notebook_views_escape_labels():
    table = long_table().replace({"team 0": MARKUP[0], "team 2": MARKUP[1]})
    data = pdc.read_rankings(table.rename(columns={"x1": COLUMN}), covariates=f"`{COLUMN}`")
    fit, report = pdc.fit(data), pdc.check(pdc.Comparisons.from_orderings([MARKUP[:2]]))
    for each in (data, fit, report, pdc.select(data), pdc.assess(fit)):
        assert "id=x&gt;" in each._repr_html_()
        assert "id=x>" not in each._repr_html_()
    assert "plackett_luce" in pdc.cross_validate(data, 2)._repr_html_()


def test_long_work_shows_progress_where_someone_watches(monkeypatch, capsys):
    monkeypatch.setattr(progress, "PATIENCE", 0)
    fit = pdc.fit(small())
    fit.bootstrap(3, kind="resample")
    assert not capsys.readouterr().err
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    fit.bootstrap(3, kind="resample")
    assert "Fits: 1 of 3" in capsys.readouterr().err


def test_a_page_needs_no_latex_and_keeps_names_whole(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", "")
    names = ["a\xa0b", "c\u3000d"]
    table = {"a": names * 3, "b": names[::-1] * 3}
    fit = pdc.fit(pdc.read_matches(table, items=("a", "b")))
    with matplotlib.rc_context({"text.usetex": True}):
        pdc.write_report(fit, tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text("utf-8")
    assert all(each in page for each in ("<svg", *names))

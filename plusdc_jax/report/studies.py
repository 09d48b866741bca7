"""The figures and the page of a study."""

import json
from collections.abc import Callable

import pandas as pd
from matplotlib.figure import Figure

from plusdc_jax import plots
from plusdc_jax.aliases import Json
from plusdc_jax.errors import counted
from plusdc_jax.plots.style import save
from plusdc_jax.report.html import drawing, render, table
from plusdc_jax.runtime.files import write_text
from plusdc_jax.runtime.versions import versions
from plusdc_jax.studies.store.folder import Folder
from plusdc_jax.studies.summary.results import Results

_CAPTIONS = {
    "errors": "Mean errors, ± one standard deviation",
    "existence": "How often the MLE exists",
    "coverage": "Intervals about the truth, sorted by their studentised error",
    "qq": "Studentised errors against the normal's quantiles",
}


def figures(results: Results) -> dict[str, Callable[[Results], Figure]]:
    """Those that its folder has, by name."""
    chosen: dict[str, Callable[[Results], Figure]] = {"errors": plots.study_errors}
    if "method" in results.keys:
        table = results.replicates
        if (table["status"] == "no_mle").any():
            chosen["existence"] = plots.study_existence
        if table.filter(regex=r"^[uv]\d+_std_error$").notna().to_numpy().any():
            chosen |= {"coverage": plots.study_coverage, "qq": plots.study_qq}
    return chosen


def write_figures_and_page(results: Results, folder: Folder, origin: Json) -> None:
    drawn = {name: figure(results) for name, figure in figures(results).items()}
    for name, figure in drawn.items():
        save(figure, folder.path / f"{name}.png")
    write_text(folder.path / "report.html", page(results, origin, drawn))


def page(results: Results, origin: Json = None, drawn: dict[str, Figure] | None = None) -> str:
    drawn = drawn or {name: figure(results) for name, figure in figures(results).items()}
    origin, summary = {"versions": versions()} | (origin or {}), results.summary
    failures = [name for name in results.statuses[1:] if summary[name].any()]
    failed, alerts = summary[failures].sum(axis=1), list(origin.get("warnings", ()))
    if failures:
        alerts.append(
            f"{counted(failed.sum(), 'fit')} had no estimate, and the measures leave them out."
        )
    compares = "method" in results.keys
    return render(
        "study.html",
        title=f"PlusDC study of {counted(len(results.replicates), 'fit')}",
        alerts=alerts,
        design=_described(results.config or {}),
        measures={target: table(each) for target, each in _by_target(results).items()},
        differences=table(_with_errors(results.differences(), "difference")) if compares else None,
        slopes=table(results.slopes) if compares else None,
        drawings={_CAPTIONS[name]: drawing(each, _CAPTIONS[name]) for name, each in drawn.items()},
        failures=table(summary.loc[failed > 0, [*results.keys, "replicates", *failures]]),
        origin=origin,
    )


def _described(config: Json) -> dict[str, list[str]]:
    """Each setting as lines of text, less what is not set."""

    def text(value: Json) -> str:
        if isinstance(value, dict):
            parts = (
                f"{key} = {f'({text(each)})' if isinstance(each, dict) else text(each)}"
                for key, each in value.items()
                if each not in (None, False, [], {})
                and (key != "probability" or value.get("kind") == "bernoulli")
            )
            return ", ".join(parts)
        shown = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
        return shown if len(shown) < 200 else f"{shown[:200]}…"

    lists = ("designs", "methods")
    return {
        key: [*map(text, value if key in lists else [value])]
        for key, value in config.items()
        if value or key == "seed"
    }


def _with_errors(figures: pd.DataFrame, value: str) -> pd.DataFrame:
    pairs = zip(figures[value], figures["mc_error"], strict=True)
    shown = [f"{each:.4f} ± {error:.4f}".removesuffix(" ± nan") for each, error in pairs]
    shown = [
        f"{text} ({count:,})" for text, count in zip(shown, figures["replicates"], strict=True)
    ]
    return figures.drop(columns=["mc_error", "replicates"]).assign(**{value: shown})


def _by_target(results: Results) -> dict[str, pd.DataFrame]:
    figures = _with_errors(results.performance, "value")
    return {
        str(target): part.pivot_table(
            "value", results.keys, "measure", "first", sort=False
        ).reset_index()
        for target, part in figures.groupby("target", sort=False)
    }

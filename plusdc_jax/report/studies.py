"""The figures and the page of a study."""

import json
from collections.abc import Sequence

import pandas as pd

from plusdc_jax.aliases import Json
from plusdc_jax.errors import counted, plain
from plusdc_jax.plots import studies as plots
from plusdc_jax.plots.style import save
from plusdc_jax.report import definitions
from plusdc_jax.report.findings import findings
from plusdc_jax.report.html import drawing, heading, render, table
from plusdc_jax.runtime.files import write_text
from plusdc_jax.runtime.versions import versions
from plusdc_jax.studies.store.folder import Folder
from plusdc_jax.studies.summary.results import Results

_CAPTIONS = {
    "errors": (
        "Errors",
        "Points are means over the replicates, and bands are ± one standard deviation.",
    ),
    "existence": ("How often there is an estimate", "Bands are ± two Monte Carlo errors."),
    "coverage": (
        "Each replicate's interval",
        "Zero is the truth. The intervals are sorted by |z|, the size of the error in standard "
        "errors, and the orange ones miss. "
        "If the intervals cover as often as they claim, the orange ones start at the dashed line.",
    ),
    "qq": (
        "Are the errors normal?",
        "Points on the line mean that the errors are normal, unbiased, and as large as the "
        "standard errors say.",
    ),
}
_MEASURES = 4
"""The most in one table."""
_PANELS = 6
"""The most that the page shows of a figure with one for each cell and method."""


def sheets(results: Results, **most: int) -> dict[str, plots.Sheet]:
    """The figures that its folder has, by name."""
    chosen = {"errors": plots.errors_sheet(results)}
    if "method" in results.keys:
        table = results.replicates
        if (table["status"] == "no_mle").any():
            chosen["existence"] = plots.existence_sheet(results)
        if table.filter(regex=r"^[uv]\d+_std_error$").notna().to_numpy().any():
            chosen["coverage"] = plots.coverage_sheet(results, None, **most)
            chosen["qq"] = plots.qq_sheet(results, None, **most)
    return chosen


def write_figures_and_page(results: Results, folder: Folder, origin: Json) -> None:
    for name, sheet in sheets(results).items():
        save(sheet.together(), folder.path / f"{name}.png")
    write_text(folder.path / "report.html", page(results, origin))


def page(results: Results, origin: Json = None) -> str:
    origin, summary = {"versions": versions()} | (origin or {}), results.summary
    failures = [name for name in results.statuses[1:] if summary[name].any()]
    failed, alerts = summary[failures].sum(axis=1), list(origin.get("warnings", ()))
    if failures:
        alerts.append(
            f"{counted(failed.sum(), 'fit')} had no estimate, and the measures leave them out."
        )
    differences = results.differences() if "method" in results.keys else None
    # A column that names one design or method throughout says nothing.
    same = [key for key in results.keys if key != "n" and summary[key].nunique() == 1]
    shown = _informative(results.performance, "value").drop(columns=same)
    paired = None
    if differences is not None:
        paired = _with_errors(_informative(differences, "difference"), "difference")
    config, used = results.config or {}, set(shown["measure"])
    return render(
        "study.html",
        title=plain(
            origin.get("title") or f"PlusDC study of {counted(len(results.replicates), 'fit')}"
        ),
        alerts=alerts,
        findings=findings(results, differences),
        learned="effect" in set(shown["target"]),
        effect=definitions.true_effect(config),
        designs=definitions.designs(config),
        config=_described(config),
        measures={
            definitions.target_title(target): [*map(table, each)]
            for target, each in _by_target(
                shown, [key for key in results.keys if key not in same]
            ).items()
        },
        meanings={
            heading(name): text for name, text in definitions.MEASURES.items() if name in used
        },
        differences=None if paired is None else table(paired.drop(columns=same)),
        slopes=table(results.slopes.drop(columns=same)),
        drawings=[
            (
                *_CAPTIONS[name],
                sheet.total,
                [
                    drawing(each, f"{_CAPTIONS[name][0]}, panel {at}")
                    for at, each in enumerate(sheet.apart(), 1)
                ],
            )
            for name, sheet in sheets(results, most=_PANELS).items()
        ],
        failures=table(summary.loc[failed > 0, [*results.keys, "replicates", *failures]]),
        origin=origin,
    )


def _informative(figures: pd.DataFrame, value: str) -> pd.DataFrame:
    """Less the targets that are all 0 or all 1: no covariate to miss, or no fit that failed."""
    values, targets = figures[value], figures["target"]
    return figures[targets.isin(targets[values != 0]) & targets.isin(targets[values != 1])]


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


def _by_target(performance: pd.DataFrame, keys: Sequence[str]) -> dict[str, list[pd.DataFrame]]:
    """Tables with a row for each cell and method, and a column for each of a few measures."""
    tables = {}
    for target, part in _with_errors(performance, "value").groupby("target", sort=False):
        wide = part.pivot_table("value", keys, "measure", "first", sort=False)
        wide = wide[sorted(wide, key=list(definitions.MEASURES).index)]
        starts = range(0, wide.shape[1], _MEASURES)
        tables[str(target)] = [wide.iloc[:, at : at + _MEASURES].reset_index() for at in starts]
    return tables

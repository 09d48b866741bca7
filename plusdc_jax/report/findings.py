"""What a study found, in sentences that are worked out from its numbers."""

from collections.abc import Iterator, Sequence
from statistics import NormalDist

import numpy as np
import pandas as pd

from plusdc_jax.errors import counted, plain
from plusdc_jax.studies.summary.results import Results

_SPELLED_OUT = 4
"""Lines of errors up to which each gets its own sentence."""
_SHORTFALL = 0.01
"""A coverage that is nearer than this to its level is no finding, however sure."""
_ERRORS = {
    "u": {"rmse": "RMS error in u", "max_error": "largest error in u"},
    "v": {"max_error": "largest error in v"},
    "effect": {"error": "RMS error in f"},
}


def findings(results: Results, differences: pd.DataFrame | None) -> dict[str, list[str]]:
    """Sentences, under the question that they answer."""
    errors = list(_headlines(results.performance))
    found = {
        "How fast do the errors fall?"
        if results.replicates["n"].nunique() > 1
        else "How large are the errors?": [
            line for name, rows in errors for line in _rates(results, name, rows)
        ],
        "Which method is better?": [
            line
            for name, rows in errors
            if differences is not None
            for line in _rivals(results, name, rows, differences)
        ],
        "Do the intervals cover?": list(_coverage(results)) if errors else [],
        "Is there always an estimate?": list(_existence(results)),
    }
    return {question: lines for question, lines in found.items() if lines}


def _headlines(performance: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    """For each target, the first of its errors that the study has."""
    for target, names in _ERRORS.items():
        own = performance[(performance["target"] == target) & (performance["value"] > 0)]
        if measure := next((each for each in names if each in set(own["measure"])), None):
            yield names[measure], own[own["measure"] == measure]


def _rates(results: Results, name: str, rows: pd.DataFrame) -> Iterator[str]:
    keys = [key for key in results.keys if key != "n"]
    slopes = rows[[*keys, "target", "measure"]].drop_duplicates().merge(results.slopes)
    if slopes.empty:
        best, worst = rows.loc[rows["value"].idxmin()], rows.loc[rows["value"].idxmax()]
        ends = [
            f"{row['value']:.3g}{_named(results, row, results.keys)}"
            for row in ([best, worst] if len(rows) > 1 else [best])
        ]
        verb = "runs from" if len(rows) > 1 else "is"
        yield f"The {name} {verb} {' to '.join(ends)}. {_resting(rows)}"
        return
    if len(slopes) > _SPELLED_OUT:
        falling = slopes["upper"] < 0
        slowest = slopes.loc[slopes["slope"].idxmax()]
        yield (
            f"The {name} clearly falls with n in {falling.sum()} of {len(slopes)} settings. "
            f"Doubling n multiplies it by {_span(2 ** slopes['slope'], '.2f')} (slopes of "
            f"{_span(slopes['slope'], '.2f')} on log scales). The highest of those"
            f" is for {_label(results, slowest, keys)}. {_resting(rows)}"
        )
        return
    for _, slope in slopes.iterrows():
        line = rows[(rows[keys] == slope[keys]).all(axis=1)].sort_values("n")
        first, last = line.iloc[0], line.iloc[-1]
        trend = "falls" if slope["upper"] < 0 else "grows" if slope["lower"] > 0 else "goes"
        rate = (
            "That is no clear change"
            if trend == "goes"
            else f"Doubling n multiplies it by {2 ** slope['slope']:.2f}"
        )
        yield (
            f"The {name}{_named(results, slope, keys)} {trend} from {first['value']:.3g} at "
            f"n = {first['n']:,} to {last['value']:.3g} at n = {last['n']:,}. {rate} (a slope of "
            f"{_give_or_take(slope['slope'], slope['mc_error'], '.2f')} on log scales). "
            f"{_resting(line)}"
        )


def _rivals(
    results: Results, name: str, rows: pd.DataFrame, differences: pd.DataFrame
) -> Iterator[str]:
    if differences.empty:
        return
    bases = rows.drop(columns=["mc_error", "replicates"]).rename(columns={"method": "baseline"})
    for (method, baseline), pairs in differences.merge(bases).groupby(
        ["method", "baseline"], sort=False
    ):
        margin = _margin(len(pairs)) * pairs["mc_error"]
        ours, theirs = f"“{plain(method)}”", f"“{plain(baseline)}”"
        wins = [
            f"{who} is better in {_share(len(won), len(pairs))}{_which(results, won, len(pairs))}"
            for who, sign in ((ours, -1), (theirs, 1))
            if len(won := pairs[sign * pairs["difference"] > margin])
        ]
        verdict = ", and ".join(wins) or f"neither {ours} nor {theirs} is clearly better"
        ratios = _span(1 + pairs["difference"] / pairs["value"], ".2f")
        yield (
            f"By the {name}, {verdict}. The error of {ours} is {ratios} times that of {theirs}. "
            f"{_resting(pairs)}"
        )


def _coverage(results: Results) -> Iterator[str]:
    rows, level = results.performance.query("measure == 'coverage'"), results.level
    if rows.empty:
        asked = (results.config or {}).get("inference")
        yield "This study has no intervals." + " Set inference = true to record them." * (not asked)
        return
    by = [rows["target"].str.replace(r"^v\d+$", "v", regex=True)]
    by += [rows["method"]] if "method" in rows else []
    for (target, *_), own in rows.groupby(by, sort=False):
        # A replicate has many intervals for u, and one for anything else.
        noise = (
            own["mc_error"] if target == "u" else np.sqrt(level * (1 - level) / own["replicates"])
        )
        short = level - own["value"] > np.maximum(_margin(len(own)) * noise, _SHORTFALL)
        text = (
            f"{100 * level:g}% intervals for {target}{_named(results, own.iloc[0], ['method'])} "
            f"cover {_span(own['value'], '.1%')} of the time"
        )
        if short.any():
            worst = own.loc[own["value"].where(short).idxmin()]
            keys = [key for key in results.keys if key != "method"]
            where = ", ".join(filter(None, [worst["target"], _label(results, worst, keys)]))
            text += f". That is too rarely in {_share(short.sum(), len(own), 'case')}"
            text += f", and worst for {where}." if len(own) > 1 else "."
        else:
            text += ". They show no clear shortfall."
        yield f"{text} {_resting(own)}"


def _existence(results: Results) -> Iterator[str]:
    rows = results.performance.query("measure == 'exists'")
    if (rows["value"] < 1).any():
        worst = rows.loc[rows["value"].idxmin()]
        yield (
            f"No. At worst{_named(results, worst, results.keys)}, {worst['value']:.0%} of "
            f"{counted(worst['replicates'], 'replicate')} have one. All other measures are over "
            "the fits that do, which may flatter a method that often fails."
        )


def _margin(count: int) -> float:
    """In standard errors, such that noise passes it in any of so many cases one time in twenty."""
    return NormalDist().inv_cdf(1 - 0.025 / count)


def _label(results: Results, row: pd.Series, keys: Sequence[str]) -> str:
    """By those of the keys that vary in the study."""
    table = results.replicates
    return ", ".join(
        f"“{plain(row[key])}”" if key in ("design", "method") else f"{key} = {row[key]:g}"
        for key in keys
        if key in table and table[key].nunique() > 1
    )


def _named(results: Results, row: pd.Series, keys: Sequence[str]) -> str:
    label = _label(results, row, keys)
    return label and f" ({label})"


def _which(results: Results, cells: pd.DataFrame, total: int) -> str:
    if len(cells) == total or len(cells) > _SPELLED_OUT:
        return ""
    keys = [key for key in results.keys if key != "method"]
    return f" ({'; '.join(_label(results, row, keys) for _, row in cells.iterrows())})"


def _share(count: int, total: int, noun: str = "cell") -> str:
    if total == 1:
        return f"the one {noun}"
    return f"every {noun}" if count == total else f"{count} of {total} {noun}s"


def _span(values: pd.Series, form: str) -> str:
    ends = (f"{each:{form}}".replace("-", "−") for each in (values.min(), values.max()))
    return " to ".join(dict.fromkeys(ends))


def _give_or_take(value: float, error: float, form: str) -> str:
    return f"{value:z{form}} ± {error:{form}}".removesuffix(" ± nan").replace("-", "−")


def _resting(rows: pd.DataFrame) -> str:
    plural = "s" * int(rows["replicates"].max() > 1)
    return f"[{_span(rows['replicates'], ',')} replicate{plural} a cell]"

"""Performance measures with their Monte Carlo errors, as in Morris, White and Crowther (2019).

Each is a smooth function of means over replicates. A replicate's influence on it gives the error,
and the difference of two methods' influences gives the error of their paired difference.
"""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

_MEANS = {
    "error": "max_error",
    "bias": "bias",
    "covered": "coverage",
    "interval_length": "interval_length",
    "rejected": "rejection_rate",
    "rank_correlation": "rank_correlation",
    "top_k": "top_k",
    "gap": "gap",
}
_Z = 1.959963984540054


class _Figure(NamedTuple):
    value: float
    influence: np.ndarray

    @property
    def mc_error(self) -> float:
        count = len(self.influence)
        return float(self.influence.std(ddof=1) / np.sqrt(count)) if count > 1 else np.nan


def keys_of(table: pd.DataFrame) -> list[str]:
    """The columns that name a cell and a method."""
    return list(table.columns[: list(table.columns).index("replicate")])


def performance(table: pd.DataFrame) -> pd.DataFrame:
    keys = keys_of(table)
    rows = [
        (*key, *name, figure.value, figure.mc_error, len(figure.influence))
        for key, cell in table.groupby(keys, sort=False)
        for name, figure in _figures(cell, _converged(cell)).items()
    ]
    return pd.DataFrame(
        rows, columns=[*keys, "target", "measure", "value", "mc_error", "replicates"]
    )


def differences(table: pd.DataFrame, baseline: str) -> pd.DataFrame:
    keys, rows = keys_of(table), []
    for key, cell in table.groupby(keys[:-1], sort=False):
        methods = dict(iter(cell.set_index("replicate").groupby("method", sort=False)))
        base = methods.pop(baseline, None)
        for method, own in methods.items() if base is not None else ():
            pair = own.align(base, "inner", axis=0)
            both = _converged(pair[0]) & _converged(pair[1])
            # A value that one method lacks is left out of the other's too.
            gaps = pair[0].isna() | pair[1].isna()
            ours, theirs = (_figures(each.mask(gaps), both) for each in pair)
            for name in filter(theirs.__contains__, ours):
                gap = _Figure(*(a - b for a, b in zip(ours[name], theirs[name], strict=True)))  # type: ignore[operator]
                rows.append(
                    (*key, method, baseline, *name, gap.value, gap.mc_error, len(gap.influence))
                )
    rest = ["baseline", "target", "measure", "difference", "mc_error", "replicates"]
    return pd.DataFrame(rows, columns=[*keys, *rest])


def slopes(figures: pd.DataFrame, keys: Sequence[str]) -> pd.DataFrame:
    """Least squares of log error on log n. Each n has its own replicates, so errors add up."""
    keys = [*(key for key in keys if key != "n"), "target", "measure"]
    falling = figures["measure"].isin(["max_error", "rmse", "error", "gap"])
    errors = figures[falling & (figures["value"] > 0)]
    rows = []
    for key, line in errors.groupby(keys, sort=False):
        if len(line) > 1:
            x = np.log(line["n"].to_numpy(float))
            weights = (x - x.mean()) / np.square(x - x.mean()).sum()
            slope = weights @ np.log(line["value"].to_numpy())
            error = np.linalg.norm(weights * line["mc_error"] / line["value"])
            rows.append(
                (
                    *key,
                    slope,
                    error,
                    slope - _Z * error,
                    slope + _Z * error,
                    line["replicates"].sum(),
                )
            )
    return pd.DataFrame(rows, columns=[*keys, "slope", "mc_error", "lower", "upper", "replicates"])


def _converged(cell: pd.DataFrame) -> np.ndarray:
    return (cell["status"] == "converged").to_numpy()


def _figures(cell: pd.DataFrame, used: np.ndarray) -> dict[tuple[str, str], _Figure]:
    """By target and measure. Only the share that exists is over all replicates."""
    if not len(cell):
        return {}
    figures = {("mle", "exists"): _mean(_converged(cell).astype(float))}
    targets: dict[str, dict[str, np.ndarray]] = {}
    for name in cell.columns if used.any() else ():
        if match := re.fullmatch(
            r"(u|v\d*|effect|held_out|sd_[^_]+|drift|log_(?:delta|sharpness)\d+)_(\w+)", name
        ):
            values = cell[name].to_numpy(float)[used]
            if not np.isnan(values).all():
                targets.setdefault(match[1], {})[match[2]] = values[~np.isnan(values)]
    for target, columns in targets.items():
        figures |= {(target, name): figure for name, figure in _of_target(target, columns)}
    return figures


def _of_target(target: str, columns: dict[str, np.ndarray]) -> Iterator[tuple[str, _Figure]]:
    if "estimate" in columns and not re.fullmatch(r"v\d+", target):
        yield "mean", _mean(columns["estimate"])
    for column, name in _MEANS.items():
        if column in columns:
            yield "error" if target == "effect" else name, _mean(columns[column])
    if "bias" in columns:
        errors, count = columns["bias"], len(columns["bias"])
        squares = columns.get("mse", errors**2)
        yield "rmse", _root(squares)
        # For u this pools the items, and for v it is the usual standard deviation.
        about_mean = squares - 2 * errors * errors.mean() + errors.mean() ** 2
        if "mse" in columns or count > 1:
            yield "empirical_se", _root(about_mean * count / (count - ("mse" not in columns)))
    if "std_error" in columns:
        yield "model_se", _root(columns["std_error"] ** 2)


def _mean(values: np.ndarray) -> _Figure:
    return _Figure(float(values.mean()), values)


def _root(squares: np.ndarray) -> _Figure:
    root = float(np.sqrt(np.maximum(squares.mean(), 0)))
    return _Figure(root, squares / (2 * root or 1))

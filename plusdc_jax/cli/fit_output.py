"""What `plusdc fit` prints and writes."""

import warnings
from pathlib import Path

import pandas as pd

from plusdc_jax.cli.output import as_json, invocation, origin
from plusdc_jax.errors import DataWarning, listed
from plusdc_jax.model.leaderboard import View
from plusdc_jax.model.result import Fit
from plusdc_jax.model.storage import FILE_NAME
from plusdc_jax.model.summary import summary as summarise
from plusdc_jax.runtime.files import to_csv, write_text


def show(result: Fit, showing: View, json: bool, out: Path | None, title: str | None) -> None:
    utilities = showing.table(result)
    summary = summarise(
        result.uncertainty, utilities, showing.title, 1 if showing.scale == "elo" else 4
    )
    if showing.quasi:
        worst = result.quasi.worst_error
        summary += f"\nQuasi-standard errors are off by at most {worst:.1%} for any contrast."
    print(as_json(_record(result, utilities) | {"scale": showing.scale}) if json else summary)
    if out is not None:
        made = origin() | {"data": listed(invocation["files"], 3), "title": title}
        Fit.of(result, origin=made).save(out / FILE_NAME)
        for name, table in _tables(result, utilities).items():
            write_text(out / f"{name}.csv", to_csv(table))
        write_text(out / "summary.txt", summary + "\n")
        from plusdc_jax.report.fits import page  # Imports matplotlib.

        write_text(out / "report.html", page(result, showing, origin=made))


def _tables(result: Fit, utilities: pd.DataFrame) -> dict[str, pd.DataFrame]:
    tables = {
        "utilities": utilities.reset_index(),
        "coefficients": result.coefficients.reset_index(),
    }
    if result.effects:
        tables["effects"] = pd.concat(result.effects, names=["set"]).reset_index()
    if result.drift is not None:
        tables["history"] = result.history
    if result.data.sharpness:
        tables["sharpness"] = result.sharpness.reset_index()
    if result.training is not None:
        tables["training"] = result.training
    return tables


def _record(result: Fit, utilities: pd.DataFrame) -> dict[str, object]:
    record: dict[str, object] = {
        "status": result.status,
        "items": len(result.u),
        "comparisons": len(result.data),
    }
    record |= {name: getattr(result, name) for name in ("iterations", "log_likelihood", "level")}
    with warnings.catch_warnings(action="ignore", category=DataWarning):  # It is in the notes.
        record |= {"aic": result.aic, "bic": result.bic, "parameters": result.n_parameters}
    if "std_error" in utilities:
        record["effective_parameters"] = result.effective_parameters
    record["weight_kind"] = result.data.weight_kind
    for letter, table in (("u", utilities), ("v", result.coefficients)):
        for column in table.columns.drop(["comparisons", "z"], errors="ignore"):
            key = letter if column in ("utility", "estimate") else f"{letter}_{column}"
            record[key] = table[column].to_dict()
    record.setdefault("u_std_error", {})
    record |= {"sd": result.sd, "drift": result.drift}
    for key, column in (("effects", "effect"), ("effects_std_error", "std_error")):
        record[key] = {name: dict(each.get(column, {})) for name, each in result.effects.items()}
    if result.scales:
        record["log_marginal_likelihood"] = result.log_marginal_likelihood
    if result.data.ties == "davidson":
        record |= {
            "log_delta": result.log_delta,
            "log_delta_std_error": result.ties["std_error"].to_dict(),
        }
    if result.data.sharpness:
        record["log_sharpness"] = result.sharpness["estimate"].to_dict()
        record["log_sharpness_std_error"] = result.sharpness["std_error"].to_dict()
    if "quasi_std_error" in utilities:
        record["quasi_worst_error"] = result.quasi.worst_error
        record |= {
            f"quasi_{name}": getattr(result.quasi, name)
            for name in ("pair_errors", "contrast_errors")
        }
    return record | {"notes": result.notes}

"""A study's results, and their summary."""

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np
import pandas as pd

from plusdc_jax.aliases import StrPath
from plusdc_jax.core import Status
from plusdc_jax.errors import InputError, listed, plain, warn
from plusdc_jax.studies.folder import Folder
from plusdc_jax.studies.program import FACTS


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Results:
    replicates: pd.DataFrame
    """One row a replicate. Its measures are NaN unless its status is "converged"."""

    @classmethod
    def from_chunks(cls, tables: Sequence[pd.DataFrame]) -> "Results":
        keys = ["design", "n", "replicate"]
        table = pd.concat(tables).drop_duplicates(keys).sort_values(keys, ignore_index=True)
        return cls(table.astype(dict.fromkeys(("edges", "iterations"), "int64")))

    @functools.cached_property
    def summary(self) -> pd.DataFrame:
        """One row a cell: the count of each status, then over the converged replicates each
        measure's mean, standard deviation, and Monte Carlo error of the mean."""
        rows = []
        for (design, n), cell in self.replicates.groupby(["design", "n"]):
            row = {"design": design, "n": n, "edges": cell["edges"].mean(), "replicates": len(cell)}
            row |= {str(each): int((cell["status"] == str(each)).sum()) for each in Status}
            good = cell[cell["status"] == "converged"]
            for name in cell.columns.drop(list(FACTS)):
                deviation = good[name].std(skipna=False)
                row |= {f"{name}_mean": good[name].mean(skipna=False), f"{name}_sd": deviation}
                row[f"{name}_mc_error"] = deviation / np.sqrt(max(1, len(good)))
            rows.append(row)
        return pd.DataFrame(rows)

    def __repr__(self) -> str:
        summary = self.summary
        table = summary[["design", "n", "edges", "replicates"]].astype({"edges": int})
        table["design"] = table["design"].map(plain)
        for status in list(Status)[1:]:
            if summary[str(status)].any():
                table[str(status)] = summary[str(status)]
        measures = self.replicates.columns.drop(list(FACTS))
        for name in measures:
            pairs = zip(summary[f"{name}_mean"], summary[f"{name}_mc_error"], strict=True)
            if name.endswith("_covered"):
                table[name] = [f"{mean:.3f}" for mean, _ in pairs]
            elif not (name[0] == "v" and name[1:2].isdigit()):
                table[name] = [f"{mean:.4f} ± {error:.4f}" for mean, error in pairs]
        legend = "Means over converged replicates, ± their Monte Carlo error."
        return f"{table.to_string(index=False)}\n{legend}"


def load(path: StrPath) -> Results:
    """The results in a study's folder, whether it is finished or not."""
    folder = Folder(path)
    manifest = folder.manifest()
    config, found = manifest["config"], folder.chunks(manifest)
    if found.foreign:
        warn(
            f"In {folder.path / 'chunks'}, {listed(found.foreign)} came from another study, and "
            "will be left out. Move them elsewhere."
        )
    tables = found.below(config["replicates"])
    if not tables:
        raise InputError(f"{folder.path} has no finished replicates. Run the study.")
    results = Results.from_chunks(tables)
    planned = len(config["designs"]) * len(config["n"]) * config["replicates"]
    if len(results.replicates) < planned:
        warn(
            f"{folder.path} has {len(results.replicates):,} of {planned:,} replicates. Run the "
            "study again to finish it."
        )
    return results

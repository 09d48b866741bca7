"""A study's results, and their summary."""

import dataclasses
import functools
import math
import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from plusdc_jax.aliases import Json, StrPath
from plusdc_jax.core import Status
from plusdc_jax.errors import InputError, check_choice, listed, plain, warn
from plusdc_jax.runtime.views import card
from plusdc_jax.studies.spec.methods import DEFAULT
from plusdc_jax.studies.spec.study import FACTS, MESSAGE
from plusdc_jax.studies.store.folder import Folder
from plusdc_jax.studies.summary import performance as measures
from plusdc_jax.studies.summary.measures import FURTHER

_LEGEND = "Means over converged replicates, ± their Monte Carlo error."
_UNPRINTED = ("bias", "mse", "top_k", "std_error", "interval_length", "rejected")


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Results:
    replicates: pd.DataFrame
    """One row a replicate and method. Its measures are NaN unless its status is "converged"."""
    level: float = 0.95
    """Of the intervals whose coverage it records."""
    config: Json = None
    """The study, as its folder describes it."""

    @classmethod
    def from_chunks(
        cls, tables: Sequence[pd.DataFrame], config: Mapping[str, Json], heir: str = DEFAULT
    ) -> "Results":
        """For a described study. `heir` is the method of the rows that name none."""
        keys, order = ["design", "n", *config.get("sweep", ())], {heir: 0}
        compares = bool(config.keys() & {"methods", "sweep", "top_k"})
        if compares:
            keys.append("method")
            order = {each["name"]: at for at, each in enumerate(config.get("methods", ()))} or order
            # Where rows were fitted again for the further measures, those come first.
            tables = sorted(tables, key=lambda t: not t.columns.str.startswith(FURTHER).any())
            tables = [with_method(table, heir) for table in tables]
        keys.append("replicate")
        table = pd.concat(tables).drop_duplicates(keys)
        table = table.sort_values(
            keys, key=lambda c: c.map(order) if c.name == "method" else c, ignore_index=True
        )
        rest = [name for name in _in_order(tables) if name not in (*keys, MESSAGE)]
        rest += [MESSAGE] * bool((table["status"] == "error").any())
        if "methods" in config:
            rest = [name for name in rest if not re.match(r"v\d+_corrected_", name)]
        table = table[keys + [name for name in rest if compares or not name.startswith(FURTHER)]]
        table = table.rename(columns=lambda name: name.removeprefix(FURTHER))
        results = cls(
            table.astype(dict.fromkeys(("edges", "iterations"), "int64")), config["level"], config
        )
        if (gaps := results._gaps).any(axis=None):
            warn(
                f"{gaps.any(axis=1).sum():,} of {len(table):,} fits converged and have NaN for "
                f"{listed(gaps.columns[gaps.any()])}. The summary counts them as with_nan, and "
                "those measures leave them out. Results.replicates shows which they are."
            )
        return results

    @property
    def keys(self) -> list[str]:
        """The columns that name a cell and, in a study with methods or a sweep, the method."""
        return measures.keys_of(self.replicates)

    @property
    def statuses(self) -> list[str]:
        """Those that the summary counts, from "converged" on."""
        return [*map(str, Status)] + ["error"] * (MESSAGE in self.replicates)

    @property
    def _measures(self) -> list[str]:
        return [name for name in self.replicates.columns if name not in (*FACTS, *self.keys)]

    @functools.cached_property
    def _gaps(self) -> pd.DataFrame:
        """For the converged fits, the measures that are NaN where others of the cell have them."""
        good = self.replicates[self.replicates["status"] == "converged"]
        missing = good[self._measures].isna()
        return missing & ~missing.groupby([good[key] for key in self.keys]).transform("all")

    @functools.cached_property
    def summary(self) -> pd.DataFrame:
        """One row a cell and method: the count of each status, then over the converged replicates
        each measure's mean, standard deviation, Monte Carlo error, and count of values.

        If some of those have a measure that is NaN, it leaves them out, and `with_nan` counts them.
        """
        rows, gaps = [], self._gaps.any(axis=1)
        counts_gaps = gaps.any()
        for key, cell in self.replicates.groupby(self.keys, sort=False):
            row = dict(zip(self.keys, key, strict=True))
            row |= {"edges": cell["edges"].mean(), "replicates": len(cell)}
            row |= {str(each): int((cell["status"] == each).sum()) for each in self.statuses}
            good = cell[cell["status"] == "converged"]
            row |= {"with_nan": int(gaps[good.index].sum())} if counts_gaps else {}
            for name in self._measures:
                deviation = good[name].std()
                row |= {f"{name}_mean": good[name].mean(), f"{name}_sd": deviation}
                row[f"{name}_mc_error"] = deviation / np.sqrt(max(1, good[name].count()))
                row[f"{name}_count"] = good[name].count()
            rows.append(row)
        return pd.DataFrame(rows)

    @functools.cached_property
    def performance(self) -> pd.DataFrame:
        """One row a cell, method, target and measure, with its `value` and `mc_error`."""
        return measures.performance(self.replicates)

    def differences(self, baseline: str | None = None) -> pd.DataFrame:
        """Each method's performance less that of `baseline`, by default the first.

        It is taken over the replicates in which both converged, so the errors are paired.
        """
        if "method" not in self.keys:
            raise InputError("Differences are between methods. Give the study some.")
        methods = list(self.replicates["method"].unique())
        check_choice("baseline", methods[0] if baseline is None else baseline, methods)
        return measures.differences(self.replicates, baseline or methods[0])

    @functools.cached_property
    def slopes(self) -> pd.DataFrame:
        """The slope of each log error on log n, with a 95% interval for its Monte Carlo error."""
        return measures.slopes(self.performance, self.keys)

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """Those that its folder has, by name."""
        tables = {"replicates": self.replicates, "summary": self.summary}
        if "method" in self.keys:
            tables |= {"performance": self.performance, "differences": self.differences()}
            tables["slopes"] = self.slopes
        return {name: table for name, table in tables.items() if len(table)}

    def _repr_html_(self) -> str:
        return card(f"A study of {len(self.replicates):,} fits", self.overview, _LEGEND)

    def __repr__(self) -> str:
        return f"{self.overview.to_string(index=False)}\n{_LEGEND}"

    @property
    def overview(self) -> pd.DataFrame:
        """The main measures, as text."""
        summary = self.summary
        table = summary[[*self.keys, "edges", "replicates"]].astype({"edges": int})
        for name in {"design", "method"} & {*self.keys}:
            table[name] = table[name].map(plain)
        hidden = [f"u_{name}" for name in _UNPRINTED if "method" in self.keys]
        for name in (*self.statuses[1:], "with_nan"):
            if name in summary and summary[name].any():
                table[name] = summary[name]
        for name in (
            name for name in self._measures if summary[f"{name}_count"].any() or name == "u_error"
        ):
            pairs = zip(summary[f"{name}_mean"], summary[f"{name}_mc_error"], strict=True)
            if name.endswith("_covered"):
                table[name] = [f"{mean:.3f}" for mean, _ in pairs]
            elif (
                not re.match(
                    r"v\d|u1_(bias|std_error)|(sd_|drift|log_delta|log_sharpness).*_bias", name
                )
                and name not in hidden
            ):
                table[name] = [f"{mean:.4f} ± {error:.4f}" for mean, error in pairs]
        return table.replace(["nan", "nan ± nan"], "")


def with_method(table: pd.DataFrame, heir: str) -> pd.DataFrame:
    return table if "method" in measures.keys_of(table) else table.assign(method=heir)


def _in_order(tables: Sequence[pd.DataFrame]) -> list[str]:
    """All columns, in an order that does not depend on which chunk finished first."""
    layouts = sorted(
        {tuple(table.columns.drop(MESSAGE, errors="ignore")) for table in tables},
        key=lambda each: (-len(each), each),
    )
    return list(dict.fromkeys(name for layout in layouts for name in layout))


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
    results = Results.from_chunks(tables, config, manifest.get("heir", DEFAULT))
    own_n = [isinstance(each, dict) and each.get("kind") == "table" for each in config["designs"]]
    planned = sum(1 if each else len(config["n"]) for each in own_n) * config["replicates"]
    planned *= math.prod(map(len, [*config.get("sweep", {}).values(), config.get("methods", [0])]))
    what = "fits" if "methods" in config else "replicates"
    if len(results.replicates) < planned:
        warn(
            f"{folder.path} has {len(results.replicates):,} of {planned:,} {what}. Run the "
            "study again to finish it."
        )
    return results

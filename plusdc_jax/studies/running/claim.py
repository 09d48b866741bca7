"""One run's hold on a folder: what it may resume from, and what it adds."""

import functools
import hashlib
import itertools
import json
from collections.abc import Callable, Sequence

import pandas as pd

from plusdc_jax.errors import InputError, listed
from plusdc_jax.studies.drawing.cells import Cell
from plusdc_jax.studies.spec.methods import DEFAULT
from plusdc_jax.studies.spec.study import Study
from plusdc_jax.studies.store import growth
from plusdc_jax.studies.store.describing import describe
from plusdc_jax.studies.store.fingerprint import Environment, Fingerprint, agree, in_words, versions
from plusdc_jax.studies.store.folder import (
    FORMAT,
    FURTHER_OUTPUTS,
    VERSION,
    Chunks,
    Folder,
    Manifest,
)
from plusdc_jax.studies.summary.measures import FURTHER
from plusdc_jax.studies.summary.results import with_method


class Claim:
    """Refuses a folder that holds anything but this study, and writes nothing until `begin`."""

    def __init__(
        self,
        folder: Folder,
        study: Study,
        cells: Sequence[Cell],
        fingerprint: Callable[[Study, Sequence[Cell]], Fingerprint],
    ) -> None:
        self.folder, self._study, self._cells = folder, study, cells
        self._draws = functools.partial(fingerprint, study)
        self._config = json.loads(json.dumps(describe(study)))
        self._earlier = earlier = folder.earlier()
        self._environments = list(earlier["environments"]) if earlier else []
        self._manifest: Manifest | None = None
        self._found = self._resumed(earlier) if earlier else Chunks({}, {}, [])
        self._names = set(self._found.tables)
        self.heir = DEFAULT
        """The method of the rows that name none."""
        if earlier and "methods" in earlier["config"]:
            self.heir = earlier.get("heir", DEFAULT)
        elif earlier:
            self.heir = growth.heir(self._config) or DEFAULT
        # Rows from before there were further measures are fitted again, if those are now shown.
        self.tables = [
            table
            for table in self._found.below(study.replicates)
            if not study.compares or table.columns.str.startswith(FURTHER).any()
        ]
        taken = [name for name in FURTHER_OUTPUTS if (folder.path / name).exists()]
        if taken and study.compares and not earlier:
            raise InputError(f"{folder.path} has {listed(taken)} already. Choose another folder.")

    @property
    def done(self) -> set[tuple[int, int, int]]:
        """The numbers of the cell, the method and the replicate of each finished fit."""
        cells = {tuple(cell.names.values()): at for at, cell in enumerate(self._cells)}
        methods = {method.name: at for at, method in enumerate(self._study.all_methods)}
        done = set()
        for table in self.tables:
            cell = cells.get(tuple(table[name].iloc[0] for name in self._cells[0].names), -1)
            named = self._study.methods
            names = with_method(table, self.heir)["method"] if named else [DEFAULT] * len(table)
            rows = zip(names, table["replicate"], strict=True)
            done |= {(cell, methods.get(name, -1), replicate) for name, replicate in rows}
        return done

    @property
    def unchecked(self) -> dict[str, pd.DataFrame]:
        """The chunks of a version 1 folder, which has no record of how they were drawn."""
        return self._found.tables if self._earlier and self._earlier["version"] == 1 else {}

    def record(self, environment: Environment) -> None:
        if environment not in self._environments:
            self._environments.append(environment)
            if self._manifest:
                self.folder.write_manifest(self._manifest)

    def begin(self) -> None:
        """Write the manifest, as must be done before any chunk is added."""
        earlier, draws = self._earlier, self._draws(self._cells)
        if earlier and earlier["version"] > 1:
            before = self._cells_of(earlier)
            _check_draws(earlier, self._draws(before), self.folder)
            label = earlier["study"]
            if agree(earlier["fingerprint"], draws):
                draws = earlier["fingerprint"]
        else:
            identity = json.dumps([self._config | {"replicates": None}, draws["rankings"]])
            label = hashlib.sha256(identity.encode()).hexdigest()[:16]
        self._manifest = {
            "format": FORMAT,
            "version": VERSION,
            "study": label,
            "seed": self._config["seed"],
            "config": self._config,
            "fingerprint": draws,
            "environments": self._environments,
            "unlabelled": self._found.unlabelled,
        }
        if self.heir != DEFAULT:
            self._manifest["heir"] = self.heir
        self.folder.write_manifest(self._manifest)

    def add(self, cell: int, table: pd.DataFrame) -> None:
        """As a study grows, a cell's number and replicates may come again in other work."""
        assert self._manifest is not None
        stem = f"{cell}-{table['replicate'].min()}-{table['replicate'].max()}"
        names = (f"{stem}{f'-{count}' if count else ''}.json" for count in itertools.count())
        name = next(each for each in names if each not in self._names)
        self._names.add(name)
        self.folder.write_chunk(self._manifest["study"], name, table)

    def settle(self) -> None:
        """With nothing left to run, the manifest may still be out of date."""
        earlier, replicates = self._earlier, self._config["replicates"]
        if not earlier or earlier["config"] == self._config:
            return
        if (
            earlier["config"] | {"replicates": replicates} != self._config
            and earlier["version"] > 1
        ):
            self.begin()
        else:
            earlier["config"]["replicates"] = replicates
            self.folder.write_manifest(earlier)

    def _cells_of(self, earlier: Manifest) -> list[Cell]:
        """Those from which its fingerprint was taken."""
        config = earlier["config"]
        first = {name: levels[0] for name, levels in config.get("sweep", {}).items()}
        return [
            cell
            for cell in self._cells
            if cell.level == first and (cell.n in config["n"] or cell.values.listed is not None)
        ]

    def _resumed(self, earlier: Manifest) -> Chunks:
        path, before, config = self.folder.path, earlier["config"], self._config
        if changed := growth.conflicts(before, config):
            unnamed = changed == ["methods"] and "methods" not in before
            remedy = (
                "keep its fits as a method with only a name" if unnamed else "restore the config"
            )
            raise InputError(
                f"{path} holds a study that differs in {listed(changed)}. Nothing was changed. "
                f"Choose another folder, or {remedy}. Methods, levels and replicates may be added."
            )
        found = self.folder.chunks(earlier)
        if found.foreign:
            raise InputError(
                f"In {path / 'chunks'}, {listed(found.foreign)} came from another study. Nothing "
                "was changed. Move them elsewhere, and run again."
            )
        # If the chunks are gone, the tables that were made from them are all there is.
        ends = [table["replicate"].max() + 1 for table in found.below(before["replicates"])]
        reached = max(ends, default=before["replicates"])
        if config["replicates"] < reached:
            raise InputError(
                f"{path} holds this study with {reached} replicates, which can be raised but not "
                "lowered. Nothing was changed. Choose another folder."
            )
        return found


def _check_draws(earlier: Manifest, draws: Fingerprint, folder: Folder) -> None:
    if not agree(earlier["fingerprint"], draws):
        first = next((each["versions"] for each in earlier["environments"]), {})
        raise InputError(
            f"{folder.path} holds other data than the same seed now draws. It was begun with "
            f"{in_words(first)}, and this is {in_words(versions())}. Nothing was changed. Restore "
            "those versions and any code that the study's functions call, or choose another folder."
        )

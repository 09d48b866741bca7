"""One run's hold on a folder: what it may resume from, and what it adds."""

import hashlib
import json
from collections.abc import Callable

import pandas as pd

from plusdc_jax.errors import InputError, listed
from plusdc_jax.studies.fingerprint import Environment, Fingerprint, agree, in_words, versions
from plusdc_jax.studies.folder import FORMAT, VERSION, Chunks, Folder, Manifest
from plusdc_jax.studies.study import Study, describe


class Claim:
    """Refuses a folder that holds anything but this study, and writes nothing until `begin`."""

    def __init__(self, folder: Folder, study: Study, draws: Callable[[], Fingerprint]) -> None:
        self.folder, self._draws = folder, draws
        self._config = json.loads(json.dumps(describe(study)))
        self._earlier = folder.earlier()
        self._environments = list(self._earlier["environments"]) if self._earlier else []
        self._manifest: Manifest | None = None
        self._found = self._resumed(self._earlier) if self._earlier else Chunks({}, {}, [])
        self.tables = self._found.below(study.replicates)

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
        earlier, draws = self._earlier, self._draws()
        if earlier and earlier["version"] > 1:
            _check_draws(earlier, draws, self.folder)
            label, draws = earlier["study"], earlier["fingerprint"]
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
        self.folder.write_manifest(self._manifest)

    def add(self, cell: int, table: pd.DataFrame) -> None:
        assert self._manifest is not None
        self.folder.write_chunk(self._manifest["study"], cell, table)

    def settle(self) -> None:
        """With nothing left to run, only the number of replicates can be out of date."""
        earlier = self._earlier
        if earlier and earlier["config"]["replicates"] != self._config["replicates"]:
            earlier["config"]["replicates"] = self._config["replicates"]
            self.folder.write_manifest(earlier)

    def _resumed(self, earlier: Manifest) -> Chunks:
        path, before, config = self.folder.path, earlier["config"], self._config
        changed = [key for key in before if key != "replicates" and before[key] != config.get(key)]
        if changed:
            raise InputError(
                f"{path} holds a study that differs in {listed(changed)}. Nothing was changed. "
                "Choose another folder, or restore the config."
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

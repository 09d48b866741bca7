"""A study's folder: its lock, the manifest, and one file for each finished chunk."""

import contextlib
import hashlib
import json
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple, NotRequired, TypedDict

import filelock
import pandas as pd

from plusdc_jax.aliases import Json, StrPath
from plusdc_jax.errors import InputError, listed, warn
from plusdc_jax.runtime.files import expanded, write_text
from plusdc_jax.studies.store.fingerprint import Environment, Fingerprint

FORMAT, VERSION = "plusdc-study", 3
_OUTPUTS = ("replicates.csv", "summary.csv", "errors.png", "chunks")
FURTHER_OUTPUTS = (
    *(f"{name}.csv" for name in ("performance", "differences", "slopes")),
    *(f"{name}.png" for name in ("existence", "coverage", "qq")),
)
"""What a study with methods or a sweep may write as well."""


class Manifest(TypedDict):
    """Version 1 lacks the last four keys."""

    format: str
    version: int
    seed: int
    config: dict[str, Json]
    environments: list[Environment]
    study: NotRequired[str]
    """The label that each of its chunks bears."""
    fingerprint: NotRequired[Fingerprint]
    unlabelled: NotRequired[dict[str, str]]
    """The digests of the chunks that were written under version 1, by file name."""
    heir: NotRequired[str]
    """The method of the rows that name none, in a study that has since been given methods."""


class Chunks(NamedTuple):
    """What is in `chunks/`, by file name."""

    tables: dict[str, pd.DataFrame]
    unlabelled: dict[str, str]
    """The digests of those tables that bear no label."""
    foreign: list[str]

    def below(self, replicates: int) -> list[pd.DataFrame]:
        tables = (table[table["replicate"] < replicates] for table in self.tables.values())
        return [table for table in tables if len(table)]


class Folder:
    def __init__(self, path: StrPath) -> None:
        self.path = expanded(path)
        self._manifest = self.path / "manifest.json"

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other runs out. The system holds the lock, and drops it if the process dies."""
        self.earlier()  # Leave no lock file in what is not a study's folder.
        lock = filelock.FileLock(self.path / ".lock", blocking=False, fallback_to_soft=False)
        with contextlib.ExitStack() as held:
            try:
                self.path.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise InputError(
                    f"Cannot write in {self.path}: {error.strerror}. Choose another folder."
                ) from None
            try:
                held.enter_context(lock)
            except filelock.Timeout:
                raise InputError(
                    f"Another run is at work in {self.path}. Nothing was changed. Wait for it to "
                    "end, or choose another folder."
                ) from None
            except (OSError, NotImplementedError) as error:
                warn(f"Cannot lock {self.path} ({error}). Start no other run in it meanwhile.")
            yield

    def earlier(self) -> Manifest | None:
        """The manifest; or None if a new study may start here, since nothing would be lost."""
        taken = [name for name in _OUTPUTS if (self.path / name).exists()]
        if self._manifest.exists():
            manifest = self.manifest()
            return manifest if self._chunk_files() or set(taken) - {"chunks"} else None
        if taken:
            raise InputError(
                f"{self.path} has {listed(taken)} but no manifest. Choose another folder."
            )
        if self.path.is_file():
            raise InputError(f"{self.path} is a file. A study needs a folder.")
        return None

    def manifest(self) -> Manifest:
        try:
            manifest = json.loads(self._manifest.read_bytes())
            needed = {"config", "environments"}
            needed |= {"study", "fingerprint", "unlabelled"} if manifest["version"] > 1 else set()
            known = manifest["format"] == FORMAT and needed <= manifest.keys()
            later = manifest["version"] > VERSION
        except OSError as error:
            raise InputError(
                f"Cannot read {self._manifest}: {error.strerror}. Is this a study's folder?"
            ) from None
        except (ValueError, LookupError, TypeError):
            known = later = False
        if later:
            raise InputError(
                f"{self.path} has format version {manifest['version']}, from a later plusdc-jax. "
                "Upgrade to read it."
            )
        if not known:
            raise InputError(
                f"{self._manifest} is not a study's manifest, or is damaged. Choose another folder."
            )
        return manifest

    def write_manifest(self, manifest: Manifest) -> None:
        write_text(self._manifest, json.dumps(manifest, indent=1) + "\n")

    def write_chunk(self, study: str, name: str, table: pd.DataFrame) -> None:
        content = {"study": study, "table": table.to_dict("list")}
        write_text(self.path / "chunks" / name, json.dumps(content))

    def chunks(self, manifest: Manifest) -> Chunks:
        found = Chunks({}, {}, [])
        for path in self._chunk_files():
            try:
                content = path.read_bytes()
                label, table = _parse(content)
            except (OSError, ValueError, LookupError, TypeError):
                warn(f"{path} is damaged, so its replicates count as not yet run.")
                continue
            digest = hashlib.sha256(content).hexdigest()[:16]
            if label is not None:
                own = label == manifest.get("study")
            else:
                own = manifest["version"] == 1 or manifest["unlabelled"].get(path.name) == digest
            if not own:
                found.foreign.append(path.name)
                continue
            found.tables[path.name] = table
            if label is None:
                found.unlabelled[path.name] = digest
        return found

    def _chunk_files(self) -> list[Path]:
        return sorted((self.path / "chunks").glob("[0-9]*.json"))


def _parse(content: bytes) -> tuple[str | None, pd.DataFrame]:
    """A chunk's label and table. In version 1 the file is the bare table."""
    stored = json.loads(content)
    label, columns = (None, stored) if "design" in stored else (stored["study"], stored["table"])
    table = pd.DataFrame(columns)
    if not {"design", "n", "replicate", "status"} <= set(table) or table.empty:
        raise ValueError("not a table of replicates")
    return label, table

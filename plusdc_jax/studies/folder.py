"""A study's folder: the manifest, and one file for each finished chunk."""

import json
import platform
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax
import pandas as pd

from plusdc_jax._files import StrPath, write_text
from plusdc_jax._version import __version__
from plusdc_jax.errors import InputError, listed, warn
from plusdc_jax.studies.study import Study, describe

FORMAT, VERSION = "plusdc-study", 1
OUTPUTS = ("replicates.csv", "summary.csv", "errors.png", "chunks")


class Folder:
    def __init__(self, path: StrPath) -> None:
        self.path = Path(path).expanduser()
        self._manifest = self.path / "manifest.json"

    def manifest(self) -> dict[str, Any]:
        try:
            manifest = json.loads(self._manifest.read_bytes())
            known = manifest["format"] == FORMAT and {"config", "environments"} <= manifest.keys()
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

    def claim(self, study: Study, cluster: bool) -> dict[str, Any]:
        """The manifest to write, unless the folder holds something other than this study."""
        config = json.loads(json.dumps(describe(study)))
        environments = []
        if self._manifest.exists():
            earlier = self.manifest()
            _check_same(earlier["config"], config, self.path)
            environments = earlier["environments"]
        elif taken := [name for name in OUTPUTS if (self.path / name).exists()]:
            raise InputError(
                f"{self.path} has {listed(taken)} but no manifest. Choose another folder."
            )
        elif self.path.is_file():
            raise InputError(f"{self.path} is a file. A study needs a folder.")
        now = {
            "backend": "dask" if cluster else jax.default_backend(),
            "devices": None if cluster else jax.local_device_count(),
            "versions": {"plusdc-jax": __version__, "python": platform.python_version()}
            | {name: version(name) for name in ("jax", "jaxlib", "numpy")},
        }
        environments += [] if now in environments else [now]
        return {
            "format": FORMAT,
            "version": VERSION,
            "seed": config["seed"],
            "config": config,
            "environments": environments,
        }

    def write_manifest(self, manifest: dict[str, Any]) -> None:
        write_text(self._manifest, json.dumps(manifest, indent=1) + "\n")

    def write_chunk(self, cell: int, table: pd.DataFrame) -> None:
        name = f"{cell}-{table['replicate'].iloc[0]}-{table['replicate'].iloc[-1]}.json"
        write_text(self.path / "chunks" / name, json.dumps(table.to_dict("list")))

    def chunks(self) -> list[pd.DataFrame]:
        tables = []
        for path in sorted((self.path / "chunks").glob("[0-9]*.json")):
            try:
                table = pd.DataFrame(json.loads(path.read_bytes()))
                if not {"design", "n", "replicate", "status"} <= set(table):
                    raise ValueError
                tables.append(table)
            except (OSError, ValueError):
                warn(f"{path} is damaged, so its replicates count as not yet run.")
        return tables


def _check_same(earlier: dict[str, Any], config: dict[str, Any], path: Path) -> None:
    changed = [key for key in earlier if key != "replicates" and earlier[key] != config.get(key)]
    if changed:
        raise InputError(
            f"{path} holds a study that differs in {listed(changed)}. Nothing was changed. Choose "
            "another folder, or restore the config."
        )
    if config["replicates"] < earlier["replicates"]:
        raise InputError(
            f"{path} holds this study with {earlier['replicates']} replicates, which can be raised "
            "but not lowered. Nothing was changed. Choose another folder."
        )

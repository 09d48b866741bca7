"""The folder of compiled programs: private, bounded, and indifferent to crashes and crowds."""

import contextlib
import dataclasses
import functools
import hashlib
import os
import tempfile
import time
from pathlib import Path

import platformdirs

from plusdc_jax.errors import plain, warn

LIMIT = 256 * 2**20
"""In bytes. Beyond it, the entries that have gone unused the longest are deleted."""

_ENTRY, _PARTIAL = ".plusdc-program", ".plusdc-partial"
_ABANDONED = 3600
"""The seconds after which a partial entry is taken to have lost its writer."""


def turned_off() -> bool:
    return os.environ.get("PLUSDC_CACHE") == "off"


@dataclasses.dataclass(frozen=True)
class Store:
    """No fault of the disk is an error here: a program is then compiled again."""

    folder: Path

    @classmethod
    def open(cls) -> "Store | None":
        """None if it is off, or has no place that is safe to run code from."""
        if turned_off():
            return None
        named = os.environ.get("PLUSDC_CACHE")
        try:
            folder = Path(named or platformdirs.user_cache_dir("plusdc-jax", appauthor=False))
            folder = folder.expanduser()
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            status = folder.stat()
        except (OSError, RuntimeError) as error:
            if named:
                reason = getattr(error, "strerror", None) or error
                _refuse(named, f"it cannot be made ({reason}). Name another in PLUSDC_CACHE")
            return None
        if os.name != "posix" and named:
            _refuse(named, "this system does not tell who can write to it. Unset PLUSDC_CACHE")
        elif not _is_private(status):
            _refuse(
                str(folder),
                "others can write to it, and it would hold code that you run. Name a new folder "
                "in PLUSDC_CACHE, or make this one yours alone (chmod 700)",
            )
        else:
            return cls(folder)
        return None

    def read(self, key: str) -> bytes | None:
        """None unless the entry is whole, and only its owner can have written it."""
        path = self.folder / (key + _ENTRY)
        try:
            with path.open("rb") as file:
                # Whoever can write to a folder above could have put another folder in its place.
                if not _is_private(os.fstat(file.fileno())):
                    return None
                seal, content = file.read(hashlib.sha256().digest_size), file.read()
        except OSError:
            return None
        with contextlib.suppress(OSError):
            os.utime(path)
        return content if seal == _seal(key, content) else None

    def write(self, key: str, content: bytes) -> None:
        with contextlib.suppress(OSError):
            descriptor, partial = tempfile.mkstemp(_PARTIAL, dir=self.folder)
            try:
                with open(descriptor, "wb") as file:
                    file.writelines([_seal(key, content), content])
                os.replace(partial, self.folder / (key + _ENTRY))
            finally:
                Path(partial).unlink(missing_ok=True)
        with contextlib.suppress(OSError):
            self._trim()

    def _trim(self) -> None:
        """Other processes may be at it too, and files that are not the store's stay."""
        entries = []
        for path in self.folder.iterdir():
            with contextlib.suppress(OSError):
                status = path.stat()
                if path.suffix == _ENTRY:
                    entries.append((status.st_mtime, status.st_size, path))
                elif path.suffix == _PARTIAL and status.st_mtime < time.time() - _ABANDONED:
                    path.unlink()
        total = 0
        for _, size, path in sorted(entries, reverse=True):
            total += size
            if total > LIMIT:
                path.unlink(missing_ok=True)


def _seal(key: str, content: bytes) -> bytes:
    return hashlib.sha256(key.encode() + content).digest()


def _is_private(status: os.stat_result) -> bool:
    """Without POSIX permissions, only the default folder is used: it is in the user's profile."""
    return os.name != "posix" or (status.st_uid == os.geteuid() and not status.st_mode & 0o022)


@functools.cache
def _refuse(folder: str, reason: str) -> None:
    """Once a process."""
    warn(
        f"Compiled programs are not kept in {plain(folder)}: {reason}. PLUSDC_CACHE=off does "
        "without the cache.",
        UserWarning,
    )

"""Writing files so that a crash leaves the old one or the new one, and never half of either."""

import contextlib
import os
import re
import stat
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import IO, TYPE_CHECKING

from plusdc_jax.aliases import StrPath
from plusdc_jax.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

_NUMBER = re.compile(r"[+-]?\d+(\.\d+)?")
_ACL = "system.posix_acl_access"


def expanded(path: StrPath) -> Path:
    """With ~ as the home folder. `Path.expanduser` would raise for a name such as ~draft.csv."""
    return Path(os.path.expanduser(path))


@contextlib.contextmanager
def atomic(path: StrPath) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` once it is complete.

    A symbolic link is followed, and a file that is replaced hands on its permissions.
    """
    path = expanded(path)
    try:
        try:
            old = path.stat()
        except FileNotFoundError:
            old = None
        target = Path(os.path.realpath(path))
        stream = None if old is None else _as_stream(path, target, old)
        with stream or _replacing(target, old) as file:
            yield file
    except OSError as error:
        reason = error.strerror or error
        raise InputError(f"Cannot write {path}: {reason}. Choose another place.") from error


def _as_stream(path: Path, target: Path, old: os.stat_result) -> IO[bytes] | None:
    """What must not be replaced, opened: a pipe, a device, or /dev/stdout sent to a file."""
    if not stat.S_ISREG(old.st_mode) or not target.exists():
        return path.open("wb")
    for descriptor in (1, 2) if path.is_symlink() else ():
        with contextlib.suppress(OSError):
            if os.path.samestat(old, os.fstat(descriptor)):
                return os.fdopen(os.dup(descriptor), "wb")
    return None


@contextlib.contextmanager
def _replacing(target: Path, old: os.stat_result | None) -> Iterator[IO[bytes]]:
    partial = target.parent / f".{uuid.uuid4().hex}.partial"
    mode = 0o666 if old is None else old.st_mode & 0o600
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        with open(partial, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            yield file
            file.flush()
            if old is not None and os.name == "posix":
                _hand_on_permissions(target, old, file.fileno())
            os.fsync(file.fileno())
        partial.replace(target)
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def _hand_on_permissions(target: Path, old: os.stat_result, new: int) -> None:
    """Some file systems refuse each of these steps, and the file is then the more private."""
    for owner, group in ((-1, old.st_gid), (old.st_uid, -1)):
        with contextlib.suppress(OSError):
            os.fchown(new, owner, group)
    mode, same_group = old.st_mode & 0o777, os.fstat(new).st_gid == old.st_gid
    if hasattr(os, "setxattr"):
        with contextlib.suppress(OSError):
            os.removexattr(new, _ACL)  # The folder's default list.
        with contextlib.suppress(OSError):
            if same_group:
                os.setxattr(new, _ACL, os.getxattr(target, _ACL))
    if not same_group:  # Another group may do only what everyone may.
        mode &= 0o707 | (mode & 0o007) << 3
    with contextlib.suppress(OSError):
        os.fchmod(new, mode)


def write_text(path: StrPath, text: str) -> None:
    with atomic(path) as file:
        file.write(text.encode(errors="backslashreplace"))


def to_csv(frame: "pd.DataFrame") -> str:
    """CSV without the index, in which no text can pass for a spreadsheet's formula."""
    text = [name for name in frame if frame[name].dtype.kind not in "biufcM"]
    frame = frame.assign(**{name: frame[name].map(_inert) for name in text})
    # Before Python 3.11.9, a carriage return is quoted only if it is part of the line end.
    parts = frame.rename(columns=_inert).to_csv(index=False, lineterminator="\r\n").split('"')
    parts[::2] = [unquoted.replace("\r\n", "\n") for unquoted in parts[::2]]
    return '"'.join(parts)


def _inert(value: object) -> object:
    if isinstance(value, str) and value.startswith(tuple("=+-@\t\r")):
        return value if _NUMBER.fullmatch(value) else "'" + value
    return value

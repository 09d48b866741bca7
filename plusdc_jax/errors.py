"""What the package raises and warns of, and helpers that word the messages."""

import contextlib
import difflib
import math
import numbers
import os
import re
import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from typing import cast

_PACKAGE = os.path.dirname(__file__)
_CONTROL = re.compile(r"[\0-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


class InputError(ValueError):
    """Data, a file or an option cannot be used. The message gives the place and a remedy."""


class DivergedError(InputError):
    """The training of a score ended in no usable numbers."""


class NoMLEError(ValueError):
    """The likelihood has no unique maximum. `report` is what `check` returns."""

    def __init__(self, report: object) -> None:
        super().__init__(report)
        self.report = report


class DataWarning(UserWarning):
    """Part of the input was dropped, or was read in a way that deserves a look."""


class ConvergenceWarning(UserWarning):
    """One fit, or some among many, did not reach a maximum."""


def warn(message: str, category: type[Warning] = DataWarning) -> None:
    """Warn at the line of the caller's own code."""
    level, frame = 2, sys._getframe(1)
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)


@contextlib.contextmanager
def filtering(
    category: type[Warning], message: str = "", module: str = "", action: str = "ignore"
) -> Iterator[None]:
    """Safe in threads, where `catch_warnings` would put back another thread's filters for good."""
    filters = cast(list[object], warnings.filters)
    entry = (action, re.compile(message), category, re.compile(module), 0)
    filters.insert(0, entry)
    try:
        yield
    finally:
        with contextlib.suppress(ValueError):
            filters.remove(entry)


def plain(text: object) -> str:
    """Text that a terminal shows as it is: control characters are spelled out."""
    return _CONTROL.sub(lambda found: ascii(found[0])[1:-1], str(text))


def listed(names: Iterable[object], limit: int = 8) -> str:
    """The first few names, and how many more there are.

    >>> listed(range(5), 3)
    '0, 1, 2 and 2 more'
    """
    names = list(names)
    shown = ", ".join(map(plain, names[:limit]))
    return shown if len(names) <= limit else f"{shown} and {len(names) - limit:,} more"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + ("" if count == 1 else "s")


def suggestion(name: object, known: Iterable[object]) -> str:
    """A sentence that offers the nearest known name, or else lists them."""
    folded = {str(each).casefold(): str(each) for each in known}
    close = difflib.get_close_matches(str(name).casefold(), folded, n=1)
    if close:
        return f"Did you mean {folded[close[0]]!r}?"
    return f"Choose from {listed(folded.values(), 20)}." if folded else "There are none."


def check_choice(name: str, value: object, choices: Sequence[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} cannot be {value!r}. {suggestion(value, choices)}")


def check_number(name: str, value: object, low: float = 0, high: float = math.inf) -> None:
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    number = cast(float, value)
    if not (real and math.isfinite(number) and low <= number <= high):
        span = f" from {low:g} to {high:g}" if high < math.inf else f" of at least {low:g}"
        raise InputError(f"{name} must be a number{span * (low > -math.inf)}, not {value!r}.")


def check_count(name: str, value: object, low: int = 1) -> None:
    whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not (whole and low <= cast(int, value) < 2**31):
        raise InputError(f"{name} must be a whole number from {low} to 2³¹ - 1, not {value!r}.")

"""A line of progress for work that turns out to be long, in a terminal or a notebook."""

import sys
import threading
import time
from collections.abc import Generator, Iterable
from typing import TypeVar

Step = TypeVar("Step")

PATIENCE = 2.0
"""Seconds before the line appears."""
_line = threading.Lock()


def tracked(steps: Iterable[Step], total: int, label: str) -> Generator[Step, None, None]:
    """The same steps. Work within tracked work shows nothing of its own."""
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not watched or not _line.acquire(blocking=False):
        yield from steps
        return
    start, text = time.monotonic(), ""
    due = start + PATIENCE
    try:
        for done, step in enumerate(steps):
            if done and (now := time.monotonic()) >= due:
                left = (now - start) * (total - done) / done
                text = f"{label}: {done:,} of {total:,}, about {left:,.0f} s left".ljust(len(text))
                print(f"\r{text}", end="", file=sys.stderr, flush=True)
                due = now + 0.2
            yield step
    finally:
        _line.release()
        if text:
            print(f"\r{' ' * len(text)}\r", end="", file=sys.stderr, flush=True)

"""Results go to standard output and everything else to standard error, as plain text."""

import datetime
import json
import math
import shlex
import sys
from typing import Annotated

from plusdc_jax.cli.flags import OUTPUT, flag, switch
from plusdc_jax.errors import plain

BAD_INPUT, NO_MLE, NOT_CONVERGED = 2, 3, 4

Json = Annotated[bool, switch(OUTPUT, "--json", "Print one JSON object.")]
Title = Annotated[
    str | None, flag(OUTPUT, "TEXT", "The page's title; for a fit, by default its file's name.")
]


invocation: dict[str, list[str]] = {"arguments": [], "warnings": [], "files": []}
"""Of the command that is running."""


def origin() -> dict[str, object]:
    """What a saved fit and a report record of it."""
    command = shlex.join(["plusdc", *invocation["arguments"]])
    return {"command": command, "warnings": list(dict.fromkeys(invocation["warnings"]))}


def tell(message: str) -> None:
    print(*map(plain, message.split("\n")), sep="\n", file=sys.stderr)


def as_json(value: object) -> str:
    """Strict JSON, in which a number that is not finite is null."""
    return json.dumps(_strict(value), indent=1)


def _strict(value: object) -> object:
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, datetime.datetime):
        return value.isoformat().removesuffix("T00:00:00")
    if isinstance(value, dict):
        return {str(key): _strict(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value

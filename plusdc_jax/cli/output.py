"""Results go to standard output and everything else to standard error, as plain text."""

import json
import math
import sys
from typing import Annotated, Any

import typer

from plusdc_jax.errors import plain

BAD_INPUT, NO_MLE, NOT_CONVERGED = 2, 3, 4

Json = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]


def tell(message: str) -> None:
    print(*map(plain, message.split("\n")), sep="\n", file=sys.stderr)


def as_json(value: Any) -> str:
    """Strict JSON, in which a number that is not finite is null."""
    return json.dumps(_strict(value), indent=1)


def _strict(value: Any) -> Any:
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, dict):
        return {str(key): _strict(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value

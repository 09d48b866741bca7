"""The flag that turns the cache of compiled programs off."""

import os
from typing import Annotated

import typer

from plusdc_jax.runtime.store import turned_off

Cache = Annotated[
    bool,
    typer.Option(help="Keep compiled programs on disk, in $PLUSDC_CACHE or ~/.cache/plusdc-jax."),
]


def use_cache(wanted: bool) -> None:
    """Through the environment, which JAX reads when it is imported, and workers inherit."""
    if not wanted or turned_off():
        os.environ.update(PLUSDC_CACHE="off", JAX_ENABLE_COMPILATION_CACHE="false")

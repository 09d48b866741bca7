"""JAX's persistent compilation cache, which only the command line turns on."""

import os
from pathlib import Path
from typing import Annotated

import typer

Cache = Annotated[
    bool,
    typer.Option(help="Keep compiled programs on disk, in $PLUSDC_CACHE or ~/.cache/plusdc-jax."),
]


def use_cache(wanted: bool) -> None:
    import jax

    named = os.environ.get("PLUSDC_CACHE") or os.environ.get("JAX_COMPILATION_CACHE_DIR")
    if not wanted or named == "off":
        jax.config.update("jax_enable_compilation_cache", False)
        return
    try:
        folder = Path(
            named or Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "plusdc-jax")
        )
        # The cache holds machine code, so nobody else may write to it.
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return  # With no place to write, commands only start more slowly.
    if os.access(folder, os.W_OK):
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)

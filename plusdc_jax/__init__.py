"""Plackett–Luce ranking with dynamic covariates (PlusDC), in JAX.

Names are imported on first use, so that `plusdc --help` does not wait for JAX.
"""

import importlib
from typing import TYPE_CHECKING, Any

from plusdc_jax._version import __version__ as __version__

if TYPE_CHECKING:
    from plusdc_jax import core, diagnostics, plots, studies
    from plusdc_jax._study import run_study
    from plusdc_jax.data.comparisons import Comparisons
    from plusdc_jax.data.matches import read_matches
    from plusdc_jax.data.preflib import read_preflib
    from plusdc_jax.data.rankings import read_rankings
    from plusdc_jax.diagnostics.checking import check
    from plusdc_jax.errors import ConvergenceWarning, DataWarning, InputError, NoMLEError
    from plusdc_jax.model.batch import fit_batch
    from plusdc_jax.model.care import decompose
    from plusdc_jax.model.fitting import fit
    from plusdc_jax.model.result import Fit, load
    from plusdc_jax.model.scores import Score, gaussian_bases, network
    from plusdc_jax.selection.search import select
    from plusdc_jax.selection.validation import cross_validate

_MODULES = ("core", "diagnostics", "plots", "studies")
_HOMES = {
    "_study": ["run_study"],
    "data.comparisons": ["Comparisons"],
    "data.matches": ["read_matches"],
    "data.preflib": ["read_preflib"],
    "data.rankings": ["read_rankings"],
    "diagnostics.checking": ["check"],
    "errors": ["ConvergenceWarning", "DataWarning", "InputError", "NoMLEError"],
    "model.batch": ["fit_batch"],
    "model.care": ["decompose"],
    "model.fitting": ["fit"],
    "model.result": ["Fit", "load"],
    "model.scores": ["Score", "gaussian_bases", "network"],
    "selection.search": ["select"],
    "selection.validation": ["cross_validate"],
}
__all__ = [
    "Comparisons",
    "ConvergenceWarning",
    "DataWarning",
    "Fit",
    "InputError",
    "NoMLEError",
    "Score",
    "check",
    "core",
    "cross_validate",
    "decompose",
    "diagnostics",
    "fit",
    "fit_batch",
    "gaussian_bases",
    "load",
    "network",
    "plots",
    "read_matches",
    "read_preflib",
    "read_rankings",
    "run_study",
    "select",
    "studies",
]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return importlib.import_module(f"{__name__}.{name}")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__

"""`write_report`, for a fit or a study."""

import os
import warnings
from typing import TYPE_CHECKING

from plusdc_jax.aliases import Json, StrPath
from plusdc_jax.errors import InputError
from plusdc_jax.model.leaderboard import View
from plusdc_jax.model.result import Fit, load
from plusdc_jax.report import fits
from plusdc_jax.runtime.files import expanded, write_text

if TYPE_CHECKING:
    from plusdc_jax.studies import Results


def write_report(
    result: "Fit | Results | StrPath",
    path: StrPath,
    *,
    checks: bool | None = None,
    folds: int | None = None,
    title: str | None = None,
    **view: Json,
) -> None:
    """Write one HTML page.

    Args:
        result: a `Fit`, a saved one, a study's results, or the folder of a fit or of a study.
        path: the page.
        checks: whether to run `assess`. By default, for linear scores and data not too large.
        folds: check held-out chances, as for `assess`.
        title: the page's heading. That of a fit is by default the name of its data's file.
        view: how to show the leaderboard: `scale="elo"` with `anchor` and `rating`, `quasi`,
            `ranks`, and with drift `as_of` and `active`.
    """
    named = {"title": str(title)} if title else {}
    if isinstance(result, Fit):
        text = fits.page(result, View(**view), checks, folds, named)
    elif (
        isinstance(result, str | os.PathLike) and not (expanded(result) / "manifest.json").exists()
    ):
        text = fits.page(load(result), View(**view), checks, folds, named)
    elif View(**view) != View() or checks is not None or folds is not None:
        raise InputError("A study's page has no leaderboard or checks. Leave those options out.")
    else:
        text = _study_page(result, named)
    write_text(path, text)


def _study_page(result: "Results | StrPath", named: dict[str, str]) -> str:
    from plusdc_jax import studies  # Imports JAX.
    from plusdc_jax.report.studies import page
    from plusdc_jax.studies.store.folder import Folder

    if isinstance(result, studies.Results):
        return page(result, named)
    if not isinstance(result, str | os.PathLike):
        raise InputError(
            f"Expected a fit, a study's results or a path, not {type(result).__name__}."
        )
    with warnings.catch_warnings(record=True, action="always") as raised:
        results = studies.load(result)
    machines = Folder(result).manifest()["environments"]
    origin = named | {"warnings": [str(each.message) for each in raised]}
    return page(results, origin | ({"versions": machines[0]["versions"]} if machines else {}))

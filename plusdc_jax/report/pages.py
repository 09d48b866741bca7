"""`write_report`, for a fit or a study."""

from plusdc_jax.aliases import Json, StrPath
from plusdc_jax.model.leaderboard import View
from plusdc_jax.model.result import Fit, load
from plusdc_jax.report import fits
from plusdc_jax.runtime.files import write_text


def write_report(
    result: Fit | StrPath,
    path: StrPath,
    *,
    checks: bool | None = None,
    folds: int | None = None,
    **view: Json,
) -> None:
    """Write one HTML page.

    Args:
        result: a `Fit`, a saved one, or the folder of a fit or of a study.
        path: the page.
        checks: whether to run `assess`. By default, for linear scores and data not too large.
        folds: check held-out chances, as for `assess`.
        view: how to show the leaderboard: `scale="elo"` with `anchor` and `rating`, `quasi`,
            `ranks`, and with drift `as_of` and `active`.
    """
    write_text(
        path,
        fits.page(result if isinstance(result, Fit) else load(result), View(**view), checks, folds),
    )

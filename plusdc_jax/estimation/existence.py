"""Whether there is an estimate under a fit's options."""

from plusdc_jax.data.comparisons import Comparisons
from plusdc_jax.diagnostics.checking import check
from plusdc_jax.diagnostics.report import Report
from plusdc_jax.errors import NoMLEError
from plusdc_jax.estimation.options import Options


def verdict(data: Comparisons, options: Options) -> Report:
    """With a score that is not linear, only the part of the check that concerns u applies."""
    return check(
        data,
        ridge=options.ridge,
        ridge_v=1.0 if options.score else options.ridge_v,
        utilities=options.utilities,
        firth=options.firth,
    )


def require_maximum(data: Comparisons, options: Options) -> None:
    report = verdict(data, options)
    if not report.mle_exists:
        raise NoMLEError(report)

"""What a saved fit and its page record of where it came from."""

from pathlib import PurePath

from plusdc_jax.aliases import Json
from plusdc_jax.estimation.estimate import Estimate
from plusdc_jax.runtime.versions import versions


def origin_of(fit: Estimate) -> dict[str, Json]:
    """The `versions`; and if known the `data` file, a `title`, the `command` and `warnings`."""
    origin: dict[str, Json] = {"versions": versions()}
    source = fit.data.rows and fit.data.rows.table.source
    if source and source != "the file" and not source.startswith("the table"):
        origin["data"] = PurePath(source).name
    return origin | (fit.origin or {})

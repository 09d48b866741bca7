"""The flags that say which model to fit, shared by fit, check and cv."""

from typing import Annotated

from plusdc_jax.aliases import Keywords
from plusdc_jax.cli.flags import MODEL, flag


def model_options(
    ridge: Annotated[float, flag(MODEL, "X", "Subtract X/2 |u|² from the log-likelihood.")] = 0.0,
    ridge_v: Annotated[float, flag(MODEL, "X", "Subtract X/2 |v|² from the log-likelihood.")] = 0.0,
) -> Keywords:
    return {"ridge": ridge, "ridge_v": ridge_v}

"""Third derivatives of the log-likelihood, which the bias and Firth's penalty need."""

import numpy as np

from plusdc_jax.direct.blocks import Block

_STEP = 1e-4
"""In any score. Central differences of the exact Hessian then hold to about 1e-9."""


def second_change(block: Block, inputs: np.ndarray, direction: np.ndarray) -> np.ndarray:
    """The second derivative of the slopes along a direction in the inputs. All are [L, B]."""
    step = _STEP / (np.abs(direction).max(0) + 1e-100)
    ahead, behind = (
        block.kernel(inputs + sign * step * direction).times(direction[None])[0] for sign in (1, -1)
    )
    return (behind - ahead) / (2 * step)

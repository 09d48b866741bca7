"""How unsure the effects in a forecast's scores are."""

import numpy as np
import scipy

from plusdc_jax.data.comparisons import Comparisons
from plusdc_jax.errors import InputError
from plusdc_jax.inference.uncertainty import Uncertainty
from plusdc_jax.prediction.scores import side_of_slot

_DRAWS = 512
"""Of a Sobol sequence; their mirror images double them."""


class Spread:
    """Draws of the errors in the utilities and the sets' effects, for `forecasts.predict`."""

    def __init__(self, errors: Uncertainty) -> None:
        if errors.refusal:
            raise InputError(errors.refusal)
        self.errors, self.fit = errors, errors.estimate

    def __call__(self, data: Comparisons, sides: np.ndarray) -> np.ndarray:
        loadings, own = self._loadings(data)
        loadings, (count, size) = loadings[sides.ravel()], sides.shape
        used = np.unique(loadings.indices)
        loadings = loadings[:, used]
        if self.errors.is_large:
            joint = scipy.sparse.diags_array(self.errors.std_errors(used) ** 2)
        else:
            joint = self.errors.covariance(self.errors.model.rows(used))
        rows = [loadings[at::size] for at in range(size)]
        blocks = np.array([[a.multiply(b @ joint).sum(1) for a in rows] for b in rows]).T
        values, axes = np.linalg.eigh(blocks + own[sides][:, None] * np.eye(size))
        points = scipy.stats.qmc.Sobol(size, seed=0).random(_DRAWS)
        normal = scipy.special.ndtri(points.clip(1e-12, 1 - 1e-12))
        normal /= np.sqrt(np.square(normal).mean(0))
        roots = (axes * np.sqrt(values.clip(0))[:, None]).reshape(count * size, size)
        return (np.r_[normal, -normal] @ roots.T).reshape(-1, count, size)

    def _loadings(self, data: Comparisons) -> tuple["scipy.sparse.csr_array", np.ndarray]:
        """Each side's score in the fitted unknowns, and its variance beyond those."""
        fit, model = self.fit, self.errors.model
        items, ones = fit.data.find(data.labels)[data.items], np.ones(len(data.items))
        own = (items < 0) * fit.scales.get("utilities", 0) ** 2
        parts = [(np.append(model.u_at, -1)[items], ones)]
        if model.paths and data.times is not None:
            between = model.paths.around(items.clip(0), data.times.values[data.owner])
            own = np.where(items < 0, own, between.slack * fit.scales["drift"] ** 2)
            ends = (between.before, 1 - between.share), (between.after, between.share)
            parts = [(np.where(items < 0, -1, nodes), share) for nodes, share in ends]
        for name, levels in data.sets.items():
            known = dict(zip(fit.data.sets[name].labels, model.sets_at[name], strict=True))
            at = np.array([*(known.get(label, -1) for label in levels.labels), -1])[levels.codes]
            own = own + ((at < 0) & (levels.codes >= 0)) * fit.scales[name] ** 2
            parts.append((at, ones))
        columns, shares = map(np.concatenate, zip(*parts, strict=True))
        side, kept = side_of_slot(data), columns >= 0
        entries = shares[kept], (np.tile(side, len(parts))[kept], columns[kept])
        return scipy.sparse.csr_array(entries, (side[-1] + 1, model.size)), np.bincount(side, own)

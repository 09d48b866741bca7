"""The model from its definition, in dense NumPy, on a table with one row a slot."""

import numpy as np
from scipy.special import logsumexp


def stages(places, ties):
    """For each choice: the chosen slot, every slot's share in the denominator, and its weight."""
    for place in np.unique(places[np.isfinite(places)]):
        tied, risk = places == place, places >= place
        for k, slot in enumerate(np.flatnonzero(tied)):
            share = risk * np.where(tied, 1 - k / tied.sum() if ties == "efron" else 1, 1)
            yield slot, share, 1 / tied.sum() if ties == "split" else 1


class Oracle:
    """Parameters are u and then v. `repeats` says whether a weight is so many comparisons."""

    def __init__(self, data, ridge=0.0, ridge_v=0.0, repeats=True):
        frame, n = data.to_frame(), data.n_items
        self.design = np.c_[np.eye(n)[data.items], data.covariates]
        size, places = self.design.shape[1], frame["rank"].fillna(np.inf).to_numpy()
        self.n, self.weights, self.repeats = n, data.weights, repeats
        self.penalty = np.r_[np.full(n, ridge), np.full(size - n, ridge_v)]
        self.centring = np.eye(size) - np.pad(np.full((n, n), 1 / n), (0, size - n))
        longest, rows = data.sizes.max(), []
        for edge, (start, stop) in enumerate(zip(data.offsets, data.offsets[1:], strict=False)):
            for slot, share, weight in stages(places[start:stop], data.ties):
                slots = np.minimum(start + np.arange(longest), stop - 1)
                share = np.pad(share, (0, longest - len(share)))
                rows.append((edge, start + slot, slots, share, weight))
        self.edge, self.chosen, self.slots, self.share, self.part = map(
            np.array, zip(*rows, strict=True)
        )
        self.theta = np.zeros(size)
        for _ in range(12):
            slope = self.weights @ self.terms()[1] - self.penalty * self.theta
            self.theta = self.theta + self.inverse() @ slope
        self.u, self.v = self.theta[:n], self.theta[n:]
        self.log_likelihood = self.weights @ self.terms()[0]

    def terms(self, theta=None):
        """Each comparison's unweighted log-likelihood, gradient and Hessian."""
        scores = self.design @ (self.theta if theta is None else theta)
        total = logsumexp(scores[self.slots], 1, self.share)
        chances, x = (
            self.share * np.exp(scores[self.slots] - total[:, None]),
            self.design[self.slots],
        )
        mean = np.einsum("sm,smp->sp", chances, x)
        bend = mean[:, :, None] * mean[:, None] - (x * chances[..., None]).transpose(0, 2, 1) @ x
        summing = (self.edge == np.arange(len(self.weights))[:, None]) * self.part
        parts = scores[self.chosen] - total, self.design[self.chosen] - mean, bend
        return [np.tensordot(summing, each, 1) for each in parts]

    def inverse(self):
        information = np.diag(self.penalty) - np.tensordot(self.weights, self.terms()[2], 1)
        return self.centring @ np.linalg.pinv(information, rcond=1e-11) @ self.centring

    def sandwich(self, clusters=None):
        slopes, weights = self.terms()[1], self.weights[:, None]
        if clusters is None:
            sums = slopes * (np.sqrt(weights) if self.repeats else weights)
        else:
            sums = np.eye(clusters.max() + 1)[clusters].T @ (slopes * weights)
        return self.inverse() @ sums.T @ sums @ self.inverse()

    def spread(self):
        """The covariance of the estimates if the model is right."""
        squares = self.weights if self.repeats else self.weights**2
        return -self.inverse() @ np.tensordot(squares, self.terms()[2], 1) @ self.inverse()

    def bias(self, shrinkage=True):
        """Cox and Snell's, with nothing left out."""
        inverse, (_, slopes, bends) = self.inverse(), self.terms()
        spread = inverse if self.repeats else self.spread()
        squares = self.weights if self.repeats else self.weights**2
        push = np.einsum("e,epq,eq->p", squares, bends, slopes @ inverse)
        for k, step in enumerate(1e-5 * np.eye(len(inverse))):
            change = np.tensordot(self.weights, self.terms(self.theta + step)[2] - bends, 1) / 1e-5
            push[k] += np.sum(change * spread) / 2
        return (inverse @ (push - shrinkage * self.penalty * self.theta))[self.n :]

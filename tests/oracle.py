"""The model from its definition, in dense NumPy, on a table with one row a slot."""

import itertools

import numpy as np
from scipy.optimize import newton
from scipy.special import logsumexp


def stages(places, ties, scores, deltas):
    """For each choice: the chosen row, all rows with their shares in the sum, and its weight."""
    for place in np.unique(places[np.isfinite(places)]):
        tied, risk = places == place, places >= place
        if ties == "davidson":
            rivals = [
                scores[list(subset)].mean(0) + delta
                for size, delta in deltas.items()
                for subset in itertools.combinations(np.flatnonzero(risk), size)
            ]
            yield scores[tied].mean(0) + deltas[tied.sum()], rivals, np.ones(len(rivals)), 1
            continue
        for k, slot in enumerate(np.flatnonzero(tied)):
            share = risk * np.where(tied, 1 - k / tied.sum() if ties == "efron" else 1, 1)
            yield scores[slot], scores, share, 1 / tied.sum() if ties == "split" else 1


def orders(places, ties):
    """Under exact ties, every way to break them."""
    if ties != "exact":
        return [places]
    groups = [np.flatnonzero(places == place) for place in np.unique(places[np.isfinite(places)])]
    found = []
    for parts in itertools.product(*map(itertools.permutations, groups)):
        found.append(np.full(len(places), np.inf))
        found[-1][np.concatenate(parts)] = np.arange(sum(map(len, parts)))
    return found


def linear_parts(data, ridge, ridge_v, utilities, sd, drift):
    """Each slot's row, and each prior's precision, for u, v and then the other effects."""
    n, d = data.n_items, data.covariates.shape[1]
    columns = [np.eye(n)[data.items] * (utilities != "none"), data.covariates]
    terms = [np.sqrt(np.r_[np.full(n, ridge), np.full(d, ridge_v)])]
    for name, levels in data.sets.items():
        columns.append(np.eye(len(levels.labels) + 1)[levels.codes, :-1])
        terms.append(np.full(len(levels.labels), 1 / sd[name]))
    design, terms = np.hstack(columns), np.concatenate(terms)
    if utilities == "random" and drift is None:
        terms[:n] = 1 / sd["utilities"]
    root = np.diag(terms)
    if drift is None:
        return design, root, n + d
    # An earlier utility is the latest less the steps since.
    when, steps, rows = data.times.values[data.owner], [], []
    for item in range(n):
        for before, after in itertools.pairwise(np.unique(when[data.items == item])):
            steps.append(-1.0 * ((data.items == item) & (when <= before)))
            rows.append((item, 1 / (drift * np.sqrt(after - before))))
    owner, precision = np.array(rows).T
    root = np.diag(np.r_[terms, precision])
    root[:n, :n], root[:n, len(terms) :] = np.eye(n), -1.0 * (owner == np.arange(n)[:, None])
    root[:n] /= sd["utilities"]
    return np.c_[design, np.array(steps).T], root, n + d


class Oracle:
    """Parameters are u, v and then any others. `repeats`: a weight is so many comparisons."""

    def __init__(
        self, data, ridge=0.0, ridge_v=0.0, repeats=True, utilities="fixed", sd=None, drift=None,
        firth=False, sharpness=None,
    ):  # fmt: skip
        frame, n = data.to_frame(), data.n_items
        design, root, self.shown = linear_parts(data, ridge, ridge_v, utilities, sd, drift)
        root = np.pad(root, (0, bool(sharpness)))  # Only stage(2) is known here.
        design, self.factor = (
            np.pad(design, ((0, 0), (0, bool(sharpness)))),
            sharpness and len(root) - 1,
        )
        frame = frame.assign(owner=data.owner, rank=frame["rank"].fillna(np.inf))
        side = frame.groupby(["owner", frame.get("side", frame.index)], sort=False).ngroup()
        sides = frame.groupby(side).first()
        counts = sides[sides["rank"] < np.inf].groupby(["owner", "rank"]).size()
        sizes = sorted(set(counts) - {1}) if data.ties == "davidson" else []
        size = len(root) + len(sizes)
        self.design = np.pad(np.eye(len(sides))[side].T @ design, ((0, 0), (0, len(sizes))))
        deltas = {1: 0} | dict(zip(sizes, np.eye(size)[len(root) :], strict=True))
        self.n, self.weights, self.repeats = n, data.weights, repeats
        self.penalty = np.pad(root.T @ root, (0, len(sizes)))
        self.random = np.diag(self.penalty) > 0 if sd else np.zeros(size, bool)
        unequal = (side.value_counts().groupby(sides["owner"]).nunique() > 1).any()
        flat = np.eye(n) if utilities == "none" else np.full((n, n), 1 / n)
        self.centring = np.eye(size) - np.pad(flat, (0, size - n)) * (
            utilities == "none" or (utilities == "fixed" and not unequal)
        )
        rows, self.edge = [], []
        for edge, part in sides.groupby("owner"):
            for places in orders(part["rank"].to_numpy(), data.ties):
                found = stages(places, data.ties, self.design[part.index], deltas)
                found = list(found)
                first = 1 if data.ties == "davidson" else (places == places.min()).sum()
                rows += [(len(self.edge), k >= first, *each) for k, each in enumerate(found)]
                self.edge.append(edge)
        path, self.later, chosen, rivals, shares, part = zip(*rows, strict=True)
        longest, self.chosen = max(map(len, shares)), np.array(chosen)
        real = np.arange(longest) < np.array([*map(len, shares)])[:, None]
        self.rivals, self.share = np.zeros((*real.shape, size)), np.zeros(real.shape)
        self.rivals[real], self.share[real] = np.concatenate(rivals), np.concatenate(shares)
        self.summing = (np.array(path) == np.arange(len(self.edge))[:, None]) * np.array(part)
        self.theta = np.zeros(size)
        if sharpness:
            self.sharpen()
        if not (sharpness and self.penalty[:n].any() | self.random.any()):
            self.climb(firth)
        self.u, self.v = self.theta[:n], self.theta[n : self.shown]
        self.log_likelihood = self.weights @ self.terms()[0]

    is_observed, _last = True, (None, None)

    def climb(self, firth=False):
        for _ in range(40):
            slope = self.weights @ self.terms()[1] - self.penalty @ self.theta
            step = self.inverse() @ (slope + (self.traces(self.inverse()) / -2 if firth else 0))
            self.theta = self.theta + step
            if np.abs(step).max() < 1e-9:
                break

    def sharpen(self):
        """Under a prior, Laplace's approximation over all else has no slope in the factor.

        That slope is taken with the mean log sharpness held, which widens or narrows the prior.
        """
        marginal, centring = self.penalty[: self.n].any() | self.random.any(), self.centring
        self.centring = centring * (np.arange(len(centring)) != self.factor)
        penalty, is_scaled = self.penalty, np.arange(len(centring)) < self.factor
        count = np.trace(self.centring * is_scaled)

        def value(log, common=0.0):
            self.theta[self.factor], self.penalty = log, penalty * np.exp(-2 * common)
            self.climb()
            variances = np.linalg.eigvalsh(self.inverse())[-round(np.trace(self.centring)) :]
            peak = self.weights @ self.terms()[0] - self.theta @ self.penalty @ self.theta / 2
            return peak + marginal * (np.log(variances).sum() / 2 - count * common)

        def slope(log):
            value(log)
            stretch = self.theta * is_scaled
            cross = np.tensordot(self.weights, self.terms()[2], 1) @ stretch
            share = 3e-4 * marginal * cross[self.factor] / (cross @ stretch)
            return value(log + 3e-4, -share) - value(log - 3e-4, share)

        self.is_observed = not marginal
        value(newton(slope, 0.0, x1=0.05, tol=1e-7))
        self.centring = centring
        if marginal:  # For the errors, the prior does not resist a stretch of all scores.
            pull = penalty @ (self.theta * is_scaled)
            self.penalty = penalty - (1 - 1e-4) * np.outer(pull, pull) / (pull @ self.theta)

    def scaled(self, x, theta):
        """For rows [stages, M, p]: their values, their gradients, and the part that is scaled."""
        if not self.factor:
            return x @ theta, x, 0 * x
        unit, later = np.eye(len(theta))[self.factor], np.reshape(self.later, (-1, 1, 1))
        own = later * x * (np.arange(len(theta)) < self.factor)
        scaled = np.exp(theta[self.factor]) * own
        x = x - own + scaled
        return x @ theta, x + (scaled @ theta)[..., None] * unit, scaled

    def terms(self, theta=None):
        """Each comparison's unweighted log-likelihood, gradient and Hessian."""
        theta = self.theta if theta is None else theta
        if (key := (theta.tobytes(), self.is_observed)) != self._last[0]:
            self._last = key, self._terms(theta)
        return self._last[1]

    def _terms(self, theta):
        scores, x, scaled = self.scaled(self.rivals, theta)
        best, chosen, own = (each[:, 0] for each in self.scaled(self.chosen[:, None], theta))
        total = logsumexp(scores, 1, self.share)
        chances = self.share * np.exp(np.minimum(scores - total[:, None], 50))
        mean = np.einsum("sm,smp->sp", chances, x)
        bend = mean[:, :, None] * mean[:, None] - (x * chances[..., None]).transpose(0, 2, 1) @ x
        if self.factor and self.is_observed:
            pull = own - np.einsum("sm,smp->sp", chances, scaled)
            bend[:, self.factor] += pull
            bend[:, :, self.factor] += pull
            bend[:, self.factor, self.factor] += pull @ theta
        parts = best - total, chosen - mean, bend
        values, slopes, bends = (np.tensordot(self.summing, each, 1) for each in parts)
        if len(values) == len(self.weights):
            return values, slopes, bends
        own = np.array(self.edge) == np.arange(len(self.weights))[:, None]
        total = logsumexp(values[None], 1, own)
        shares = own * np.exp(values - total[self.edge])
        mean = shares @ slopes
        bends = np.tensordot(shares, bends + slopes[:, :, None] * slopes[:, None], 1)
        return total, mean, bends - mean[:, :, None] * mean[:, None]

    def traces(self, spread):
        """The gradient of tr(Hessian × spread)."""
        ends = (self.theta + sign * 1e-4 * np.eye(len(spread)) for sign in (1, -1))
        ahead, behind = (
            [self.weights @ np.tensordot(self.terms(at)[2], spread) for at in e] for e in ends
        )
        return (np.array(ahead) - behind) / 2e-4

    def marginal(self):
        """Laplace's approximation over the random effects, of which there may be none."""
        cut = np.ix_(self.random, self.random)
        information = self.penalty - np.tensordot(self.weights, self.terms()[2], 1)
        ratio = np.linalg.slogdet(self.penalty[cut])[1] - np.linalg.slogdet(information[cut])[1]
        theta = self.theta[self.random]
        return self.log_likelihood + (ratio - theta @ self.penalty[cut] @ theta) / 2

    def inverse(self):
        information = self.penalty - np.tensordot(self.weights, self.terms()[2], 1)
        free = self.centring.diagonal() != 0
        return (
            self.centring
            @ np.linalg.pinv(information * np.outer(free, free), rcond=1e-11)
            @ self.centring
        )

    def sandwich(self, clusters=None, prior=True):
        slopes, weights = self.terms()[1], self.weights[:, None]
        if clusters is None:
            sums = slopes * (np.sqrt(weights) if self.repeats else weights)
        else:
            sums = np.eye(clusters.max() + 1)[clusters].T @ (slopes * weights)
        return (
            self.inverse() @ (sums.T @ sums + prior * self.random * self.penalty) @ self.inverse()
        )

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
        push += self.traces(spread) / 2 - shrinkage * self.penalty @ self.theta
        return (inverse @ push)[self.n : self.shown]

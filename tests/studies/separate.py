"""A simulation in NumPy that shares no code with the package: dense designs and Newton's method."""

import itertools

import numpy as np
from scipy import sparse, stats
from scipy.sparse import csgraph


def draw(rng, n, edges, v, scale, confounding=0.0, normal=False, share=0.0):
    """The true u, and rankings of five as items [N, 5] and covariates [N, 5, d]."""
    u = rng.uniform(-scale, scale, n)
    u -= u.mean()
    items = rng.random((edges, n)).argpartition(5, 1)[:, :5]
    x = np.sqrt(1 - confounding**2) * rng.normal(size=(edges, 5, len(v)))
    x += confounding * (u / u.std())[items, None]
    noise = rng.normal(0, np.pi / 6**0.5, items.shape) if normal else rng.gumbel(size=items.shape)
    scores = (u[items] + x @ v) * (rng.random((edges, 1)) >= share) + noise
    order = np.argsort(-scores, 1)
    return u, np.take_along_axis(items, order, 1), np.take_along_axis(x, order[..., None], 1)


def choices(top=4, breaking=None):
    """Each as a list of places, of which the first was chosen."""
    if breaking == "full":
        return [[a, b] for a, b in itertools.combinations(range(5), 2) if a < top]
    if breaking == "adjacent":
        return [[a, a + 1] for a in range(4 if top >= 4 else top - 1)]
    return [list(range(a, 5)) for a in range(top)]


def fit(n, items, x, sets, robust=False):
    """The estimates of centred u and of v in one vector, and their standard errors."""
    z = np.concatenate([np.eye(n)[items], x], 2)
    # Sparse, since the threads of dense products are slow on a busy machine.
    theta, flat = np.zeros(z.shape[2]), sparse.csr_array(z.reshape(-1, z.shape[2]))
    shift = np.pad(np.full((n, n), 1 / n), (0, x.shape[2]))
    while True:
        strengths, slopes, bends = np.exp(z @ theta), np.zeros(items.shape), 0
        for places in sets:
            p = strengths * np.isin(range(5), places)
            p /= p.sum(1, keepdims=True)
            slopes += np.eye(5)[places[0]] - p
            bends = bends + p[:, :, None] * (np.eye(5) - p[:, None])
        gradients = np.einsum("em,emk->ek", slopes, z)
        information = flat.T @ (bends @ z).reshape(flat.shape)
        covariance = np.linalg.inv(information + shift) - shift
        theta += (step := covariance @ gradients.sum(0))
        if np.abs(step).max() < 1e-7:
            break
    if robust:
        covariance = covariance @ np.einsum("ek,el", gradients, gradients) @ covariance
    return theta, np.sqrt(np.diag(covariance))


def measures(u, v, theta, errors):
    n, z = len(u), stats.norm.ppf(0.975)
    gaps = theta - np.concatenate([u, v])[: len(theta)]
    row = {
        "u_error": np.abs(gaps[:n]).max(),
        "u_mse": np.mean(gaps[:n] ** 2),
        "u_bias": np.mean(np.sign(u) * gaps[:n]),
        "u_rank_correlation": stats.spearmanr(u, theta[:n]).statistic,
        "u_top_k": len({*u.argsort()[-10:]} & {*theta[:n].argsort()[-10:]}) / 10,
        "u_covered": np.mean(np.abs(gaps[:n]) <= z * errors[:n]),
        "u_rejected": np.mean(np.abs(theta[:n]) > z * errors[:n]),
        "u_interval_length": 2 * z * errors[:n].mean(),
    }
    for k, at in enumerate(range(n, len(theta)), 1):
        row |= {f"v{k}_bias": gaps[at], f"v{k}_std_error": errors[at]}
        row[f"v{k}_covered"] = float(abs(gaps[at]) <= z * errors[at])
        row[f"v{k}_rejected"] = float(abs(theta[at]) > z * errors[at])
    return row


def exists(rng, n, c):
    """Whether each item of an Erdős–Rényi graph has beaten every other, through others or not."""
    u = rng.uniform(-0.5, 0.5, n)
    meet = np.triu(rng.random((n, n)) < c * np.log(n) / n, 1)
    wins = rng.logistic(size=(n, n)) < u[:, None] - u
    return (
        csgraph.connected_components((meet & wins) | (meet & ~wins).T, connection="strong")[0] == 1
    )

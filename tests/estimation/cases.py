"""One data set or fit of each kind in the table of operations, with its oracle."""

import dataclasses
import functools
import warnings

import numpy as np
import optax
import pandas as pd

import plusdc_jax as pdc
from plusdc_jax.data.timing import times_of
from tests.oracle import Oracle
from tests.support import long_table

COUNT, RNG = 240, np.random.default_rng(0)
TABLE = long_table(count=COUNT, n=6, sizes=(3, 5))
EDGE = TABLE["comparison"]
TABLE = TABLE.assign(day=EDGE // 80 * 3, rider=np.random.default_rng(1).choice([*"pqr"], len(EDGE)))
WHOLE, OTHER = RNG.integers(1, 4, COUNT)[EDGE], RNG.uniform(0.2, 2, COUNT)[EDGE]
NEW = pd.DataFrame(
    {"comparison": 0, "item": ["team 1", "team 4", "team 2"], "x1": [0.5, -1, 0], "x2": [1, 0, 2]}
).assign(day=9, rider=[*"pqp"], team=[0, 1, 2])


def plane(v, x):
    return x @ v


def tied(share):
    """In this share of the comparisons, the second shares the first place."""
    return TABLE.assign(rank=TABLE["rank"].mask((TABLE["rank"] == 2) & (share * COUNT > EDGE), 1))


def paired(table):
    """In rankings of four or more, two items form a side. The results come from that model."""
    rng = np.random.default_rng(2)
    order = pd.Series(rng.random(len(table)), table.index).groupby(table["comparison"]).rank()
    large = table.groupby("comparison")["item"].transform("size") > 3
    table = table.assign(team=order.mask(large & (order == 2), 1))
    noisy = table.assign(s=table["x1"] - table["x2"] / 2, luck=rng.gumbel(size=len(table)))
    sides = noisy.groupby(["comparison", "team"])
    total = sides["s"].transform("sum") + sides["luck"].transform("first")
    return table.assign(rank=(-total).groupby(table["comparison"]).rank("dense"))


def drawn_with_ties(ties):
    with warnings.catch_warnings(action="ignore"):
        fit = pdc.fit(pdc.read_rankings(tied(0.8), covariates="x1 + x2", ties=ties))
    return TABLE.assign(rank=fit.sample(TABLE)["place"])


@dataclasses.dataclass
class Case:
    table: pd.DataFrame = dataclasses.field(default_factory=lambda: TABLE)
    reading: dict = dataclasses.field(default_factory=dict)
    model: dict = dataclasses.field(default_factory=dict)
    errors: dict = dataclasses.field(default_factory=dict)
    repeats: bool = True
    """Whether folds, bootstraps and the bias should take a weight as so many comparisons."""
    prune: bool = False
    load: bool = False
    shares: bool = False

    def read(self, table):
        data = pdc.read_rankings(table, **{"covariates": "x1 + x2"} | self.reading)
        return data.prune() if self.prune else data

    @functools.cached_property
    def data(self):
        data = self.read(self.table)
        return data.replace(ids=data.ids[np.r_[0, 0, 2:COUNT]]) if self.shares else data

    @functools.cached_property
    def oracle(self):
        return self.solved(self.data)

    def solved(self, data, **changes):
        model = {"repeats": self.repeats} | self.model | changes
        if model.pop("time", None):
            model["utilities"] = "random"
            data = data.replace(times=times_of(data, "day"))
        return Oracle(data, **{name: value for name, value in model.items() if name != "score"})

    @functools.cached_property
    def _fit(self):
        return pdc.fit(self.data, **self.model | self.errors)

    def fit(self, **more):
        fit = pdc.fit(self.data, **self.model | self.errors | more) if more else self._fit
        fit = pdc.Fit.of(fit)  # With nothing worked out yet.
        return self.reloaded(fit) if self.load else fit

    def reloaded(self, fit):
        fit.save(self.folder / "fit")
        return pdc.load(self.folder / "fit", score=self.model.get("score"))

    @property
    def sandwich(self):
        counts = self.reading.get("weight_kind") == "counts"
        oracle = (
            self.solved(self.data, repeats=False)
            if "weights" in self.reading and not counts
            else self.oracle
        )
        return oracle.sandwich(self.errors.get("cluster"))

    @property
    def covariance(self):
        robust = self.errors or self.reading.get("weight_kind") == "sampling"
        return self.sandwich if robust else self.oracle.inverse()

    def scores(self, table):
        rows = self.read(pd.concat([self.table, table.assign(comparison=-1, rank=[1, 2, 3], w=1)]))
        slots, oracle = np.repeat(rows.ids == "-1", rows.sizes), self.oracle
        riders = sum(oracle.theta[oracle.shown + each.codes[slots]] for each in rows.sets.values())
        return oracle.u[rows.items[slots]] + rows.covariates[slots] @ oracle.v + riders

    def first(self, scores):
        """The chance that each is first alone."""
        pairs = np.exp(np.add.outer(scores, scores)[np.triu_indices(len(scores), 1)] / 2).sum()
        delta = np.exp(self.oracle.theta[-1]) if self.data.ties == "davidson" else 0
        return np.exp(scores) / (np.exp(scores).sum() + delta * pairs)


def weighted(weights, kind, repeats):
    return Case(TABLE.assign(w=weights), {"weights": "w", "weight_kind": kind}, repeats=repeats)


CASES = {
    "draws": Case(tied(0.25).query("rank <= 2"), {"ties": "split"}),
    "ties": Case(tied(0.3)),
    "few ties": Case(tied(0.02)),
    "top-k": Case(TABLE.assign(rank=TABLE["rank"].where(TABLE["rank"] <= 2))),
    "counts": weighted(WHOLE, "counts", True),
    "fractional counts": weighted(OTHER, "counts", True),
    "sampling": weighted(1000 * WHOLE, "sampling", False),
    "shares": dataclasses.replace(weighted(OTHER, "sampling", False), shares=True),
    "whole weights": weighted(WHOLE, None, True),
    "other weights": weighted(OTHER / 50, None, False),
    "robust": Case(errors={"robust": True}),
    "clusters": Case(errors={"cluster": np.arange(COUNT) // 3}),
    "pruned": Case(pd.concat([TABLE, TABLE.head(1).assign(item="guest", rank=0.5)]), prune=True),
    "slopes by item": Case(reading={"covariates": "x1 + by(x2, item)"}),
    "ridge": Case(model={"ridge": 8.0, "ridge_v": 5.0}),
    "nonlinear": Case(model={"score": pdc.Score(plane, np.zeros(2))}),
    "trained": Case(model={"score": pdc.Score(plane, np.zeros(2), 1, optax.lbfgs(), held_out=0)}),
    "network": Case(model={"score": pdc.network(4, linear="x1", epochs=2)}),
    "random": Case(model={"utilities": "random", "sd": {"utilities": 0.3}}),
    "no utilities": Case(model={"utilities": "none"}),
    "sets": Case(reading={"covariates": "x1 + x2 + (1|rider)"}, model={"sd": {"rider": 0.2}}),
    "teams": Case(paired(TABLE), {"team": "team"}),
    "drift": Case(model={"time": "day", "drift": 0.1, "sd": {"utilities": 0.5}}),
    "Davidson": Case(drawn_with_ties("davidson"), {"ties": "davidson"}),
    "exact": Case(tied(0.3), {"ties": "exact"}),
    "sharpness": Case(model={"sharpness": "stage(2)"}),
    "Firth": Case(model={"firth": True}),
    "loaded": dataclasses.replace(weighted(WHOLE, "counts", True), load=True),
}

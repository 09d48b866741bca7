"""Tennis forecasts from what is known of each player before the match, by a line and a network."""

import warnings

import numpy as np
import pandas as pd

import plusdc_jax as pdc
from experiments import forecasts, tennis
from experiments.common import folders, report

SIDES = ("winner", "loser")
GIVEN = ("ht", "hand", "rank", "entry")
FORM = ("age", "height", "left", "rest", "busy", "seasoned", "qualifier")
OWN = " + ".join(FORM)
SETTING = "clay + grass + long"
SURFACE = "(1|player:surface)"
MODELS = {
    "the paper's bases": (f"{forecasts.BASES} + {SURFACE}", False),
    "facts, linear": (f"{forecasts.BASES} + {OWN} + {SURFACE}", False),
    "facts, network": (f"{OWN} + {SETTING} + {SURFACE}", True),
    "facts and ranking, linear": (f"{forecasts.BASES} + {OWN} + standing + {SURFACE}", False),
    "facts and ranking, network": (f"{OWN} + standing + {SETTING} + {SURFACE}", True),
}
"""A network takes its sds from the linear model before it."""


def with_facts(matches: pd.DataFrame) -> pd.DataFrame:
    """A tournament's matches share a date, so only earlier tournaments count as a player's past."""
    day = (pd.to_datetime(matches["tourney_date"].astype(str)) - pd.Timestamp(0)).dt.days
    keys = {side: matches[f"{side}_id"].to_numpy() * 10**6 + day.to_numpy() for side in SIDES}
    played, columns = np.sort(np.concatenate([*keys.values()])), dict[str, object]()
    for side, key in keys.items():
        before, lately, ever = (played.searchsorted(key - days) for days in (0, 90, 10**5))
        facts = {
            "height": matches[f"{side}_ht"].where(lambda cm: cm > 150).fillna(184),
            "left": matches[f"{side}_hand"] == "L",
            "rest": np.log((key - played[before - 1]).clip(1, 1000)),
            "busy": np.log1p(before - lately),
            "seasoned": np.log1p(before - ever),
            "qualifier": matches[f"{side}_entry"] == "Q",
            "standing": np.log(matches[f"{side}_rank"].fillna(1000)),
        }
        columns |= {f"{side}_{name}": 1.0 * each for name, each in facts.items()}
    surfaces = {name: 1 * (matches["surface"] == name.title()) for name in ("clay", "grass")}
    return matches.assign(**columns, **surfaces, long=1 * (matches["best_of"] == 5))


def losses(
    matches: pd.DataFrame, formula: str, known: pdc.Fit | None
) -> tuple[np.ndarray, pdc.Fit]:
    """Of each season's matches, from a fit to those before it. With a `known` fit, by a network."""
    sides = {name: tuple(f"{side}_{name}" for side in SIDES) for name in (*FORM, "standing", "id")}
    sides["player"] = sides.pop("id")
    year, chances, fit = matches["tourney_date"] // 10_000, [], None
    score = None if known is None else pdc.network()
    for each in forecasts.YEARS:
        past = matches[year < each]
        data = pdc.read_matches(past, items=sides["player"], sides=sides, covariates=formula)
        model = {"drift": known.drift, "sd": known.sd} if known else {"drift": "auto"}
        fit = pdc.fit(data, time="tourney_date", score=score, init=None if score else fit, **model)
        known = known or fit
        with warnings.catch_warnings(action="ignore", category=pdc.DataWarning):  # Newcomers.
            chances += [fit.predict(matches[year == each], uncertain=True)["win_probability"][::2]]
    assert known is not None
    return -np.log(np.concatenate(chances)), known


def main() -> None:
    folder, out = folders(__doc__, "atp", tennis.FILES, tennis.ORIGIN)
    more = ["best_of", *(f"{side}_{name}" for side in SIDES for name in GIVEN)]
    matches, rows, known = with_facts(forecasts.prepare(folder, more)), {}, None
    first = line = np.zeros(0)
    for name, (formula, is_network) in MODELS.items():
        loss, known = losses(matches, formula, known if is_network else None)
        first, line = first if len(first) else loss, line if is_network else loss
        rows[name] = {"log-loss": loss.mean()}
        for label, gaps in (("first", loss - first), ("linear", loss - line)):
            rows[name] |= {f"less the {label}": gaps.mean(), f"± {label}": pd.Series(gaps).sem()}
    report(f"{len(first):,} matches", pd.DataFrame(rows).T, out / "facts.csv", digits=4)


if __name__ == "__main__":
    main()

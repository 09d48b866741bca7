"""The flags that say which model to fit, in groups that the commands share."""

import re
from typing import Annotated

import plusdc_jax as pdc
from plusdc_jax.aliases import Keywords
from plusdc_jax.cli.flags import MODEL, flag, switch
from plusdc_jax.errors import InputError


def penalties(
    ridge: Annotated[float, flag(MODEL, "X", "Subtract X/2 |u|² from the log-likelihood.")] = 0.0,
    ridge_v: Annotated[float, flag(MODEL, "X", "Subtract X/2 |v|² from the log-likelihood.")] = 0.0,
    firth: Annotated[
        bool, switch(MODEL, "--firth", "Firth's penalty, which keeps estimates finite.")
    ] = False,
) -> Keywords:
    return {"ridge": ridge, "ridge_v": ridge_v, "firth": firth}


def priors(
    utilities: Annotated[
        str | None, flag(MODEL, "fixed|random|none", "Free, from a normal prior, or left out.")
    ] = None,
    sd: Annotated[
        list[str] | None,
        flag(
            MODEL, "NAME=X", "The sd of the utilities or of a set (1|NAME); else it is estimated."
        ),
    ] = None,
    time: Annotated[
        str | None, flag(MODEL, "COL", "Dates or numbers, for --drift and for folds.")
    ] = None,
    drift: Annotated[
        str | None, flag(MODEL, "X|auto", "The sd of a utility's change in a day or unit of time.")
    ] = None,
    period: Annotated[str | None, flag(MODEL, "week|month|year", "Coarsen the dates.")] = None,
    date_order: Annotated[
        str | None, flag(MODEL, "day-first|month-first", "For dates that could be either.")
    ] = None,
    sharpness: Annotated[
        str | None, flag(MODEL, "FORMULA", "Let places or judges be noisier: stage(6) + (1|judge).")
    ] = None,
) -> Keywords:
    parts = [each.rpartition("=") for each in sd or ()]
    usage = "--sd takes a name and a number, as in --sd utilities=0.5."
    if not all(name.strip() for name, _, _ in parts):
        raise InputError(usage)
    return {
        "utilities": utilities,
        "sd": {name.strip(): _number(value, usage) for name, _, value in parts},
        "time": time,
        "drift": drift
        if drift in (None, "auto")
        else _number(str(drift), "--drift takes one, or auto."),
        "period": period,
        "sharpness": sharpness,
        "date_order": date_order,
    }


def learned(
    network: Annotated[
        str | None, flag(MODEL, "N,N", "Learn the covariates' effect, by layers of these widths.")
    ] = None,
    linear: Annotated[
        str | None, flag(MODEL, "A,B", "Terms that stay linear beside --network, with errors.")
    ] = None,
) -> Keywords:
    if network is None:
        if linear is not None:
            raise InputError("--linear names the terms beside a network. Add --network 16,16.")
        return {}
    if not all(width.strip().isdecimal() for width in network.split(",")):
        raise InputError(f"--network takes the widths of its layers, as in 32,32, not {network!r}.")
    # A comma within brackets belongs to its term, as in bs(age, df=4).
    terms = re.split(r",(?![^(\[]*[)\]])", linear) if linear else []
    hidden = [*map(int, network.split(","))]
    return {"score": pdc.network(hidden, linear=[term.strip() for term in terms])}


def _number(text: str, usage: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{text!r} is no number. {usage}") from None

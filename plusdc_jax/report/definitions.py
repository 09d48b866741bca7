"""The words of a study's page: its designs, targets and measures, for a newcomer."""

import re

from plusdc_jax.aliases import Json

MEASURES = {
    "exists": "the share of replicates that have an estimate",
    "max_error": "the largest absolute error over the items or coefficients, on average",
    "error": "the root mean square error of the centred f, at fresh covariates",
    "gap": "the truth's log-likelihood of a new ranking, less the estimate's",
    "mean": "the mean estimate",
    "bias": "the mean error; for u it is measured away from the centre, so shrinkage is negative",
    "rmse": "the root mean square (RMS) error",
    "empirical_se": "the standard deviation of the errors",
    "model_se": "the root mean square of the standard errors that the fits report",
    "coverage": "how often an interval holds the truth",
    "interval_length": "the mean length of the intervals",
    "rejection_rate": "how often an interval leaves out zero; for u, the mean utility",
    "rank_correlation": "Spearman's correlation of the estimated utilities with the true ones",
    "top_k": "the share of the truly best items that are found among the best",
}
_TARGETS = {
    "mle": "Whether there is an estimate",
    "u": "u, the items' utilities",
    "v": "v, all coefficients together",
    r"v(\d+)": r"v\1, the coefficient of covariate \1",
    "effect": "f, the effect of the covariates",
    "held_out": "Forecasts of new rankings",
    "sd_(.+)": r"The standard deviation of \1",
    "drift": "The drift of the utilities",
    r"log_delta(\d+)": r"log δ, for ties of \1",
    r"log_sharpness(\d+)": r"The log sharpness of place \1",
}


def target_title(target: str) -> str:
    for pattern, title in _TARGETS.items():
        if match := re.fullmatch(pattern, target):
            return match.expand(title)
    return target


def true_effect(config: Json) -> str | None:
    """The truth's expression, if it has one."""
    truth = config.get("truth")
    score = truth.get("score") if isinstance(truth, dict) else None
    return score if isinstance(score, str) and re.search(r"\bx\d", score) else None


def designs(config: Json) -> list[tuple[str, str]]:
    """Each design's name, and how it decides who meets whom."""
    return [
        (each.get("name") or each.get("kind", "design"), _design(each))
        if isinstance(each, dict)
        else (str(each).split()[0], _design({}))
        for each in config.get("designs", ())
    ]


def _design(design: dict[str, Json]) -> str:
    kind, edges = design.get("kind"), design.get("edges")
    count = f" The number of comparisons is {edges}." * isinstance(edges, str | int | float)
    if kind == "nurhm":
        sizes = " or ".join(map(str, design["sizes"]))
        how = "some more often than others" if design.get("activity") else "all equally often"
        return (
            f"Each comparison has {sizes} of the n items, drawn at random, {how} (a nonuniform "
            f"random hypergraph model, NURHM).{count}"
        )
    if kind == "hsbm":
        return (
            f"The n items fall into blocks, like leagues. Each comparison has {design['size']} of "
            "them, and its chance depends on whether it stays within a block (a hypergraph "
            f"stochastic block model, HSBM).{count}"
        )
    if kind == "hypergraph":
        return "The same given groups of items meet in every replicate."
    if kind == "table":
        return "The line-ups and covariates are those of a real table, and its results are redrawn."
    return "A function of the study's own decides which items meet."

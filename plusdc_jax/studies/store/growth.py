"""How a study may grow in its folder: by replicates, by methods, and by levels of a factor."""

from collections.abc import Mapping

from plusdc_jax.aliases import Json
from plusdc_jax.studies.spec.methods import DEFAULT, Method
from plusdc_jax.studies.store.describing import describe

_PLAIN = describe(Method(DEFAULT))


def conflicts(before: Mapping[str, Json], now: Mapping[str, Json]) -> list[str]:
    """The keys of two described studies in which the later one does more than add."""
    sweeps = before.get("sweep", {}), now.get("sweep", {})
    grown = {
        "replicates": True,
        "n": _within(before["n"], now["n"]),
        "sweep": sweeps[0].keys() == sweeps[1].keys()
        and all(_within(levels, sweeps[1][name]) for name, levels in sweeps[0].items()),
        "methods": _within(before["methods"], now.get("methods", []))
        if "methods" in before
        else heir(now) is not None,
    }
    return [key for key in {**before, **now} if not grown.get(key, before.get(key) == now.get(key))]


def heir(config: Mapping[str, Json]) -> str | None:
    """The method that takes over the rows from before a study listed any."""
    methods = config.get("methods", [_PLAIN])
    return next((each["name"] for each in methods if each | {"name": DEFAULT} == _PLAIN), None)


def _within(some: list[Json], others: list[Json]) -> bool:
    return all(each in others for each in some)

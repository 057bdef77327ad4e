"""The key-value pairs that BIDS names are made of."""

import re
from collections.abc import Callable, Mapping

Group = tuple[dict[str, str], list[str]]
"""The entities that some runs share, and their names."""


def entities_of(name: str) -> dict[str, str]:
    return dict(re.findall(r"([a-z]+)-([A-Za-z0-9+-]+)(?=_)", name))


def grouped(runs: Mapping[str, Mapping[str, str]], shared: Callable[[str], bool]) -> list[Group]:
    """Sort runs, given as entities by name, by their values of the keys that are ``shared``."""
    groups: dict[tuple[tuple[str, str], ...], list[str]] = {}
    for name, entities in runs.items():
        key = tuple(item for item in entities.items() if shared(item[0]))
        groups.setdefault(key, []).append(name)
    return [(dict(key), names) for key, names in groups.items()]

"""The key-value pairs that BIDS names are made of."""

import re
from collections.abc import Callable, Mapping

Group = tuple[dict[str, str], list[str]]
"""The entities that some runs share, and their names."""


def entities_of(name: str) -> dict[str, str]:
    return dict(re.findall(r"([a-z]+)-([A-Za-z0-9+-]+)(?=_)", name))


def comparable(entities: Mapping[str, str]) -> dict[str, str]:
    """Spell indices one way, so that ``run-1`` is ``run-01``."""
    return {
        key: str(int(value)) if key in ("run", "echo") and value.isdecimal() else value
        for key, value in entities.items()
    }


def space_of(entities: Mapping[str, str]) -> str | None:
    """Name a file's space as fMRIPrep's option does, with its cohort: MNIPediatricAsym:cohort-2."""
    space, cohort = entities.get("space"), entities.get("cohort")
    return f"{space}:cohort-{cohort}" if space and cohort else space


def in_space(entities: Mapping[str, str], space: str | None) -> dict[str, str]:
    """Add the entities that ``space_of`` would read the space from."""
    named = zip(("space", "cohort"), space.split(":cohort-") if space else (), strict=False)
    return {**entities, **dict(named)}


def is_adult_mni(space: str | None) -> bool:
    """These lie within millimetres of each other. MNI's templates of children do not."""
    return bool(re.fullmatch(r"MNI(152\w*|305|Colin27)?", space or ""))


def grouped(runs: Mapping[str, Mapping[str, str]], shared: Callable[[str], bool]) -> list[Group]:
    """Sort runs, given as entities by name, by their values of the keys that are ``shared``."""
    groups: dict[tuple[tuple[str, str], ...], list[str]] = {}
    for name, entities in runs.items():
        key = tuple(item for item in entities.items() if shared(item[0]))
        groups.setdefault(key, []).append(name)
    return [(dict(key), names) for key, names in groups.items()]

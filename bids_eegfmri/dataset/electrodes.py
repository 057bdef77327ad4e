"""Where the electrodes were: ``electrodes.tsv``, its ``coordsystem.json``, and landmarks."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, TypeAlias

import numpy as np

from bids_eegfmri.arrays import Floats
from bids_eegfmri.errors import InputError
from bids_eegfmri.notes import notice
from bids_eegfmri.tables import numeric_column, read_json, read_table

Frame: TypeAlias = Literal["t1w", "mni", "mni305", "ras", "als", "unknown"]
"""``ras`` and ``als`` are centred between the ears, with axes to the right, anterior, left or
superior side. The frames of images come first, as the better choice among several files."""

FRAMES: dict[Frame, str] = {
    "t1w": "t1w|scanras|individual",
    "mni": "mni152.*|mnicolin27|icbm452.*|ixi549space",
    "mni305": "mni305|fsaverage.*",
    "ras": "captrak|elektaneuromag|neuromagelektamegin|chietiitab",
    "als": "eeglab.*|ctf|4dbti|kityokogawa",
    "unknown": ".*",
}
MILLIMETRES = {"m": 1000.0, "cm": 10.0, "mm": 1.0}
LANDMARKS = {"nas": "NAS", "nasion": "NAS", "lpa": "LPA", "rpa": "RPA"}


@dataclass(frozen=True)
class Digitised:
    """Positions as the file has them; ``unit_mm`` is None where it names no unit."""

    path: Path
    positions: dict[str, Floats]
    landmarks: dict[str, Floats]
    """``NAS``, ``LPA`` and ``RPA`` in the positions' frame and unit, or none of them."""
    frame: Frame
    unit_mm: float | None


def with_coordsystems(tables: Sequence[Path]) -> list[tuple[Path, Path | None]]:
    """Pair each ``electrodes.tsv`` with the most specific ``coordsystem.json`` beside it."""

    def entities(path: Path) -> set[str]:
        return set(path.name.split("_")[:-1])

    def partner(table: Path) -> Path | None:
        beside = sorted(table.parent.glob("*coordsystem.json"))
        fitting = [path for path in beside if entities(path) <= entities(table)]
        return max(fitting, key=lambda path: len(entities(path)), default=None)

    return [(table, partner(table)) for table in tables]


def read_electrodes(table: Path, coordsystem: Path | None) -> Digitised:
    rows = read_table(table, ["name", "x", "y", "z"], text=["name"])
    places = np.column_stack([numeric_column(rows, axis, table) for axis in "xyz"])
    positions: dict[str, Floats] = {}
    for line, name, place in zip(rows.index, rows["name"], places, strict=True):
        # Some exporters write zeros for an electrode that was not measured.
        if not isinstance(name, str) or not np.isfinite(place).all() or not place.any():
            continue
        if not np.array_equal(positions.setdefault(name, place), place):
            raise InputError(f"{table.name}, row {line}: {name} has a second position.")

    described = read_json(coordsystem) if coordsystem else {}
    space = re.search(r"_space-([A-Za-z0-9]+)", table.name)
    frame = _frame(described.get("EEGCoordinateSystem"))
    if frame == "unknown" and space:
        frame = _frame(space[1])
    listed = {LANDMARKS[n.lower()]: p for n, p in positions.items() if n.lower() in LANDMARKS}
    landmarks = _landmarks(described, coordsystem) if coordsystem else {}
    landmarks = landmarks or (listed if len(listed) == 3 else {})
    return Digitised(table, positions, landmarks, frame, _unit_mm(described, "EEG"))


def read_landmarks(described: dict[str, Any], key: str, source: Path) -> dict[str, Floats]:
    """Return the nasion and both pre-auricular points of a JSON field, or nothing."""
    listed = described.get(key)
    if not isinstance(listed, dict):
        return {}
    given = {LANDMARKS[n.lower()]: p for n, p in listed.items() if n.lower() in LANDMARKS}
    if len(given) < 3:
        return {}
    try:
        points = np.array(list(given.values()), dtype=float).reshape(3, 3)
        area = float(np.linalg.norm(np.cross(points[1] - points[0], points[2] - points[0])))
    except (TypeError, ValueError):
        area = np.nan
    if not 0 < area < np.inf:
        notice(f"{source.name}: {key} does not hold three distinct points, and was not used.")
        return {}
    return dict(zip(given, points, strict=True))


def _landmarks(described: dict[str, Any], path: Path) -> dict[str, Floats]:
    """Take the landmarks that are given in the same system as the electrodes."""
    system = described.get("EEGCoordinateSystem")
    for kind in ("AnatomicalLandmark", "Fiducials"):
        if described.get(f"{kind}CoordinateSystem", system) != system:
            continue
        if found := read_landmarks(described, f"{kind}Coordinates", path):
            theirs, ours = _unit_mm(described, kind), _unit_mm(described, "EEG")
            scale = theirs / ours if theirs and ours else 1
            return {name: point * scale for name, point in found.items()}
    return {}


def _frame(system: object) -> Frame:
    text = str(system).strip().lower()
    return next((frame for frame, names in FRAMES.items() if re.fullmatch(names, text)), "unknown")


def _unit_mm(described: dict[str, Any], kind: str) -> float | None:
    return MILLIMETRES.get(str(described.get(f"{kind}CoordinateUnits")).strip().lower())

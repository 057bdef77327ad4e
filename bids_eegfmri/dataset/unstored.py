"""What a dataset says of volumes that were played but are not in the BOLD file."""

from dataclasses import dataclass
from datetime import time
from pathlib import Path
from typing import Any

from bids_eegfmri.dataset.bold import read_image
from bids_eegfmri.dataset.files import DataFile, read_metadata
from bids_eegfmri.entities import comparable, entities_of
from bids_eegfmri.errors import InputError
from bids_eegfmri.notes import notice

SAME_SERIES = ("echo", "part", "mod")  # files that differ only in these were played together


@dataclass(frozen=True)
class Unstored:
    """Counts of volumes, in the order in which they were played."""

    by_scanner: int | None = None
    """None where the sidecar is silent, which does not mean that there were none."""
    by_user: int = 0
    noise_before: int = 0
    noise_after: int = 0


def unstored_volumes(bold: DataFile) -> Unstored:
    metadata = read_metadata(bold)
    by_scanner, by_user = (_count(bold, metadata, who) for who in ("Scanner", "User"))
    return Unstored(by_scanner, by_user or 0, *_noise(bold, metadata))


def noise_files(bold: DataFile) -> list[Path]:
    """Return the run's ``noRF`` images and their sidecars."""

    def series(entities: dict[str, str]) -> dict[str, str]:
        return {k: v for k, v in comparable(entities).items() if k not in SAME_SERIES}

    return [
        path
        for path in sorted(bold.path.parent.glob("sub-*_noRF.*"))
        if (own := entities_of(path.name)).get("mod", "bold") == "bold"
        and series(own) == series(bold.entities)
    ]


def _count(bold: DataFile, metadata: dict[str, Any], who: str) -> int | None:
    if (stated := metadata.get(key := f"NumberOfVolumesDiscardedBy{who}")) is None:
        return None
    if (text := str(stated).strip().removesuffix(".0")).isdecimal():
        return int(text)
    notice(f"{bold.path.name}: {key} is {stated!r}, no count of volumes, and was unused.")
    return None


def _noise(bold: DataFile, metadata: dict[str, Any]) -> tuple[int, int]:
    """Sequences play their noise volumes last, unless the times of acquisition say otherwise."""
    files = noise_files(bold)
    if not (path := next((p for p in files if p.name.endswith((".nii", ".nii.gz"))), None)):
        return 0, 0
    sidecar = path.with_name(f"{path.name.split('.')[0]}.json")
    noise = DataFile(bold.root, path, bold.entities, (sidecar,) * (sidecar in files))
    try:
        count, own = (*read_image(noise, verify=False).shape, 1)[3], read_metadata(noise)
    except InputError as error:
        notice(f"The noise volumes could not be counted. {error}")
        return 0, 0
    try:
        theirs, ours = (time.fromisoformat(m["AcquisitionTime"]) for m in (own, metadata))
        return (count, 0) if theirs < ours else (0, count)
    except (KeyError, TypeError, ValueError):
        return 0, count

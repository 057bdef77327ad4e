"""Sizes far above real use. A header that claims more is damaged, and is refused unread."""

from pathlib import Path

from bids_eegfmri.errors import InputError

MOST = {
    "channels": 512,
    "hertz": 100_000,
    "seconds": 12 * 3600,
    "volumes": 20_000,
    "voxels": 512**3 * 2,
}


def check(path: Path, **claimed: float) -> None:
    for what, size in claimed.items():
        if not 0 < size <= MOST[what]:
            raise InputError(
                f"{path.name} claims {size:,.0f} {what}, outside the limit of {MOST[what]:,}. "
                "Check its header."
            )

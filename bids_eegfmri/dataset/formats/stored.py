"""What every format's reader returns, and how it becomes an MNE recording that loads on demand."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import mne
import numpy as np
from numpy.typing import NDArray

from bids_eegfmri.arrays import Floats, Ints
from bids_eegfmri.errors import InputError
from bids_eegfmri.marker_names import Cut
from bids_eegfmri.notes import notice

Read: TypeAlias = Callable[[Ints, int, int], NDArray[Any]]
"""Given some channels, a first sample and a stop, returns channels by samples."""
CACHED_VALUES = 2**15  # turned from frames into rows at a time, which is three times as fast
RAGGED_S = 1.0  # what a recorder's last buffer holds; if more is missing, the copy is incomplete


class Marker(NamedTuple):
    onset_s: float
    duration_s: float
    name: str
    channel: str | None = None


class Channel(NamedTuple):
    name: str
    unit: str
    """As the file spells it; empty where it names none."""
    step: float = 1.0
    """What a stored value of one stands for, in that unit."""
    kind: str = ""


@dataclass(frozen=True)
class Stored:
    """Times count stored samples from the first, so they stand still during a cut."""

    channels: Sequence[Channel]
    rate_hz: float
    samples: int
    read: Read
    markers: Sequence[Marker]
    cuts: Sequence[Cut]
    start: datetime | None = None
    band_hz: tuple[float, float] = (0, 0)
    """The recorder's high-pass and low-pass; 0 where there is none, or it is not known."""
    usual_unit: str = ""
    """What the format takes a channel without a unit to be in."""


class StoredRaw(mne.io.BaseRaw):  # type: ignore[misc]
    def __init__(self, path: Path, info: mne.Info, stored: Stored, gains: Floats) -> None:
        super().__init__(
            info,
            last_samps=[stored.samples - 1],
            filenames=[path],
            raw_extras=[{"read": stored.read, "gains": gains}],
            verbose="error",
        )

    def _read_segment_file(
        self, data: Floats, idx: Any, fi: int, start: int, stop: int, cals: Any, mult: Any
    ) -> None:
        """MNE's hook for a format. There are neither calibrations nor projectors to apply."""
        read, gains = (self._raw_extras[fi][key] for key in ("read", "gains"))
        rows = np.arange(len(gains))[idx]
        np.multiply(read(rows, start, stop), gains[rows, None], out=data)


def multiplexed(path: Path, dtype: np.dtype[Any], count: int, offset: int = 0) -> Read:
    """Read a file that holds one sample of every channel, then the next."""

    def read(rows: Ints, start: int, stop: int) -> NDArray[Any]:
        at = offset + start * count * dtype.itemsize
        frames = np.fromfile(path, dtype, (stop - start) * count, offset=at).reshape(-1, count)
        block, size = np.empty(frames.shape[::-1], dtype), max(CACHED_VALUES // count, 16)
        for first in range(0, len(frames), size):
            block[:, first : first + size] = frames[first : first + size].T
        return block if np.array_equal(rows, range(count)) else block[rows]

    return read


def check_end(path: Path, held_s: float, lacking_s: float, *, ragged: bool) -> None:
    """Refuse a file that lacks much of what its header claims; warn if only its end is frayed."""
    if not held_s > 0 or lacking_s > RAGGED_S:
        claim = f" of the {held_s + lacking_s:.1f} s that its header claims" * (lacking_s > 0)
        raise InputError(f"{path.name} is cut off: it holds {max(held_s, 0):.1f} s{claim}.")
    if ragged or lacking_s > 0:
        notice(
            f"{path.name} has a ragged end, and was read up to its last whole sample at "
            f"{held_s:.3f} s. Check that it was copied whole."
        )


def decoded(text: bytes) -> str:
    """The formats ask for UTF-8, and recorders write what Windows uses."""
    try:
        return text.decode("utf-8-sig")
    except UnicodeDecodeError:
        return text.decode("cp1252", "replace")


def companion(header: Path, stated: str, endings: Sequence[str]) -> Path:
    """Find a header's other file: the one that shares its name, whatever the header says.

    A header keeps the names that the recorder gave. After renaming they lead nowhere or, worse,
    to another run; so the stated file is a last resort, and only if no other header owns it.
    """
    named = header.parent / stated.replace("\\", "/").rpartition("/")[2]
    own = [header.with_suffix(end) for end in sorted(endings, key=lambda end: end != named.suffix)]
    for path in own:
        if path.exists() or path.is_symlink():
            return path
    if named.is_file() and not named.with_suffix(header.suffix).exists():
        notice(f"{own[0].name} is missing; {named.name} was read, which {header.name} names.")
        return named
    return own[0]

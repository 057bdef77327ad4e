"""MNE's files of time and frequency, without its pace.

MNE stores its description of the channels once for every condition, in hundreds of small parts
that take half a second to write or read. We write one for all, and read only what is needed.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import h5io
import h5py

from bids_eegfmri.arrays import Floats

if TYPE_CHECKING:
    from mne.time_frequency import AverageTFR

TITLE = "mnepython"


@dataclass(frozen=True)
class Tfr:
    """The fields are named as in MNE."""

    comment: str
    data: Floats
    freqs: Floats
    times: Floats
    nave: int
    ch_names: list[str]


def write(path: Path, tfrs: Sequence["AverageTFR"], like: Path | None) -> None:
    """All share their channels, also with the file ``like``."""
    states = [tfr.__getstate__() for tfr in tfrs]
    for state in states[0 if like else 1 :]:
        del state["info"]
    h5io.write_hdf5(path, [(s["comment"], s) for s in states], title=TITLE, slash="replace")
    with h5py.File(path, "a") as file:
        first, *others = (file[_state(index)] for index in range(len(tfrs)))
        if like:
            with h5py.File(like) as source:
                source.copy(f"{_state(0)}/key_info", first)
        for other in others:
            other["key_info"] = first["key_info"]


def read(path: Path) -> list[Tfr]:
    with h5py.File(path) as file:
        count = len(file[TITLE])
    names = h5io.read_hdf5(path, f"{_state(0)}/key_info/key_ch_names")
    fields = ("comment", "data", "freqs", "times", "nave")
    return [
        Tfr(
            **{key: h5io.read_hdf5(path, f"{_state(n)}/key_{key}") for key in fields},
            ch_names=names,
        )
        for n in range(count)
    ]


def _state(index: int) -> str:
    return f"{TITLE}/idx_{index}/idx_1"

"""What each channel is for, by its type or, where a file gives no types, by its name."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bids_eegfmri.arrays import Mask
from bids_eegfmri.channel_types import channel_type
from bids_eegfmri.errors import InputError

LOOP_NAME = r"^(CWL?|(WIRE|CARBON)?[-_ ]?LOOP|WIRE)[-_ ]?\d*$"


@dataclass(frozen=True)
class Channels:
    """Names and MNE's types, in the recording's order."""

    names: tuple[str, ...]
    types: tuple[str, ...]
    loops: Mask

    def of(self, *types: str) -> Mask:
        return np.array([kind in types for kind in self.types], bool)

    def named(self, names: Sequence[str]) -> Mask:
        return np.array([name in names for name in self.names])

    def listed(self, mask: Mask) -> list[str]:
        return [self.names[index] for index in np.flatnonzero(mask)]

    @property
    def wired(self) -> Mask:
        """The channels whose leads pick up the gradients."""
        return self.of("eeg", "ecg", "eog", "emg") | self.loops


def recognise(names: Sequence[str], types: Sequence[str], loop_names: Sequence[str]) -> Channels:
    """Give each channel its role. Without ``loop_names``, loops are known by their names."""
    if missing := [name for name in loop_names if name not in names]:
        raise InputError(
            f"eeg.loops.channels names {', '.join(missing)}, but the recording's channels are "
            f"{', '.join(names)}."
        )
    loops = [
        name in loop_names if loop_names else bool(re.search(LOOP_NAME, name, re.IGNORECASE))
        for name in names
    ]
    kinds = [
        "misc" if loop else channel_type(name, kind)
        for name, kind, loop in zip(names, types, loops, strict=True)
    ]
    if "eeg" not in kinds:
        raise InputError("the recording has no EEG channel; check the types in channels.tsv.")
    return Channels(tuple(names), tuple(kinds), np.array(loops))

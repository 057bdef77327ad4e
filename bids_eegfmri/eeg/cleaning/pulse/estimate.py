"""What a pulse method returns. It is given channels by samples in microvolts, without drift."""

from collections.abc import Sequence
from dataclasses import dataclass

from bids_eegfmri.arrays import Floats
from bids_eegfmri.notes import Note


@dataclass(frozen=True)
class Estimate:
    artifact: Floats
    """Shaped like the data."""
    how: str
    """A sentence for the methods paragraph."""
    notes: Sequence[Note] = ()
    mixing: Floats | None = None
    """What a spatial filter does to the EEG on average, as channels by channels."""


def removed_by(how: str, delay_s: float | None = None) -> str:
    centred = "" if delay_s is None else f", centred {delay_s:g} s after each R peak"
    return f"The pulse artifact was removed by {how}{centred}."

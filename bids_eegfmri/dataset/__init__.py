"""BIDS in: find and pair runs, read recordings and events."""

from typing import TYPE_CHECKING

from bids_eegfmri.dataset.bold import BoldTiming, bold_timing, read_bold, read_image
from bids_eegfmri.dataset.files import DataFile, Participant, Run, read_metadata
from bids_eegfmri.deferred import Deferred

if TYPE_CHECKING:
    from bids_eegfmri.dataset.event_tables import read_events
    from bids_eegfmri.dataset.recordings import read_eeg
else:  # finding the files does not wait for MNE
    read_events = Deferred(f"{__package__}.event_tables", "read_events")
    read_eeg = Deferred(f"{__package__}.recordings", "read_eeg")

__all__ = [
    "BoldTiming",
    "DataFile",
    "Participant",
    "Run",
    "bold_timing",
    "read_bold",
    "read_eeg",
    "read_events",
    "read_image",
    "read_metadata",
]

"""What the branches of the graph hand to each other."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import pandas as pd

from bids_eegfmri.arrays import Floats
from bids_eegfmri.clock import Clock
from bids_eegfmri.eeg.cleaning.volumes.series import Series


@dataclass(frozen=True)
class CleanedRun:
    """A cleaned recording. Times are seconds on the EEG's clock."""

    clean: Path
    """FIF, with channel types, bad channels, and bad stretches as ``BAD_`` annotations."""
    before_pulse: Path | None
    """The same before the pulse was removed; None where no pulse was."""
    scanning: bool
    """Whether the recording shows a scan, by its artifact or by volume markers."""
    volumes_s: Floats
    """Onsets of the volumes as the EEG alone lists them; ``Timing.clock`` knows the stored ones."""
    volumes_problem: str | None
    """Why no scan in the recording can be taken for the image's, where none can."""
    beats_s: Floats
    scans: int = 1
    """How many scans the recording shows: those that ``eeg.volumes.scan`` chooses from."""
    uncorrected: Path | None = None
    """The same before any artifact was removed, where the settings ask for its averages."""
    mixing: pd.DataFrame | None = None
    """What spatial filters did to slow activity, over the good EEG channels: cleaned is
    ``mixing @ true``. None where no spatial filter was applied."""
    series: Series | None = None
    """The volumes of the image's scan, where there is an image and no ``volumes_problem``."""
    period_s: float | None = None
    has_artifact: bool = False
    marker: str | None = None
    """What the scanner's markers are called."""


@dataclass(frozen=True)
class Timing:
    """A run's events on each modality's clock, and the relation between the clocks."""

    eeg_events: pd.DataFrame | None
    bold_events: pd.DataFrame | None
    clock: Clock | None = None
    """None where there is one modality only, or the two cannot be related with confidence."""
    problem: str | None = None
    """Why two modalities have no clock. Nothing may then be carried from one to the other."""
    beats_scanner_s: Floats | None = None
    """Heartbeats in scanner time; None without a clock."""
    assumption: str | None = None
    """What had to be assumed for the clock. Whatever rests on the clock must repeat it."""
    carried: Literal["eeg", "bold"] | None = None
    """Whose events rest on the clock, since they came from the other modality."""


def not_joined(problem: str | None) -> str:
    """Word the warning alike in every step that gives it, so that it is shown once."""
    return f"EEG and BOLD were not joined. No EEG-informed map was written. {problem}"

"""What a simulated recording and a simulated study are made of."""

import zlib
from dataclasses import dataclass
from typing import Literal

import numpy as np

from bids_eegfmri.arrays import Floats

CAP_8 = ("Fz", "Cz", "C3", "C4", "Pz", "P4", "O1", "O2")
CAP_31 = (
    *("Fp1", "Fp2", "F7", "F3", "Fz", "F4", "F8", "FC5", "FC1", "FC2", "FC6", "T7", "C3", "Cz"),
    *("C4", "T8", "TP9", "CP5", "CP1", "CP2", "CP6", "TP10", "P7", "P3", "Pz", "P4", "P8"),
    *("POz", "O1", "Oz", "O2"),
)


def random_stream(seed: int, purpose: str) -> np.random.Generator:
    """Give each part its own numbers, so that switching one part off changes no other."""
    return np.random.default_rng([seed, zlib.crc32(purpose.encode())])


@dataclass(frozen=True)
class Recording:
    """One run, as the amplifier and the scanner would record it."""

    task: Literal["oddball", "eyes", "rest"] = "oddball"
    tr_s: float = 2.0
    slices: int = 32
    volumes: int = 120
    """Stored volumes. They set the length of a run without scanning too."""
    dummy_volumes: int = 0
    """Played out before the first stored volume, and neither marked nor stored."""
    acquisition_s: float | None = None
    """The part of each TR in which slices are taken; all of it when None."""
    voxel_mm: float = 4.0
    """Of the BOLD image, within a slice."""
    sfreq_hz: float = 2000.0
    clock_ppm: float = 0.0
    """How much faster the amplifier's clock runs than the scanner's."""
    electrodes: tuple[str, ...] = CAP_31
    reference: str = "FCz"
    markers: Literal["volume", "slice", "none"] = "volume"
    ecg: bool = True
    loops: int = 0
    """Sensors ``CWL1`` and so on, which record mixtures of the artifacts and no brain."""
    gradient: bool = True
    """Without it the volumes are still marked, as in a recording that was corrected online."""
    pulse: bool = True
    """Whether the head lies in the static field, where heartbeats and movements induce voltages."""
    movements: int = 0
    """Sudden ones, on top of a slow drift."""
    spikes: int = 0
    """Epileptic spikes, marked in the EEG file only."""
    spike_markers: bool = True
    """Without them, the spikes are still to be marked."""
    spike_delay_s: float = 0.0
    """How much later than a task's their BOLD response comes."""
    bursts: int = 0
    """Runs of spikes and waves over the whole head, 2 to 5 s long, during which the BOLD falls."""
    coupled: bool = True
    """Whether the BOLD signal follows the single trials, alpha and the spikes."""
    lead_in_s: float = 5.0
    """EEG before the first volume that is played out."""
    lead_out_s: float = 3.0
    seed: int = 0

    @property
    def scan_s(self) -> float:
        return self.volumes * self.tr_s

    @property
    def slice_s(self) -> float:
        """The time from one excitation to the next."""
        return (self.acquisition_s or self.tr_s) / self.slices

    @property
    def slice_times_s(self) -> Floats:
        """When each slice is taken, from the lowest to the highest: interleaved."""
        order = np.r_[0 : self.slices : 2, 1 : self.slices : 2]
        return np.argsort(order) * self.slice_s

    @property
    def before_s(self) -> float:
        """From the start of the EEG to the first stored volume."""
        return self.lead_in_s + self.dummy_volumes * self.tr_s


@dataclass(frozen=True)
class Study:
    """A BIDS dataset in which every run is a fresh draw of ``recording``."""

    participants: int = 3
    sessions: int = 1
    """With one, there are no ``ses-`` folders."""
    runs: int = 1
    """With one, there is no ``run-`` entity."""
    recording: Recording = Recording()
    eeg: bool = True
    bold: bool = True
    t1w: bool = True
    no_scan_run: bool = False
    """Add to each session an ``acq-noscan`` EEG of the same task, in the bore."""
    t1w_voxel_mm: float = 2.0
    t1w_participants: int | None = None
    """Only so many, from the first on, have a T1w."""

"""Simultaneous EEG-fMRI with known effects, for the demo and the tests. Nothing is downloaded."""

from bids_eegfmri.simulate.anatomy import Head, make_head, simulate_t1w
from bids_eegfmri.simulate.bold import BoldTruth, simulate_bold
from bids_eegfmri.simulate.eeg import EegTruth, simulate_eeg
from bids_eegfmri.simulate.options import CAP_8, CAP_31, Recording, Study
from bids_eegfmri.simulate.study import RunTruth, write_study

__all__ = [
    "CAP_8",
    "CAP_31",
    "BoldTruth",
    "EegTruth",
    "Head",
    "Recording",
    "RunTruth",
    "Study",
    "make_head",
    "simulate_bold",
    "simulate_eeg",
    "simulate_t1w",
    "write_study",
]

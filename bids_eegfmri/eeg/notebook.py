"""The cleaning for a notebook: MNE in, MNE out."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import mne
import numpy as np

from bids_eegfmri.eeg import given_beats
from bids_eegfmri.eeg.pipeline import clean_recording
from bids_eegfmri.eeg.volumes.scan import Protocol
from bids_eegfmri.errors import InputError
from bids_eegfmri.settings.eeg import EegSettings


def clean_raw(
    raw: mne.io.BaseRaw,
    tr_s: float | None,
    beats_s: Sequence[float] | None,
    settings: Mapping[str, Any],
    seed: int,
) -> mne.io.BaseRaw:
    if not isinstance(raw, mne.io.BaseRaw):
        raise TypeError(f"raw must be an MNE Raw object, not {type(raw).__name__}.")
    if tr_s is not None and not 0 < tr_s < 100:
        raise InputError(f"tr_s is {tr_s:g}; it must be in seconds.")
    chosen = EegSettings.model_validate(settings)
    if chosen.heartbeats.corrected:
        raise InputError("eeg.heartbeats.corrected is for datasets; pass beats_s here.")
    given_s = (
        None if beats_s is None else given_beats.checked(np.array(beats_s, float), raw.duration)
    )
    cleaned = clean_recording(raw, chosen, Protocol(tr_s), beats_s=given_s, seed=seed)
    for note in cleaned.notes:
        if note.level == "warning":
            warnings.warn(note.text, stacklevel=3)
        else:
            mne.utils.logger.info(note.text)
    for name, onsets_s in (
        ("volume", cleaned.volumes.onsets_s),
        ("heartbeat", cleaned.heart.onsets_s),
    ):
        cleaned.raw.annotations.append(onsets_s, np.zeros(len(onsets_s)), [name] * len(onsets_s))
    cleaned.raw.info["temp"] = cleaned.quality
    return cleaned.raw

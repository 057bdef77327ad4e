"""The cleaning for a notebook: MNE in, MNE out."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import mne
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from bids_eegfmri import parallel
from bids_eegfmri.arrays import Floats
from bids_eegfmri.eeg.cleaning import chain
from bids_eegfmri.eeg.cleaning.heartbeats import given_beats
from bids_eegfmri.eeg.cleaning.result import Cleaned, result_of
from bids_eegfmri.eeg.cleaning.self_check.summary import measure, summarise
from bids_eegfmri.eeg.cleaning.volumes.scan import Protocol
from bids_eegfmri.errors import InputError
from bids_eegfmri.settings.eeg import EegSettings


@dataclass(frozen=True)
class _Opened:
    raw: mne.io.BaseRaw
    protocol: Protocol

    def open(self) -> mne.io.BaseRaw:
        return self.raw

    def protocols(self) -> list[Protocol]:
        return [self.protocol]


def clean_recording(
    raw: mne.io.BaseRaw,
    settings: EegSettings,
    protocol: Protocol,
    events: pd.DataFrame | None = None,
    beats_s: Floats | None = None,
    seed: int = 0,
) -> Cleaned:
    """Run all stages here and now. ``raw`` is left as it is."""
    source = _Opened(raw, protocol)
    state, checked = chain.clean(chain.at_once, source, [events], [beats_s], settings, seed)
    quality, notes = summarise(state, measure(state, 0, settings), checked[0] if checked else None)
    cleaned = result_of(state, 0, raw, settings)
    loaded = mne.io.RawArray(cleaned.raw.get_data(), cleaned.raw.info, verbose="error")
    loaded.set_annotations(cleaned.raw.annotations, emit_warning=False, verbose="error")
    return replace(cleaned, raw=loaded, notes=cleaned.notes + notes, quality=quality)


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
    with threadpool_limits(1), parallel.using(parallel.own_cores):
        cleaned = clean_recording(raw, chosen, Protocol(tr_s), beats_s=given_s, seed=seed)
    for note in cleaned.notes:
        if note.level == "warning":
            warnings.warn(note.text, stacklevel=3)
        else:
            mne.utils.logger.info(note.text)
    volumes_s, found_s = cleaned.volumes.onsets_s, cleaned.heart.onsets_s
    names = ["volume"] * len(volumes_s) + ["heartbeat"] * len(found_s)
    cleaned.raw.annotations.append(np.r_[volumes_s, found_s], np.zeros(len(names)), names)
    cleaned.raw.info["temp"] = cleaned.quality
    return cleaned.raw

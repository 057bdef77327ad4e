"""Between MNE's annotated recordings and our arrays. Our times count from the first sample."""

from typing import Any

import mne
import numpy as np

from bids_eegfmri.arrays import Floats, Mask
from bids_eegfmri.eeg.cleaning.decimation import PASS_SHARE
from bids_eegfmri.eeg.cleaning.state import SPARED, Findings
from bids_eegfmri.eeg.cleaning.volumes.markers import NEVER, USUAL_NAME, Markers
from bids_eegfmri.eeg.signals import runs
from bids_eegfmri.marker_names import is_stimulus

BY_USER = "user"
Stretch = tuple[float, float, str]


def markers(raw: mne.io.BaseRaw) -> dict[str, Floats]:
    onsets_s = raw.annotations.onset - raw.first_time
    names = np.array(raw.annotations.description.tolist(), str)
    return {str(name): np.sort(onsets_s[names == name]) for name in np.unique(names)}


def stimuli(found: Markers, volume_marker: str | None) -> dict[str, Floats]:
    """Keep the markers that come from neither the scanner, the amplifier nor the heart."""
    return {
        name: times_s
        for name, times_s in found.items()
        if name != volume_marker and is_stimulus(name)
        if not NEVER.search(name) and not USUAL_NAME.search(name)
    }


def marked_by_user(raw: mne.io.BaseRaw) -> list[Stretch]:
    return [
        (float(mark["onset"] - raw.first_time), float(mark["duration"]), str(mark["description"]))
        for mark in raw.annotations
        if mark["description"].lower().startswith("bad") and mark["duration"] > 0
    ]


def stretches(found: Findings) -> list[Stretch]:
    """Return what the cleaning marked, each reason as ``BAD_reason``, and what a reader added."""
    added = [(m.onset, m.duration, m.trial_type) for m in found.corrections.bad if not m.channel]
    return added + [
        (first / found.rate_hz, (stop - first) / found.rate_hz, f"BAD_{reason}")
        for reason, mask in found.stretches.items()
        if reason not in (BY_USER, SPARED)
        for first, stop in runs(mask).tolist()
    ]


class _InMicrovolts(mne.io.BaseRaw):  # type: ignore[misc]
    """Converts to MNE's volts piece by piece, since they need twice the memory."""

    def __init__(self, data: Floats, info: mne.Info, triggers: Mask) -> None:
        extras = [{"data": data, "triggers": triggers}]
        super().__init__(info, last_samps=[data.shape[1] - 1], raw_extras=extras, verbose="error")

    def _read_segment_file(
        self, data: Floats, idx: Any, fi: int, start: int, stop: int, cals: Any, mult: Any
    ) -> None:
        held, triggers = (self._raw_extras[fi][key] for key in ("data", "triggers"))
        np.multiply(held[idx, start:stop], 1e-6, out=data, dtype=float)
        data[triggers[idx]] = np.round(data[triggers[idx]], 3)


def as_raw(
    data: Floats,
    source: mne.io.BaseRaw,
    found: Findings,
    bad: list[Stretch],
    band_hz: tuple[float, float] = (0, 0),
) -> mne.io.BaseRaw:
    """Wrap microvolts with the source's channels, positions, date and annotations.

    ``band_hz`` holds the filters that were applied, 0 for none.
    """
    info = mne.create_info(source.ch_names, found.rate_hz, list(found.channels.types))
    for key in ("line_freq", "subject_info", "description"):
        info[key] = source.info[key]
    info["bads"] = [name for name in source.ch_names if name in found.bad_channels]
    for ours, theirs in zip(info["chs"], source.info["chs"], strict=True):
        ours["loc"] = theirs["loc"].copy()
    resampled = found.rate_hz < found.source_rate_hz
    with info._unlock():  # MNE offers no public way to state these
        info["dig"], info["highpass"] = source.info["dig"], max(source.info["highpass"], band_hz[0])
        info["lowpass"] = min(
            source.info["lowpass"],
            PASS_SHARE * found.rate_hz if resampled else np.inf,
            band_hz[1] or np.inf,
        )

    raw = _InMicrovolts(data, info, found.channels.of("stim"))
    raw.set_meas_date(source.info["meas_date"])
    old = source.annotations
    annotations = mne.Annotations(
        old.onset - source.first_time, old.duration, old.description, ch_names=old.ch_names
    )
    if bad:
        annotations.append(*zip(*bad, strict=True))
    return raw.set_annotations(annotations, emit_warning=False, verbose="error")

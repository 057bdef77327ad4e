"""The whole cleaning, from an MNE recording to an MNE recording."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import mne
import numpy as np
import pandas as pd

from bids_eegfmri.arrays import Floats, Mask
from bids_eegfmri.eeg import (
    annotated,
    checks,
    diagnostics,
    ocular,
    probe,
    quality,
    remarks,
    removal,
    stimuli,
    stream,
    survey,
)
from bids_eegfmri.eeg.channels import recognise
from bids_eegfmri.eeg.heartbeats import Heartbeats
from bids_eegfmri.eeg.published import fixed_template
from bids_eegfmri.eeg.published import remarks as published_remarks
from bids_eegfmri.eeg.removal import Findings
from bids_eegfmri.eeg.signals import covered, widened
from bids_eegfmri.eeg.volumes import search
from bids_eegfmri.eeg.volumes.scan import Protocol
from bids_eegfmri.eeg.volumes.waveform import make_trace
from bids_eegfmri.errors import InputError
from bids_eegfmri.notes import Note
from bids_eegfmri.settings.eeg import EegSettings, GradientSettings

SLOWEST_HZ = 100.0  # the bands that the methods look at reach 45 Hz


@dataclass(frozen=True)
class Cleaned:
    """A cleaned recording and what was found in it. Times count from the first sample."""

    raw: mne.io.BaseRaw
    before_pulse: mne.io.BaseRaw | None
    volumes: search.Volumes
    heart: Heartbeats
    mixing: pd.DataFrame | None
    bad_channels: Mapping[str, str]
    bad_stretches: list[tuple[float, float, str]]
    """Onset, duration and reason."""
    quality: dict[str, Any]
    diagnostics: dict[str, Any]
    notes: list[Note]
    uncorrected: mne.io.BaseRaw | None = None
    """Only decimated and filtered; kept where the settings ask for its averages."""


def clean_recording(
    raw: mne.io.BaseRaw,
    settings: EegSettings,
    protocol: Protocol,
    *,
    events_s: Mapping[str, Floats] | None = None,
    beats_s: Floats | None = None,
    seed: int = 0,
) -> Cleaned:
    """Clean ``raw``, which is left as it is. Without ``events_s``, its markers are the events."""
    notes: list[Note] = []
    recording, volumes, found = _read(raw, settings, protocol, events_s)
    data, rough, found = _decimate(raw, recording, found, settings, notes)
    del recording
    found, heart = survey.inspect(rough, found, beats_s)
    del rough
    lockings = (stimuli.find(found.events_s, s, found.rate_hz, found.good) for s in found.scans)
    found = replace(found, lockings=[locking for locking in lockings if locking])

    removed = removal.remove(data, found, settings)
    eyes = _eyes(removed.clean, found, seed) if settings.ocular.method == "ica" else None

    def finish(clean: Floats) -> Floats:
        if eyes:
            removal.remove_eyes(clean, found, eyes)
        return clean

    clean, during = finish(removed.clean), _during(volumes, found)
    stages = {"raw": data, "after_gradient": removed.after_gradient, "clean": clean}
    slice_hz = protocol.slice_hz or (volumes.main.slice_hz if volumes.main else None)
    figures = quality.figures(stages, found, during, heart.onsets_s, slice_hz, settings.lowpass_hz)
    excerpts = diagnostics.excerpts(stages, found, during, heart.onsets_s, volumes.main)
    figures |= _checks(data, clean, found, during, settings)
    uncorrected = removal.in_band(data, found, settings) if settings.checks.averages else None
    gains, band_hz = None, (settings.highpass_hz, settings.lowpass_hz)
    if settings.self_check:  # last, since it changes the data
        where = during & found.good if (during & found.good).any() else found.good
        gains = probe.check(
            data,
            clean,
            found,
            where,
            lambda x: finish(removal.remove(x, found, settings, staged=False).clean),
            seed,
            band_hz,
        )
    figures |= _summary(volumes, heart, found, removed, gains)
    del stages, data

    notes = [
        *volumes.notes,
        *remarks.on_gradient(found, settings),
        *notes,
        *remarks.on_heart(found, heart, settings),
        *remarks.on_the_rest(found, removed.lines, len(eyes.filters) if eyes else None, settings),
        *published_remarks.on_the_rest(found, removed, settings),
        *remarks.on_quality(figures["TimeKept"], figures["SliceResidueDecibels"], gains),
    ]
    stretches = annotated.stretches(found)
    had_pulse = removal.removes_pulse(found, settings.pulse)
    wrapped = partial(annotated.as_raw, source=raw, found=found, bad=stretches, band_hz=band_hz)
    return Cleaned(
        wrapped(clean),
        wrapped(removed.after_gradient) if had_pulse else None,
        volumes,
        heart,
        _mixing(found, removed, eyes),
        found.bad_channels,
        sorted(stretches + annotated.marked_by_user(raw)),
        figures,
        excerpts,
        notes,
        None if uncorrected is None else wrapped(uncorrected),
    )


def _read(
    raw: mne.io.BaseRaw,
    settings: EegSettings,
    protocol: Protocol,
    events_s: Mapping[str, Floats] | None,
) -> tuple[stream.Recording, search.Volumes, Findings]:
    if raw.info["sfreq"] < SLOWEST_HZ:
        raise InputError(
            f"it is sampled at {raw.info['sfreq']:g} Hz; {SLOWEST_HZ:g} Hz are needed."
        )
    channels = recognise(raw.ch_names, raw.get_channel_types(), settings.loops.channels)
    recording = stream.read(raw, channels, settings.rate_hz)
    rate_hz, factor = recording.final_rate_hz, recording.final_factor
    missing = widened(recording.missing, factor)[::factor]
    spans_s = np.array([(at, at + lasts) for at, lasts, _ in annotated.marked_by_user(raw)])
    found = Findings(
        rate_hz,
        recording.source_rate_hz,
        len(missing),
        channels,
        scans=[],
        mains_hz=raw.info["line_freq"],
        bad_channels=dict.fromkeys(raw.info["bads"], "marked by the user"),
        stretches={
            annotated.BY_USER: covered(spans_s, rate_hz, len(missing)),
            "missing": widened(missing, survey.CLIPPING_MARGIN_S * rate_hz),
        },
    )
    survey.require_data(found)
    markers = annotated.markers(raw) | recording.triggers
    rows = [recording.data[row] for row in np.flatnonzero(found.eeg)]
    trace = make_trace(rows, recording.rate_hz, recording.source_rate_hz)
    volumes = search.find(trace, markers, protocol, settings.volumes)
    if events_s is None:
        events_s = annotated.stimuli(markers, volumes.marker)
    return recording, volumes, replace(found, scans=volumes.scans, events_s=events_s)


def _decimate(
    raw: mne.io.BaseRaw,
    recording: stream.Recording,
    found: Findings,
    settings: EegSettings,
    notes: list[Note],
) -> tuple[Floats, Floats, Findings]:
    gradient, channels, corrected = settings.gradient, found.channels, None
    if found.scans and gradient.method == "exclude":
        return survey.exclude(recording, found, settings, notes)
    if found.scans and settings.loops_take_gradient:
        if not (channels.loops & found.usable).any():
            raise InputError(
                "eeg.loops.method=lms needs wire loops, but none that is good is among "
                f"{', '.join(channels.names)}. Name them in eeg.loops.channels, or set "
                "eeg.gradient.method and eeg.pulse.method to auto."
            )
        gradient = GradientSettings()  # only to see the beats and the bad data
    if found.scans and gradient.is_fixed:
        count = gradient.template_volumes if gradient.template == "first" else None
        templates = [fixed_template.average(raw, s, count, channels.wired) for s in found.scans]
        source = fixed_template.Corrected(
            raw, templates, channels.wired, gradient.template_median_s
        )
        corrected = stream.read(source, channels, settings.rate_hz)
    return survey.decimate(recording, found, gradient, notes, corrected)


def _checks(
    data: Floats, clean: Floats, found: Findings, during: Mask, settings: EegSettings
) -> dict[str, Any]:
    eeg, rate_hz = found.eeg, found.rate_hz
    measured: dict[str, Any] = {"PowerRemoved": None, "Drift": None}
    if at_hz := settings.checks.power_at_hz:
        stages = data[eeg][:, during], clean[eeg][:, during]
        measured["PowerRemoved"] = checks.power_removed(*stages, rate_hz, at_hz)
    if settings.checks.drift:
        measured["Drift"] = checks.drift(data[eeg], found.channels.listed(eeg), rate_hz)
    return measured


def _mixing(
    found: Findings, removed: removal.Removed, eyes: ocular.Eyes | None
) -> pd.DataFrame | None:
    names = found.channels.listed(found.eeg)
    mixing: Floats | None = None
    if removed.projection:
        mixing = np.eye(len(names)) - removed.projection.matrix
    if eyes and len(eyes.filters):
        mixing = eyes.mixing if mixing is None else eyes.mixing @ mixing
    return None if mixing is None else pd.DataFrame(mixing, names, names)


def _eyes(clean: Floats, found: Findings, seed: int) -> ocular.Eyes:
    names, eog = found.channels.listed(found.eeg), clean[found.channels.of("eog") & found.usable]
    return ocular.find(clean[found.eeg], names, eog, found.rate_hz, found.good, seed)


def _during(volumes: search.Volumes, found: Findings) -> Mask:
    """The samples that the quality figures are about: the scan, or else all."""
    if volumes.main is None:
        return np.ones(found.samples, bool)
    return covered(np.array(volumes.main.span_s), found.rate_hz, found.samples)


def _summary(
    volumes: search.Volumes,
    heart: Heartbeats,
    found: Findings,
    removed: removal.Removed,
    gains: probe.Gains | None,
) -> dict[str, Any]:
    scan, intervals_s = volumes.main, np.diff(heart.onsets_s)
    return {
        "GradientArtifact": bool(volumes.scans),
        "PulseArtifact": found.pulse_s is not None,
        "Volumes": len(volumes.onsets_s),
        "VolumeMarker": volumes.marker,
        "VolumesProblem": volumes.problem,
        "RepetitionTime": scan.period_s if scan and scan.knows_tr and scan.steady else None,
        "Heartbeats": len(heart.onsets_s),
        "HeartbeatSource": heart.source,
        "BeatsPerMinute": 60 / float(np.median(intervals_s)) if len(intervals_s) else None,
        "BadChannels": dict(found.bad_channels),
        "LineFrequencies": [line.peak_hz for line in removed.lines],
        "ProbeGain": gains and gains.overall,
        "ProbeGainByBand": gains and gains.bands,
        "ProbeEvokedGain": gains and gains.evoked,
    }

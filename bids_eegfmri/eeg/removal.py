"""Take the artifacts out, once everything about the recording is known.

The self-check runs this a second time, so it depends on nothing but its arguments. A new method
is a new case in ``gradient_artifact``, ``_remove_pulse`` or ``_remove_loops``.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from bids_eegfmri.arrays import Floats, Mask
from bids_eegfmri.eeg import gradient, lines, loops, ocular, pulse
from bids_eegfmri.eeg.channels import Channels
from bids_eegfmri.eeg.published import filters, lms, model_fit, obs, spatial_pca, temporal_pca
from bids_eegfmri.eeg.signals import bridge, filtered, subtract
from bids_eegfmri.eeg.stimuli import Locking
from bids_eegfmri.eeg.volumes.scan import Scan
from bids_eegfmri.settings.eeg import EegSettings, GradientSettings, LoopsSettings, PulseSettings

DRIFT_HZ = 0.2  # slower changes are kept out of every fit, and stay in the data
BRIDGED = ("burst", "clipping", "edge", "missing")


@dataclass(frozen=True)
class Findings:
    """What is known about a recording at its final rate."""

    rate_hz: float
    source_rate_hz: float
    samples: int
    channels: Channels
    scans: list[Scan]
    bad_channels: Mapping[str, str]
    stretches: Mapping[str, Mask]
    """The bad samples under each reason."""
    events_s: Mapping[str, Floats] = field(default_factory=dict)
    pulse_s: Floats | None = None
    """The beats, if they leave an artifact."""
    lockings: list[Locking] = field(default_factory=list)
    mains_hz: float | None = None
    fixed_artifact: Floats | None = None
    """What a fixed template took out of the wired channels, before they were decimated."""

    def marked(self, *reasons: str) -> Mask:
        masks = [self.stretches[reason] for reason in reasons if reason in self.stretches]
        return np.asarray(np.any([np.zeros(self.samples, bool), *masks], axis=0))

    @property
    def good(self) -> Mask:
        return ~self.marked(*self.stretches)

    @property
    def gaps(self) -> Mask:
        return self.marked(*BRIDGED)

    @property
    def usable(self) -> Mask:
        """The channels that may be used to clean the others."""
        return ~self.channels.named(list(self.bad_channels))

    @property
    def eeg(self) -> Mask:
        return self.channels.of("eeg") & self.usable

    @property
    def in_field(self) -> bool:
        """Whether the recording shows that the head was in the magnet."""
        return bool(self.scans) or self.pulse_s is not None

    @property
    def beats(self) -> pulse.Beats | None:
        if self.pulse_s is None:
            return None
        return pulse.Beats(self.pulse_s, self.rate_hz, self.good, self.gaps)


@dataclass(frozen=True)
class Removed:
    """Channels by samples in microvolts."""

    after_gradient: Floats
    clean: Floats
    lines: list[lines.Line]
    cancelled: lms.Cancelled | None = None
    projection: spatial_pca.Projection | None = None


def remove(data: Floats, found: Findings, settings: EegSettings, staged: bool = True) -> Removed:
    """Remove gradients, what the loops see, the pulse and spectral lines, in this order.

    Unless ``staged``, no copy is kept after the gradients, and the clean data stand in for it.
    """
    clean, eeg, good = without_gradient(data, found, settings.gradient), found.eeg, found.good
    _band_pass(clean, found, settings.highpass_hz, 0)
    stages = [clean, clean.copy()] if staged else [clean]
    cancelled = _remove_loops(clean, data, found, settings.loops)
    if cancelled and settings.loops_take_gradient:
        stages[-1][:] = clean
    projection = _remove_pulse(clean, found, settings.pulse)
    if settings.gradient.method == "auto":
        for locking in found.lockings:
            scalp = found.channels.of("eeg", "eog")
            lost = locking.lost(steady(clean[scalp], found), good)
            for stage in stages:
                stage[scalp] += lost
    removed = []
    if settings.lines.method == "notch" and found.mains_hz:
        clean[eeg] = filters.notched(clean[eeg], found.rate_hz, found.mains_hz)
    elif settings.lines.method == "auto":
        slice_hz = next((scan.slice_hz for scan in found.scans if scan.slice_hz), None)
        events_s = list(found.events_s.values())
        removed = lines.find(
            clean[eeg], found.rate_hz, good, slice_hz, settings.lines.keep_hz, events_s
        )
    if removed:
        subtract(clean, eeg, lines.artifact(clean[eeg], found.rate_hz, good, removed))
    bridge_wired(clean, found)
    for stage in stages:
        _band_pass(stage, found, 0, settings.lowpass_hz)
    return Removed(stages[-1], clean, removed, cancelled, projection)


def in_band(data: Floats, found: Findings, settings: EegSettings) -> Floats:
    """Return a copy with the filters that the cleaned EEG has, and nothing else removed."""
    result = data.copy()
    _band_pass(result, found, settings.highpass_hz, settings.lowpass_hz)
    return result


def _band_pass(data: Floats, found: Findings, low_hz: float, high_hz: float) -> None:
    if low_hz or high_hz:
        scalp = found.channels.of("eeg", "eog")
        data[scalp] = filters.band_passed(data[scalp], found.rate_hz, low_hz, high_hz)


def remove_eyes(clean: Floats, found: Findings, eyes: ocular.Eyes) -> None:
    """Subtract the eyes' components in place."""
    slow_kept = filtered(clean[found.eeg], found.rate_hz, gradient.DRIFT_HZ, None)
    clean[found.eeg] -= eyes.artifact(slow_kept, found.rate_hz)


def without_gradient(data: Floats, found: Findings, settings: GradientSettings) -> Floats:
    wired = found.channels.wired

    def less(artifact: Floats | None) -> Floats:
        result = data.copy()
        if artifact is not None:
            subtract(result, wired, artifact)
        bridge_wired(result, found)
        return result

    if not found.scans or settings.method in ("exclude", "none"):
        return less(None)
    result = less(gradient_artifact(data[wired], found, settings))
    if settings.method != "auto" or not (beats := found.beats):
        return result
    # The pulse is several times the EEG, and so is the error that it causes in the mean volume.
    # Fitting again without it takes most of that error away.
    quieter = data[wired] - pulse.mean_artifact(steady(result[wired], found), beats)
    del result
    bridge(quieter, found.marked("burst"))
    return less(gradient_artifact(quieter, found, settings))


def gradient_artifact(data: Floats, found: Findings, settings: GradientSettings) -> Floats:
    if found.fixed_artifact is not None:
        return found.fixed_artifact
    model: gradient.Model = partial(gradient.adaptive, whole_mean=bool(found.lockings))
    if settings.method == "template":
        model = partial(gradient.sliding_template, count=settings.template_volumes)
    elif settings.method == "pca":
        model = partial(temporal_pca.artifact, components=settings.pca_components)
    trusted = ~found.marked(*(reason for reason in found.stretches if reason != "burst"))
    artifact = np.zeros_like(data)
    for scan in found.scans:
        gradient.estimate(data, found.rate_hz, found.source_rate_hz, scan, trusted, model, artifact)
    return artifact


def removes_pulse(found: Findings, settings: PulseSettings) -> bool:
    if settings.method in ("model-fit", "spatial-pca"):
        return found.in_field
    return settings.method != "none" and found.pulse_s is not None


def _remove_pulse(
    clean: Floats, found: Findings, settings: PulseSettings
) -> spatial_pca.Projection | None:
    """Subtract in place."""
    if not removes_pulse(found, settings):
        return None
    eeg, scalp, beats = found.eeg, found.channels.of("eeg", "eog"), found.beats
    if settings.method == "model-fit":
        data = steady(clean[scalp], found)
        clean[scalp] -= model_fit.artifact(data, eeg[scalp], found.rate_hz, found.good)
        return None
    projection = None
    if settings.method == "spatial-pca":
        data = steady(clean[eeg], found)
        projection = spatial_pca.find(data, found.channels.listed(eeg), found.rate_hz, found.good)
        clean[eeg] -= projection.matrix @ data
    elif beats:
        subtract(clean, eeg, _pulse_artifact(steady(clean[eeg], found), beats, settings))
    # Other leads on the head get the mean alone, so that they cannot spoil the spatial filters.
    if beats and (others := scalp & ~eeg).any():
        clean[others] -= pulse.mean_artifact(steady(clean[others], found), beats)
    return projection


def _pulse_artifact(data: Floats, beats: pulse.Beats, settings: PulseSettings) -> Floats:
    if settings.method == "template":
        return pulse.sliding_template(data, beats, settings.template_beats, settings.delay_s)
    if settings.method == "obs":
        delay_s = obs.USUAL_DELAY_S if settings.delay_s is None else settings.delay_s
        return obs.artifact(data, beats.onsets_s + delay_s, beats.rate_hz)
    return pulse.adaptive(data, beats)


def _remove_loops(
    clean: Floats, recorded: Floats, found: Findings, settings: LoopsSettings
) -> lms.Cancelled | None:
    """Subtract in place."""
    sensors = found.channels.loops & found.usable
    if settings.method == "auto" and sensors.any():
        clean[found.channels.of("eeg")] -= _loop_artifact(clean, found)
    if settings.method != "lms" or not sensors.any() or not found.in_field:
        return None
    # With the variance that is left after the gradients, the filters would follow the EEG itself.
    step = settings.lms_step / float(steady(recorded[sensors], found).var(axis=1).sum())
    rows, reach = (
        found.channels.wired & ~found.channels.loops,
        round(settings.lms_reach_s * found.rate_hz),
    )
    data, references = steady(clean[rows], found), steady(clean[sensors], found)
    cancelled = lms.cancel(data, references, reach, step, settings.lms_tolerance, found.eeg[rows])
    clean[rows] += cancelled.data - data
    return cancelled


def _loop_artifact(data: Floats, found: Findings) -> Floats:
    eeg = steady(data[found.channels.of("eeg")], found)
    sensors = teachers = steady(data[found.channels.loops & found.usable], found)
    if beats := found.beats:
        # Blood flow, which no loop sees, is locked to the same beats and would bias the filters.
        eeg -= pulse.mean_artifact(eeg, beats)
        teachers = sensors - pulse.mean_artifact(sensors, beats)
    return loops.predicted(sensors, loops.fit(eeg, teachers, found.rate_hz, found.good))


def steady(data: Floats, found: Findings) -> Floats:
    """Return the data without offset and drift."""
    return filtered(data, found.rate_hz, DRIFT_HZ, None)


def bridge_wired(data: Floats, found: Findings) -> None:
    gaps = found.gaps
    for row in np.flatnonzero(found.channels.wired):
        bridge(data[row], gaps)

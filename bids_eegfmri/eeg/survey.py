"""Look a recording over: bursts that cannot be subtracted, bad data, and heartbeats."""

from dataclasses import replace

import numpy as np

from bids_eegfmri.arrays import Floats, Mask
from bids_eegfmri.eeg import faults, heartbeats, pulse, stream
from bids_eegfmri.eeg.gradient import RINGING_S
from bids_eegfmri.eeg.heartbeats import Heartbeats
from bids_eegfmri.eeg.published import bursts as burst_finder
from bids_eegfmri.eeg.published.filters import band_passed
from bids_eegfmri.eeg.removal import Findings, steady, without_gradient
from bids_eegfmri.eeg.signals import bridge, covered, filtered, widened
from bids_eegfmri.eeg.stream import Recording
from bids_eegfmri.eeg.volumes.scan import Scan
from bids_eegfmri.errors import InputError
from bids_eegfmri.notes import Note
from bids_eegfmri.settings.eeg import EegSettings, GradientSettings

LEAST_SILENCE = 0.3  # of a volume: with less, leaving out the bursts leaves too little
BURST_MARGINS_S = (-0.012, 0.03)  # the amplifier's filter and the cables ring on after a burst
MOST_BURST_RESIDUE = 4.0  # power from 15 to 45 Hz, in the bursts over that between them
MOST_CLIPPED = 0.1  # share of the time that may be given up for one channel
CLIPPING_MARGIN_S = 0.1
LEAST_GOOD_S = 5.0
MOST_MISSED, MOST_EXTRA = 0.15, 0.2  # shares of the bursts, and of the time between them


def decimate(
    recording: Recording,
    found: Findings,
    settings: GradientSettings,
    notes: list[Note],
    corrected: Recording | None = None,
) -> tuple[Floats, Floats, Findings]:
    """Return the data at the final rate, the same without gradients, and what had to be marked.

    Bursts that cannot be subtracted are bridged before the sharp filter can spread them.
    ``corrected`` is the recording after a fixed template, where one is used.
    """
    scans = found.scans if settings.method != "none" else []
    sparse = [scan for scan in scans if scan.silence_s > LEAST_SILENCE * scan.period_s]
    lost = [scan for scan in sparse if _is_clipped(recording, scan, found.eeg)]
    while True:
        bursts_s = np.concatenate([np.empty((0, 2)), *map(_bursts, lost)])
        bursts = covered(bursts_s, recording.rate_hz, recording.data.shape[1])
        for row in np.flatnonzero(found.channels.wired):
            for version in filter(None, (recording, corrected)):
                bridge(version.data[row], bursts)
        data = _at_final_rate(recording, found, band_limit=bool(scans))
        if corrected:
            artifact = data - _at_final_rate(corrected, found, band_limit=True)
            found = replace(found, fixed_artifact=artifact[found.channels.wired])
        stretches = {
            "burst": covered(bursts_s, found.rate_hz, found.samples),
            "edge": covered(_edges(scans, lost, found), found.rate_hz, found.samples),
        }
        marked = replace(found, stretches={**found.stretches, **stretches})
        marked, told = _with_clipping(recording, marked, bursts)
        rough = without_gradient(data, marked, settings)
        sparse = [scan for scan in sparse if not any(scan is other for other in lost)]
        if not (more := [scan for scan in sparse if _has_residue(rough, scan, marked)]):
            break
        lost += more
    if lost:
        text = "The gradient bursts were clipped or too aliased to subtract, and were"
        notes.append(Note("method", f"{text} marked as bad and bridged by straight lines."))
    notes += told
    return data, rough, marked


def exclude(
    recording: Recording, found: Findings, settings: EegSettings, notes: list[Note]
) -> tuple[Floats, Floats, Findings]:
    """Return what ``decimate`` does, with the bursts found by their slope and bridged."""
    if any(scan.silence_s < LEAST_SILENCE * scan.period_s for scan in found.scans):
        raise InputError(
            "the gradients hardly pause, so eeg.gradient.method=exclude would leave no EEG. "
            "It is for clustered acquisition; set it to auto."
        )
    eeg = band_passed(recording.data[found.eeg], recording.rate_hz, settings.highpass_hz, 0)
    limits = settings.gradient.exclude_uv_per_ms, settings.gradient.exclude_s
    bursts_s = burst_finder.find(eeg, recording.rate_hz, *limits)
    bursts = covered(bursts_s, recording.rate_hz, recording.data.shape[1])
    for row in np.flatnonzero(found.channels.wired):
        bridge(recording.data[row], bursts)
    stretches = {**found.stretches, "burst": covered(bursts_s, found.rate_hz, found.samples)}
    found, told = _with_clipping(recording, replace(found, stretches=stretches), bursts)
    notes += told + _on_bursts(found)
    data = _at_final_rate(recording, found, band_limit=False)
    return data, without_gradient(data, found, settings.gradient), found


def _on_bursts(found: Findings) -> list[Note]:
    """Compare what the slope marked with where the volumes put the bursts."""
    spans_s = [np.add.outer(scan.onsets_s, [0, scan.acquisition_s]) for scan in found.scans]
    true = covered(np.concatenate(spans_s), found.rate_hz, found.samples)
    marked, setting = found.marked("burst"), "eeg.gradient.exclude_uv_per_ms"
    texts = []
    if (missed := np.mean(~marked[true])) > MOST_MISSED:
        texts.append(
            f"{missed:.0%} of the time with gradients was not marked. Lower {setting}, or raise "
            "eeg.gradient.exclude_s."
        )
    if (extra := np.mean(marked[~true])) > MOST_EXTRA:
        texts.append(
            f"{extra:.0%} of the time between the bursts was marked too, as where the pulse is "
            f"steep. Raise {setting} to keep it."
        )
    return [Note("warning", text) for text in texts]


def _at_final_rate(recording: Recording, found: Findings, band_limit: bool) -> Floats:
    factor, triggers = recording.final_factor, found.channels.of("stim")
    if factor == 1 and not band_limit:
        return recording.data.copy()
    data = stream.decimated(recording.data, recording.rate_hz, factor)
    data[triggers] = stream.held(recording.data[triggers], factor)
    return data


def _bursts(scan: Scan) -> Floats:
    return np.add.outer(scan.onsets_s, np.add([0, scan.acquisition_s], BURST_MARGINS_S))


def _edges(scans: list[Scan], bridged: list[Scan], found: Findings) -> Floats:
    """A scan's first and last moments lack the neighbour that every template contains."""
    duration_s, times_s = found.samples / found.rate_hz, []
    for scan in scans:
        if any(scan is other for other in bridged):
            continue
        for edge_s in (scan.start_s, scan.stop_s):
            at_file_end = min(edge_s, duration_s - edge_s) < RINGING_S
            if at_file_end or scan.silence_s < 2 * RINGING_S:
                times_s.append(edge_s)
        if scan.stop_s < scan.onsets_s[-1] + scan.acquisition_s - RINGING_S / 4:
            times_s.append(scan.stop_s)
    return np.add.outer(times_s, [-RINGING_S, RINGING_S])


def _is_clipped(recording: Recording, scan: Scan, eeg: Mask) -> bool:
    """Whether a quarter of the channels clip in a quarter of the volumes."""
    shares = [
        len(np.unique(np.searchsorted(scan.onsets_s, recording.clipped[row] / recording.rate_hz)))
        / len(scan.onsets_s)
        for row in np.flatnonzero(eeg)
    ]
    return bool(np.mean(np.array(shares) > 0.25) >= 0.25)


def _has_residue(rough: Floats, scan: Scan, found: Findings) -> bool:
    during = covered(np.array(scan.span_s), found.rate_hz, found.samples) & found.good
    bursts = covered(_bursts(scan), found.rate_hz, found.samples)
    if not (during & bursts).any() or not (during & ~bursts).any():
        return False
    power = filtered(rough[found.eeg], found.rate_hz, 15, 45, order=6) ** 2
    inside, outside = (power[:, during & part].mean(axis=1) for part in (bursts, ~bursts))
    return bool(np.median(inside / (outside + 1e-12)) > MOST_BURST_RESIDUE)


def _with_clipping(
    recording: Recording, found: Findings, bursts: Mask
) -> tuple[Findings, list[Note]]:
    """Give up the moment where a channel clips now and then, and the channel where it keeps on."""
    moments, always = np.zeros((2, found.samples), bool)
    often = []
    for row in np.flatnonzero(found.eeg):
        hits, mask = recording.clipped[row], np.zeros(found.samples, bool)
        mask[hits[~bursts[hits]] // recording.final_factor] = True
        mask = widened(mask, CLIPPING_MARGIN_S * found.rate_hz)
        always |= mask
        if mask.mean() > MOST_CLIPPED:
            often.append(found.channels.names[row])
        else:
            moments |= mask
    found = replace(found, stretches={**found.stretches, "clipping": moments})
    if len(often) < found.eeg.sum() / 2:
        bad = {**found.bad_channels, **dict.fromkeys(often, "clipped")}
        return replace(found, bad_channels=bad), []
    spans_s = np.array(
        [scan.span_s for scan in found.scans] or [(0, found.samples / found.rate_hz)]
    )
    if (share := always[covered(spans_s, found.rate_hz, found.samples)].mean()) < 1 - LEAST_SILENCE:
        text = (
            f"Most EEG channels are clipped for {share:.0%} of the time, which was marked as bad."
        )
        found = replace(found, stretches={**found.stretches, "clipping": always})
        return found, [Note("warning", text)]
    text = (
        f"{len(often)} EEG channels are clipped again and again, and there are no pauses "
        "to fall back on. The EEG is lost in those samples, and artifact remains around them."
    )
    return found, [Note("warning", text)]


def inspect(
    rough: Floats, found: Findings, given_beats_s: Floats | None
) -> tuple[Findings, Heartbeats]:
    """Find the beats and the bad data in a recording without gradients.

    Faults are looked for twice: gross ones before the beats, the rest without the mean pulse.
    """
    rough = steady(rough, found)
    found = _with_faults(rough, found)
    ecg = rough[found.channels.of("ecg") & found.usable]
    heart = heartbeats.find(ecg, rough[found.eeg], found.rate_hz, found.good, found.gaps)
    events_s = np.concatenate([[], *found.events_s.values()])
    if heart.source == "EEG" and heartbeats.follows(heart.onsets_s, events_s):
        heart = Heartbeats(np.empty(0), "none")
    if given_beats_s is not None:
        heart = Heartbeats(
            given_beats_s, "user", heartbeats.agreement(given_beats_s, heart.onsets_s)
        )
    if len(heart.onsets_s) < heartbeats.LEAST_BEATS:
        return found, heart
    beats = pulse.Beats(heart.onsets_s, found.rate_hz, found.good, found.gaps)
    if pulse.locked_share(rough[found.eeg], beats) < pulse.LEAST_SHARE:
        return found, heart
    rough -= pulse.mean_artifact(rough, beats)
    bridge(rough, found.gaps)
    return replace(_with_faults(rough, found), pulse_s=heart.onsets_s), heart


def _with_faults(rough: Floats, found: Findings) -> Findings:
    require_data(found)
    names, rows = found.channels.names, np.flatnonzero(found.eeg)
    reasons = faults.bad_channels(rough[rows], found.rate_hz, found.good)
    bad = {names[rows[index]]: reason for index, reason in reasons.items()}
    for row in np.flatnonzero(found.channels.of("ecg") | found.channels.loops):
        if faults.bad_channels(rough[[row]], found.rate_hz, found.good):
            bad[names[row]] = "flat"
    found = replace(found, bad_channels={**bad, **found.bad_channels})
    require_data(found)
    stretches = faults.bad_stretches(rough[found.eeg], found.rate_hz, found.good)
    stretches = {reason: mask | found.marked(reason) for reason, mask in stretches.items()}
    found = replace(found, stretches={**found.stretches, **stretches})
    require_data(found)
    return found


def require_data(found: Findings) -> None:
    if not found.eeg.any():
        raise InputError("every EEG channel is flat or marked as bad.")
    if (good_s := found.good.sum() / found.rate_hz) < LEAST_GOOD_S:
        raise InputError(f"only {good_s:.1f} s of the recording are usable: too little to clean.")

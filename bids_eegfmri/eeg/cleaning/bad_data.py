"""Bad channels and bad stretches. Data are EEG channels by samples in microvolts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bids_eegfmri.arrays import Floats, Ints, Mask
from bids_eegfmri.eeg.cleaning.decimation import Recording
from bids_eegfmri.eeg.cleaning.state import (
    Findings,
)
from bids_eegfmri.eeg.filters import Spectra, filtered, step_for
from bids_eegfmri.eeg.signals import by_rows, covered, runs, smoothed, widened
from bids_eegfmri.errors import InputError
from bids_eegfmri.notes import Note

WINDOW_S = 0.25
FLAT_UV = 0.05  # below any amplifier's own noise
NOISY_TIMES = 5.0  # the median channel; temporal muscles and frontal blinks stay below
LEAST_CHANNELS = 4  # for a median to mean something
MARGIN_S = 0.1
MOST_CLIPPED = 0.1  # share of the time that may be given up for one channel
LEAST_GOOD_S = 5.0
MOST_LOST = 0.7  # share of the time that may be given up for clipping in most channels
SLOW_HZ, FAST_HZ = (0.5, 12.0), (30.0, None)
# For these two bands: the reason, and the least amplitude as a multiple of the usual and in
# microvolts. Alpha bursts can pass either limit, but not both in most channels at once.
STRETCHES = (("movement", 5.0, 45.0), ("noise", 6.0, 15.0))


@dataclass(frozen=True)
class _Measures:
    """Channels by windows."""

    slow_uv: Floats
    fast_uv: Floats
    powers: Floats
    """For each of ``STRETCHES``, as ``_running_power`` gives them."""


def _measures(data: Floats, rows: Ints, rate_hz: float, good: Mask) -> _Measures:
    """One transform of each channel serves all bands."""
    width, step = round(2 * WINDOW_S * rate_hz), step_for(rate_hz, 30)

    def amplitudes(band: Floats, step: int) -> Floats:
        values = band if good.all() else band.compress(good[::step], axis=1)
        count = width // step
        parts = values[:, : values.shape[1] // count * count].reshape(len(band), -1, count)
        means = parts @ np.full(count, 1 / count, np.float32)  # small, in these bands
        return np.asarray(np.sqrt((np.vecdot(parts, parts) / count - means**2).clip(0)))

    def measure(some: slice) -> tuple[Floats, Floats, Floats]:
        spectra = Spectra.of(data[rows[some]], rate_hz, 2 / SLOW_HZ[0])
        slow, fast = spectra.band(1, 30, step=step), spectra.band(*FAST_HZ)
        powers = [_running_power(band, rate_hz, good) for band in (spectra.band(*SLOW_HZ), fast)]
        return amplitudes(slow, step), amplitudes(fast, 1), np.array(powers)

    slow, fast, powers = zip(*by_rows(measure, len(rows)), strict=True)
    return _Measures(np.vstack(slow), np.vstack(fast), np.hstack(powers))


def _bad_channels(slow: Floats, fast: Floats) -> dict[int, str]:
    """Return the rows that are flat or noisy, each with its reason."""
    flat = np.median(slow, axis=1) < FLAT_UV
    reasons = dict.fromkeys(np.flatnonzero(flat).tolist(), "flat")
    if np.count_nonzero(~flat) >= LEAST_CHANNELS:
        for band in (slow, fast):
            level = np.percentile(band, 75, axis=1)
            noisy = ~flat & (level > NOISY_TIMES * np.maximum(np.median(level[~flat]), 1))
            reasons |= dict.fromkeys(np.flatnonzero(noisy).tolist(), "noisy")
    return reasons


def _bad_stretches(
    data: Sequence[Floats], powers: Floats, rate_hz: float, good: Mask
) -> dict[str, Mask]:
    """Mark, under each reason, where most channels are far louder than usual, or dead."""
    found = {}
    for (reason, times, least_uv), power in zip(STRETCHES, powers, strict=True):
        sizes_uv = _typical_uv(power, rate_hz, len(good))
        limit_uv = max(times * float(np.median(sizes_uv[good])), least_uv)
        found[reason] = widened(_with_flanks(sizes_uv, limit_uv), MARGIN_S * rate_hz)
    resting = np.zeros(len(good), np.int16)
    for row in data:
        resting[1:] += np.abs(np.diff(row)) < 1e-3
    still = np.r_[True, resting[1:] > len(data) / 2]
    half = WINDOW_S * rate_hz
    found["flat"] = widened(~widened(~still, half), half + MARGIN_S * rate_hz) & good
    return found


def amplitude_uv(
    data: Floats, rate_hz: float, band_hz: tuple[float, float | None], good: Mask
) -> Floats:
    """Return the median channel's running RMS."""

    def power(rows: slice) -> Floats:
        return _running_power(filtered(data[rows], rate_hz, *band_hz), rate_hz, good)

    return _typical_uv(np.vstack(by_rows(power, len(data))), rate_hz, len(good))


def _stride(rate_hz: float) -> int:
    return max(int(WINDOW_S / 8 * rate_hz), 1)


def _running_power(band: Floats, rate_hz: float, good: Mask) -> Floats:
    """Return one value for each stride."""
    stride = _stride(rate_hz)
    power = np.empty((len(band), stride // 2 + len(good) + stride), np.float32)
    own = np.square(band, out=power[:, stride // 2 : -stride])
    own[:, np.flatnonzero(~good)] = 0
    power[:, : stride // 2], power[:, -stride:] = own[:, :1], own[:, -1:]
    blocks = power[:, : -(-len(good) // stride) * stride].reshape(len(band), -1, stride)
    return smoothed(blocks @ np.full(stride, 1 / stride, np.float32), WINDOW_S * rate_hz / stride)


def _typical_uv(power: Floats, rate_hz: float, samples: int) -> Floats:
    ranked = np.sort(np.ascontiguousarray(power.T))
    middle = (ranked[:, len(power) // 2] + ranked[:, (len(power) - 1) // 2]) / 2
    return np.repeat(np.sqrt(middle.clip(0)), _stride(rate_hz))[:samples]


def _with_flanks(amplitude: Floats, limit: float) -> Mask:
    """Mark what exceeds the limit, from where it rises over half of it to where it falls back."""
    mask = np.zeros(len(amplitude), bool)
    for first, stop in runs(amplitude > limit / 2):
        mask[first:stop] = amplitude[first:stop].max() > limit
    return mask


def with_faults(rough: Floats, found: Findings) -> Findings:
    """Add the bad channels and stretches of a recording without gradients, in all channels."""
    require_data(found)
    names, rows = found.channels.names, np.flatnonzero(found.eeg)
    measured = _measures(rough, rows, found.rate_hz, found.good)
    reasons = _bad_channels(measured.slow_uv, measured.fast_uv)
    bad = {names[rows[index]]: reason for index, reason in reasons.items()}
    for row in np.flatnonzero(found.channels.of("ecg") | found.channels.loops):
        alone = _measures(rough, np.array([row]), found.rate_hz, found.good)
        if _bad_channels(alone.slow_uv, alone.fast_uv):
            bad[names[row]] = "flat"
    found = replace(found, bad_channels={**bad, **found.bad_channels})
    require_data(found)
    left, powers = (
        [rough[row] for row in rows[found.eeg[rows]]],
        measured.powers[:, found.eeg[rows]],
    )
    stretches = _bad_stretches(left, powers, found.rate_hz, found.good)
    stretches = {reason: mask | found.marked(reason) for reason, mask in stretches.items()}
    found = replace(found, stretches={**found.stretches, **stretches})
    require_data(found)
    return found


def require_data(found: Findings) -> None:
    if not found.eeg.any():
        raise InputError("every EEG channel is flat or marked as bad.")
    if (good_s := found.good.sum() / found.rate_hz) < LEAST_GOOD_S:
        raise InputError(f"only {good_s:.1f} s of the recording are usable: too little to clean.")


def with_clipping(
    recording: Recording, found: Findings, bursts: Mask
) -> tuple[Findings, list[Note]]:
    """Give up the moment where a channel clips now and then, and the channel where it keeps on."""
    moments, always = np.zeros((2, found.samples), bool)
    often = []
    for row in np.flatnonzero(found.eeg):
        hits, mask = recording.clipped[row], np.zeros(found.samples, bool)
        mask[hits[~bursts[hits]] // recording.final_factor] = True
        mask = widened(mask, MARGIN_S * found.rate_hz)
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
    if (share := always[covered(spans_s, found.rate_hz, found.samples)].mean()) < MOST_LOST:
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

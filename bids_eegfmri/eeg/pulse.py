"""Estimate the pulse artifact from the beats.

Data are channels by samples in microvolts, without drift. Every method returns the artifact,
shaped like the data, and learns only from the ``good`` samples.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from bids_eegfmri.arrays import Floats, Ints, Mask
from bids_eegfmri.eeg import locked
from bids_eegfmri.eeg.signals import bridge, chance_ratio, contrast, covariance, filtered, whitener

WINDOW_S = (-0.15, 1.25)  # from the P wave until the head has come to rest
MAIN_BAND_HZ = (2.0, 25.0)  # where the artifact stands out most from the EEG
BAND_EDGES_HZ = (3.0, 8.0, 13.0, 40.0)  # the EEG's patterns differ between its rhythms
PHASE_BIN_S = 0.04
QUIET_SHARE, LOUD_SHARE = 0.35, 0.4  # of the heart cycle
MOST_SHIFT_S = 0.02  # in one step: a straight line follows a wave of 8 Hz no further
MOST_PATTERNS, MOST_WAVES = 8, 5
BEATS_PER_COEFFICIENT = 3  # with fewer, their covariance is mostly chance
LEAST_SHARE = 0.05  # of the EEG's power; the heart's own electric field stays below
LEAST_RATIO = 1.4  # of a source's power in the loud over the quiet part, to be worth filtering
# A Wiener filter shrinks the EEG too. Dividing by its mean gain to this power undoes most of
# that; at 1, sources that are nearly all artifact would be turned up in their quiet part.
UNBIAS = 0.75


@dataclass(frozen=True)
class Beats:
    """The beats of a recording, and the samples that can be trusted."""

    onsets_s: Floats
    rate_hz: float
    good: Mask
    gaps: Mask
    """Bridged samples, which hold no artifact."""


def mean_artifact(data: Floats, beats: Beats) -> Floats:
    """The same response at every beat, found by deconvolution because responses overlap."""
    return _mean(data, beats)[0]


def locked_power(data: Floats, beats: Beats) -> Floats:
    """Return each channel's beat-locked power.

    The product of the odd and the even beats' averages is free of the EEG that each contains.
    """
    window_s = (0.0, float(np.median(np.diff(beats.onsets_s))))
    odd, even = (
        locked.average(data, beats.onsets_s[first::2], window_s, beats.rate_hz, beats.good)
        for first in (0, 1)
    )
    return np.asarray(np.mean(odd * even, axis=1))


def locked_share(data: Floats, beats: Beats) -> float:
    """Return the beat-locked power over the rest, in the median channel from 1 to 30 Hz."""
    band = filtered(data, beats.rate_hz, 1, 30)
    shared = locked_power(band, beats)
    total = np.array([np.mean(row[beats.good] ** 2) for row in band])
    return float(np.median(shared / np.maximum(total - shared, 0.01 * total + 1e-12)))


def sliding_template(
    data: Floats, beats: Beats, count: int, delay_s: float | None = None
) -> Floats:
    """Average the nearest ``count`` beats (Allen et al. 1998).

    Each runs from its R peak to the next, or else has its middle ``delay_s`` after the peak.
    """
    lead_s = 0.05 if delay_s is None else np.median(np.diff(beats.onsets_s)) / 2 - delay_s
    starts = np.round((beats.onsets_s - lead_s) * beats.rate_hz).astype(int)
    length = round(1.5 * np.median(np.diff(starts)))
    index = starts[:, None] + np.arange(length)
    own = (index < np.append(starts[1:], data.shape[1])[:, None]) & (index >= 0)
    own &= index < data.shape[1]
    index = index.clip(0, data.shape[1] - 1)
    usable = own & beats.good[index]
    count = min(count, len(starts))
    first = np.clip(np.arange(len(starts)) - count // 2, 0, len(starts) - count)

    def summed(epochs: Floats) -> Floats:
        sums = np.cumsum(np.pad(epochs, [(1, 0), (0, 0)]), axis=0, dtype=float)
        return np.asarray(sums[first + count] - sums[first])

    # The end of a long beat is shared by few others, whose average would be mostly its own EEG.
    counts = np.maximum(summed(usable.astype(float)), count / 3)
    artifact = np.zeros_like(data)
    for row, out in zip(data, artifact, strict=True):
        out[index[own]] = (summed(row[index] * usable) / counts)[own]
    return artifact


def adaptive(data: Floats, beats: Beats) -> Floats:
    """The mean response, each beat's departure from it, and what else swells with each beat."""
    rest, waves = _mean(data, beats)
    phases = _phases(beats)
    rest = _rest(data, rest, beats)
    quiet, loud = _quiet_and_loud(rest, phases, beats)
    for _ in range(2):
        beats = replace(beats, onsets_s=beats.onsets_s + _delays(rest, waves, quiet, beats))
        rest, waves = _mean(data, beats)
        rest = _rest(data, rest, beats)
    rest = _rest(rest, _departures(rest, waves, quiet, beats), beats)
    rest -= _swelling(rest, phases, quiet, loud, beats)
    return np.subtract(data, rest, out=rest)


def _mean(data: Floats, beats: Beats) -> tuple[Floats, Floats]:
    matrix = locked.design(beats.onsets_s, WINDOW_S, beats.rate_hz, data.shape[1])
    waves = locked.response(data, matrix, beats.good)
    return locked.placed(waves, matrix), waves


def _rest(data: Floats, artifact: Floats, beats: Beats) -> Floats:
    """Subtract, in the artifact's memory. The old bridges joined artifact, so build new ones."""
    np.subtract(data, artifact, out=artifact)
    bridge(artifact, beats.gaps)
    return artifact


def _phases(beats: Beats) -> Ints:
    """Bin each sample by the time since the last beat; the longest waits share one bin."""
    times_s = np.arange(len(beats.good)) / beats.rate_hz
    last = np.searchsorted(beats.onsets_s, times_s, "right") - 1
    since_s = np.where(last >= 0, times_s - beats.onsets_s[last], np.inf)
    longest_s = np.percentile(np.diff(beats.onsets_s), 70)
    return np.asarray(np.minimum(since_s, longest_s) // PHASE_BIN_S, int)


def _by_phase(power: Floats, phases: Ints, good: Mask) -> Floats:
    bins = phases.max() + 1
    counts = np.bincount(phases[good], minlength=bins)
    return np.asarray(np.bincount(phases[good], power[good], bins) / np.maximum(counts, 1))


def _quiet_and_loud(rest: Floats, phases: Ints, beats: Beats) -> tuple[Mask, Mask]:
    """Mark the parts of the heart cycle in which the artifact varies least and most."""
    band = filtered(rest, beats.rate_hz, *MAIN_BAND_HZ)
    levels = _by_phase(np.einsum("cs,cs->s", band, band), phases, beats.good)[phases]
    low, high = np.quantile(levels[beats.good], [QUIET_SHARE, 1 - LOUD_SHARE])
    return beats.good & (levels <= low), beats.good & (levels >= high)


def _sources(
    rest: Floats, waves: Floats, quiet: Mask, beats: Beats
) -> tuple[Floats, Floats, Floats]:
    """Return the mean response's main sources against the EEG.

    These are their signals in the main band, their responses, and their patterns.
    """
    band = filtered(rest, beats.rate_hz, *MAIN_BAND_HZ)
    filters, patterns = whitener(covariance(band, quiet))
    white = filters @ filtered(waves, beats.rate_hz, *MAIN_BAND_HZ)
    turn = np.linalg.svd(white, full_matrices=False)[0][:, :MOST_PATTERNS]
    filters = (turn.T @ filters).astype(np.float32)
    return filters @ band * beats.good, filters @ waves, patterns @ turn


def _projections(signals: Floats, shapes: Floats, onsets_s: Floats, rate_hz: float) -> Floats:
    """Return each signal's product with each shape, as onsets by signals by shapes."""
    length = shapes.shape[1]
    firsts = np.round((onsets_s + WINDOW_S[0]) * rate_hz).astype(int) + length
    index = (firsts[:, None] + np.arange(length)).clip(0, signals.shape[1] + length)
    return np.stack([np.pad(row, length)[index] @ shapes.T for row in signals], axis=1)


def _chance(signals: Floats, shapes: Floats, beats: Beats) -> Floats:
    """Return the projections that the EEG alone would give: anywhere, and at the quiet level."""
    levels = np.maximum(np.sqrt(np.mean(signals[:, beats.good] ** 2, axis=1, keepdims=True)), 1)
    anywhere_s = np.linspace(0, signals.shape[1] / beats.rate_hz, 4 * len(beats.onsets_s) + 7)
    return _projections(signals / levels, shapes, anywhere_s, beats.rate_hz)


def _delays(rest: Floats, waves: Floats, quiet: Mask, beats: Beats) -> Floats:
    """Return how late each beat's artifact comes, in seconds, by one Gauss-Newton step."""
    signals, responses, _ = _sources(rest, waves, quiet, beats)
    slopes = np.gradient(filtered(responses, beats.rate_hz, *MAIN_BAND_HZ), axis=1) * beats.rate_hz
    found, chance = (
        -np.einsum("bkk->b", projections) / np.sum(slopes**2)
        for projections in (
            _projections(signals, slopes, beats.onsets_s, beats.rate_hz),
            _chance(signals, slopes, beats),
        )
    )
    trust = max(1 - np.mean(chance**2) / (np.mean(found**2) + 1e-20), 0)
    return np.asarray(np.clip(trust * found, -MOST_SHIFT_S, MOST_SHIFT_S))


def _departures(rest: Floats, waves: Floats, quiet: Mask, beats: Beats) -> Floats:
    """Let every source of the mean response change its size, timing and pattern at each beat.

    The shapes come from the mean, so they hold next to no EEG. Of their coefficients, only the
    combinations that vary more at the beats than elsewhere are kept, each by its Wiener gain.
    """
    signals, responses, patterns = _sources(rest, waves, quiet, beats)
    affordable = len(beats.onsets_s) // (2 * BEATS_PER_COEFFICIENT * len(signals))
    shapes = responses[: np.clip(affordable, 1, MOST_WAVES)]
    shapes = np.r_[shapes, np.gradient(shapes, axis=1)]
    in_band = filtered(shapes, beats.rate_hz, *MAIN_BAND_HZ).astype(float)
    orthonormal = whitener(in_band @ in_band.T)[0]
    shapes, in_band = orthonormal @ shapes, (orthonormal @ in_band).astype(np.float32)

    found = _projections(signals, in_band, beats.onsets_s, beats.rate_hz)
    found, chance = (x.reshape(len(x), -1) for x in (found, _chance(signals, in_band, beats)))
    ratios, filters, mixes = contrast(found.T @ found / len(found), chance.T @ chance / len(chance))
    real = ratios > chance_ratio(len(ratios), len(found), len(found))
    kept = (found @ filters[real].T * (1 - 1 / ratios[real])) @ mixes[:, real].T

    length = shapes.shape[1]
    sources = np.zeros((len(signals), rest.shape[1] + 2 * length), np.float32)
    firsts = np.round((beats.onsets_s + WINDOW_S[0]) * beats.rate_hz).astype(int) + length
    for first, sizes in zip(firsts, kept.reshape(len(kept), len(signals), -1), strict=True):
        sources[:, first : first + length] += sizes @ shapes
    return np.asarray(patterns.astype(np.float32) @ sources[:, length:-length])


def _swelling(rest: Floats, phases: Ints, quiet: Mask, loud: Mask, beats: Beats) -> Floats:
    """Return the Wiener estimate of the sources whose power follows the heart cycle."""
    artifact, below, low_hz = np.zeros_like(rest), np.zeros_like(rest), 0.0
    for high_hz in BAND_EDGES_HZ:
        band = below
        below = filtered(rest, beats.rate_hz, None, high_hz, order=4)
        np.subtract(below, band, out=band)
        ratios, filters, patterns = contrast(covariance(band, loud), covariance(band, quiet))
        # Independent values: two per cycle of the bandwidth, and one more for each stretch.
        counts = (
            2 * (high_hz - low_hz) * part.sum() / beats.rate_hz + len(beats.onsets_s)
            for part in (loud, quiet)
        )
        real = ratios > max(LEAST_RATIO, chance_ratio(len(ratios), *counts))
        sources = filters[real].astype(np.float32) @ band
        for source in sources:
            gains = 1 / np.maximum(_by_phase(source**2, phases, beats.good), 1)[phases]
            gains = ndimage.gaussian_filter1d(gains, PHASE_BIN_S / 2 * beats.rate_hz)
            source *= 1 - gains / gains.mean() ** UNBIAS
        artifact += np.matmul(patterns[:, real].astype(np.float32), sources, out=band)
        low_hz = high_hz
    return artifact

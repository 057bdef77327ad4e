"""The default pulse method: the mean beat, and what varies from one beat to the next."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bids_eegfmri import parallel
from bids_eegfmri.arrays import Floats, Ints, Mask
from bids_eegfmri.eeg.cleaning.pulse.estimate import Estimate
from bids_eegfmri.eeg.cleaning.pulse.mean_beat import WINDOW_S, Beats, mean_and_waves
from bids_eegfmri.eeg.cleaning.state import Findings
from bids_eegfmri.eeg.convolution import blurred
from bids_eegfmri.eeg.filters import Spectra, filtered, step_for
from bids_eegfmri.eeg.signals import (
    PIECE,
    bridge,
    chance_ratio,
    contrast,
    covariance,
    smoothed,
    subtract_mixed,
    summed_power,
    whitener,
)
from bids_eegfmri.notes import Note
from bids_eegfmri.settings.eeg import PulseSettings

MAIN_BAND_HZ = (2.0, 25.0)  # where the artifact stands out most from the EEG
BAND_EDGES_HZ = (3.0, 8.0, 13.0, 40.0)  # the EEG's patterns differ between its rhythms
PHASE_BIN_S = 0.04
QUIET_SHARE, LOUD_SHARE = 0.35, 0.4  # of the heart cycle
MOST_SHIFT_S = 0.02  # in one step: a straight line follows a wave of 8 Hz no further
FAR_S = (-0.06, 0.12)
LEAST_FAR_GAIN = 0.1  # of the response's energy
GUARD_S, GUARD_TIMES = 0.06, 1.3  # a spike's length, and what the EEG's power reaches by chance
MOST_PATTERNS, MOST_WAVES = 8, 5
BEATS_PER_COEFFICIENT = 3  # with fewer, their covariance is mostly chance
LEAST_RATIO = 1.4  # of a source's power in the loud over the quiet part, to be worth filtering
# A Wiener filter shrinks the EEG too. Dividing by its mean gain to this power undoes most of
# that; at 1, sources that are nearly all artifact would be turned up in their quiet part.
UNBIAS = 0.75


def estimate(data: Floats, found: Findings, settings: PulseSettings) -> Estimate:
    assert found.beats
    text = (
        "Pulse removal takes out whatever is locked to the heart, and changes the EEG's power "
        "over the heart cycle. To study either, use eeg.pulse.method=template or none."
    )
    how = (
        "The mean pulse artifact was removed by deconvolution, and its variation from beat to "
        "beat by Wiener filters that follow the cardiac phase."
    )
    artifact, mixing = adaptive(data, found.beats)
    return Estimate(artifact, how, [Note("info", text)], mixing)


def adaptive(data: Floats, beats: Beats) -> tuple[Floats, Floats]:
    """The mean response, each beat's departure from it, and what else swells with each beat.

    This artifact overwrites ``data``. The second result is what the last of the three leaves of
    the EEG, as channels by channels.
    """
    rest, waves = mean_and_waves(data, beats)
    phases = _phases(beats)
    rest = _rest(data, rest, beats)
    quiet, loud, usual = _quiet_and_loud(rest, phases, beats)
    for first in (True, False):
        beats = replace(beats, onsets_s=beats.onsets_s + _delays(rest, waves, usual, beats, first))
        del rest
        rest, waves = mean_and_waves(data, beats)
        rest = _rest(data, rest, beats)
    step = step_for(beats.rate_hz, MAIN_BAND_HZ[1])
    usual = covariance(filtered(rest, beats.rate_hz, *MAIN_BAND_HZ, step=step), quiet[::step])
    rest = _rest(rest, _departures(rest, waves, usual, beats), beats)
    spectra = Spectra.of(rest, beats.rate_hz, 4 / BAND_EDGES_HZ[0])
    data -= rest
    del rest
    return data, _add_swelling(data, spectra, phases, quiet, loud, beats)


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


def _by_phase(phases: Ints, good: Mask) -> Callable[[Floats], Floats]:
    """Return what averages a power over the good samples of each phase."""
    count = phases.max() + 1
    bins = np.where(good, phases, count)
    sizes = np.maximum(np.bincount(bins, minlength=count)[:count], 1)
    return lambda power: np.bincount(bins, power, count)[:count] / sizes


def _quiet_and_loud(rest: Floats, phases: Ints, beats: Beats) -> tuple[Mask, Mask, Floats]:
    """Mark where in the heart cycle the artifact varies least and most.

    The third result is the covariance in the quiet part, which stands for the EEG's.
    """
    step = step_for(beats.rate_hz, MAIN_BAND_HZ[1])
    band = filtered(rest, beats.rate_hz, *MAIN_BAND_HZ, step=step)
    power = np.repeat(summed_power(band), step)[: len(phases)]
    levels = _by_phase(phases, beats.good)(power)[phases]
    low, high = np.quantile(levels[beats.good], [QUIET_SHARE, 1 - LOUD_SHARE])
    quiet = beats.good & (levels <= low)
    return quiet, beats.good & (levels >= high), covariance(band, quiet[::step])


def _sources(
    rest: Floats, waves: Floats, usual: Floats, beats: Beats
) -> tuple[Floats, Floats, Floats]:
    """Return the mean response's main sources against the EEG.

    These are their signals in the main band, their responses, and their patterns.
    """
    filters, patterns = whitener(usual)
    white = filters @ filtered(waves, beats.rate_hz, *MAIN_BAND_HZ)
    turn = np.linalg.svd(white, full_matrices=False)[0][:, :MOST_PATTERNS]
    filters = (turn.T @ filters).astype(np.float32)
    signals = filtered(filters @ rest, beats.rate_hz, *MAIN_BAND_HZ)
    signals *= beats.good
    return signals, filters @ waves, patterns @ turn


def _projections(signals: Floats, shapes: Floats, onsets_s: Floats, rate_hz: float) -> Floats:
    """Return each signal's product with each shape, as onsets by signals by shapes."""
    length = shapes.shape[1]
    firsts = np.round((onsets_s + WINDOW_S[0]) * rate_hz).astype(int) + length
    firsts = firsts.clip(0, signals.shape[1] + length)

    def project(row: Floats) -> Floats:
        return np.asarray(sliding_window_view(np.pad(row, length), length)[firsts] @ shapes.T)

    return np.stack(parallel.each(project, signals), axis=1)


def _chance(signals: Floats, shapes: Floats, beats: Beats) -> Floats:
    """Return the projections that the EEG alone would give: anywhere, and at the quiet level."""
    levels = np.maximum(np.linalg.norm(signals, axis=1) / beats.good.sum() ** 0.5, 1)  # 0 elsewhere
    anywhere_s = np.linspace(0, signals.shape[1] / beats.rate_hz, 4 * len(beats.onsets_s) + 7)
    return np.asarray(_projections(signals, shapes, anywhere_s, beats.rate_hz) / levels[:, None])


def _delays(rest: Floats, waves: Floats, usual: Floats, beats: Beats, search: bool) -> Floats:
    """Return how late each beat's artifact comes, in seconds, by one Gauss-Newton step.

    With ``search``, beats that are further off than a step reaches are found by correlation.
    """
    signals, responses, _ = _sources(rest, waves, usual, beats)
    responses = filtered(responses, beats.rate_hz, *MAIN_BAND_HZ)
    slopes = np.gradient(responses, axis=1) * beats.rate_hz
    found, chance = (
        -np.einsum("bkk->b", projections) / np.sum(slopes**2)
        for projections in (
            _projections(signals, slopes, beats.onsets_s, beats.rate_hz),
            _chance(signals, slopes, beats),
        )
    )
    trust = max(1 - np.mean(chance**2) / (np.mean(found**2) + 1e-20), 0)
    steps_s = np.clip(trust * found, -MOST_SHIFT_S, MOST_SHIFT_S)
    if not search:
        return np.asarray(steps_s)
    far_s = _far_delays(signals, responses, beats)
    return np.where(np.abs(far_s) > MOST_SHIFT_S, far_s, steps_s)


def _far_delays(signals: Floats, responses: Floats, beats: Beats) -> Floats:
    """An ectopic beat ejects its blood later. ``signals`` lack the response at the usual time."""
    lags = np.arange(round(FAR_S[0] * beats.rate_hz), round(FAR_S[1] * beats.rate_hz) + 1)
    fits = np.zeros((len(beats.onsets_s), len(lags)))
    for row, response in zip(signals, responses, strict=True):
        moved = np.array([np.roll(response, lag) for lag in lags])
        fits += _projections(row[None], moved, beats.onsets_s, beats.rate_hz)[:, 0]
        fits += moved @ response
    gains = fits.max(axis=1) - fits[:, lags == 0][:, 0]
    clear = gains > LEAST_FAR_GAIN * np.sum(responses**2)
    return np.asarray(lags[fits.argmax(axis=1)] / beats.rate_hz * clear)


def _departures(rest: Floats, waves: Floats, usual: Floats, beats: Beats) -> Floats:
    """Let every source of the mean response change its size, timing and pattern at each beat.

    The shapes come from the mean, so they hold next to no EEG. Of their coefficients, only the
    combinations that vary more at the beats than elsewhere are kept, each by its Wiener gain.
    """
    signals, responses, patterns = _sources(rest, waves, usual, beats)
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


def _add_swelling(
    artifact: Floats, spectra: Spectra, phases: Ints, quiet: Mask, loud: Mask, beats: Beats
) -> Floats:
    """Add the Wiener estimate of the sources in the rest whose power follows the heart cycle.

    Return the one spatial filter that comes nearest to this on the EEG, over bands and time.
    """
    taken, total = np.zeros((2, len(artifact), len(artifact)))
    by_phase = _by_phase(phases, beats.good)
    for low_hz, high_hz in pairwise((0.0, *BAND_EDGES_HZ)):
        step = step_for(beats.rate_hz, max(high_hz, 0.5 / PHASE_BIN_S))
        band = spectra.part(low_hz, high_hz, step)
        noisy, usual = (covariance(band, x[::step]) for x in (loud, quiet))
        ratios, filters, patterns = contrast(noisy, usual)
        total += usual
        # Independent values: two per cycle of the bandwidth, and one more for each stretch.
        counts = (
            2 * (high_hz - low_hz) * part.sum() / beats.rate_hz + len(beats.onsets_s)
            for part in (loud, quiet)
        )
        real = ratios > max(LEAST_RATIO, chance_ratio(len(ratios), *counts))
        if not real.any():
            del band
            continue
        window_s = max(GUARD_S, 1 / (high_hz - low_hz))
        brain = _brain_level(filters[~real], band, window_s, beats.every(step))
        brain = np.interp(np.arange(len(phases)) / step, np.arange(len(brain)), brain)
        brain = brain.astype(np.float32)
        if step == 1:
            sources: Floats = filters[real].astype(np.float32) @ band
        else:
            sources = spectra.mixed(filters[real]).part(low_hz, high_hz)
        del band
        shares = parallel.each(partial(_weigh, phases, by_phase, brain - 1, beats), sources)
        subtract_mixed(artifact, -patterns[:, real], sources)
        del sources
        taken += patterns[:, real] * shares @ filters[real] @ usual
    white = whitener(total)[0]
    return np.asarray(np.eye(len(artifact)) - taken @ white.T @ white)


def _weigh(
    phases: Ints, by_phase: Callable[[Floats], Floats], extra: Floats, beats: Beats, source: Floats
) -> float:
    """Turn a source into its share that is artifact, and return that share's mean.

    ``extra`` is the brain's power beyond its usual one.
    """
    gains = (1 / np.maximum(by_phase(source**2), 1)).astype(np.float32)
    gains = blurred(gains[phases], PHASE_BIN_S / 2 * beats.rate_hz)
    shares = (1 - gains / gains.mean() ** UNBIAS) / (1 + extra * gains)
    source *= shares
    return float(shares.mean(where=beats.good))


def _brain_level(filters: Floats, band: Floats, window_s: float, beats: Beats) -> Floats:
    """Return by how much the sources without pulse are louder than usual, as during a spike.

    It is squared, since a spike fills few of them and their mean understates it.
    """
    if not len(filters):
        return np.ones(band.shape[1], np.float32)

    def summed(piece: slice) -> Floats:
        others = filters.astype(np.float32) @ band[:, piece]
        return np.asarray(np.einsum("ks,ks->s", others, others))

    power = np.concatenate(parallel.each(summed, parallel.slices(band.shape[1], PIECE)))
    power = smoothed(power, window_s * beats.rate_hz)
    return np.asarray(
        np.maximum(power / (GUARD_TIMES * np.median(power[beats.good]) + 1e-12), 1) ** 2
    )

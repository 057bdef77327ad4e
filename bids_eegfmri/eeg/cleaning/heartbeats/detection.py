"""Find heartbeats in the ECG, in the EEG's own pulse artifact, or in both.

Neither polarity nor shape is assumed: each source learns its own beat and is matched against
it after whitening, which turns down whatever varies, such as the T wave in a strong field.
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import fft, ndimage, signal

from bids_eegfmri import parallel
from bids_eegfmri.arrays import Floats, Ints, Mask
from bids_eegfmri.eeg.cleaning import deconvolution
from bids_eegfmri.eeg.cleaning.heartbeats import ectopic
from bids_eegfmri.eeg.filters import filtered, step_for
from bids_eegfmri.eeg.signals import (
    covariance,
    runs,
    smoothed,
    summed_power,
    vertex,
    welch,
    whitener,
)

SHORTEST_S, LONGEST_S = 0.3, 2.0  # 200 and 30 beats a minute
LEAST_BEATS = 10
PULSE_DELAY_S = 0.21  # from the R peak to the pulse artifact (Allen et al. 1998)
PULSE_JITTER_S = 0.02
MOST_COMPONENTS = 8
SEEDS = 12
DROWNED_TIMES = 5.0  # the usual amplitude; an ectopic beat stays below
LEAST_LIKENESS = 0.5  # of single beats to their mean; noise aligned to itself reaches 0.4
LEAST_LIKENESS_WITHOUT_RHYTHM = 0.7  # as in atrial fibrillation
LEAST_CONTRAST = 2.5  # a hum is like itself too, but at every moment
LEAST_VARIATION_S = 0.003  # a steadier rhythm comes from a stimulus or the scanner
RHYTHM_SPREAD = 0.15  # of the log of an interval about its neighbours
MOST_PENALTY = 3.0  # so that a clear ectopic beat outweighs its two odd intervals
MOST_EVIDENCE = 30.0  # however clean the other beats are, one can be disturbed
# Log odds that the ECG can give beside the EEG. A clear QRS complex stands without a pulse, but
# where the two place a beat differently the pulse wins, since that is what has to be removed.
ECG_ODDS = (-4.0, 8.0)


@dataclass(frozen=True)
class Heartbeats:
    onsets_s: Floats
    source: Literal["ECG and EEG", "ECG", "EEG", "user", "none"]
    agreement: float | None = None
    """For a user's list, its F1 score against the detected beats."""


@dataclass(frozen=True)
class _Match:
    """One source's beats, and at every sample the log odds of a beat."""

    beats: Ints
    evidence: Floats
    curve: Floats
    likeness: float
    """The correlation at a typical beat."""
    spread: float
    """Its spread elsewhere."""


def find(ecg: Floats, eeg: Floats, rate_hz: float, good: Mask, gaps: Mask) -> Heartbeats:
    """Return R peaks, from channels by samples without gradient artifact; ``ecg`` may be empty.

    The EEG counts where it is ``good``, the ECG everywhere but in the bridged ``gaps``.
    """
    leads = [_lead(row, rate_hz, gaps) for row in ecg]
    matches = [(m, lead, seen) for lead, seen in leads if (m := _learn(lead, rate_hz, seen))]
    pulse = _components(eeg, rate_hz, good)
    by_ecg = None
    if matches:
        by_ecg = _by_ecg(*max(matches, key=lambda one: one[0].likeness), pulse, rate_hz, good)
        if by_ecg.source == "ECG and EEG":
            return by_ecg
    # Without a pulse to confirm it, the ECG may be repeating something other than the heart.
    for heart in (_by_eeg(pulse, rate_hz, good), by_ecg):
        if heart is not None and _varies(heart.onsets_s):
            return heart
    return Heartbeats(np.empty(0), "none")


def _lead(row: Floats, rate_hz: float, gaps: Mask) -> tuple[Floats, Mask]:
    """Return an ECG lead without what drowns it, such as a calibration scan, and what is left."""
    lead = filtered(row[None], rate_hz, 2, 40)
    power = smoothed(lead[0] ** 2, rate_hz)
    seen = ~gaps & (power <= DROWNED_TIMES**2 * np.median(power[~gaps]) + 1)
    return lead * seen, seen


def _by_ecg(
    match: _Match, lead: Floats, seen: Mask, pulse: Floats, rate_hz: float, good: Mask
) -> Heartbeats:
    sharp = filtered(lead, rate_hz, 20, None, order=4)  # only the QRS complex is this fast
    lag = round(_peak_lag(sharp, match.beats / rate_hz, rate_hz, seen) * rate_hz)
    beats, reach = match.beats + lag, round(PULSE_JITTER_S * rate_hz)
    second = _match(pulse, beats, (0.0, 0.8), rate_hz, good)
    if both := second.likeness > LEAST_LIKENESS:
        pulsing = ndimage.maximum_filter1d(second.evidence, 2 * reach + 1).clip(-ECG_ODDS[1], None)
        evidence = np.roll(match.evidence, lag).clip(*ECG_ODDS) + pulsing * _seen(good, rate_hz)
        beats = _track(evidence, rate_hz, beats)
    curve = np.roll(match.curve, lag)
    exact = _exact(curve, beats, reach)
    usual = (match.beats[match.curve[match.beats] > 0.7 * match.likeness] + lag).clip(0, len(seen))
    if len(usual) >= LEAST_BEATS and len(odd := ectopic.find(lead, usual, rate_hz, seen)):
        apart = np.abs(exact[:, None] - odd).min(axis=1) > ectopic.REFRACTORY_S * rate_hz
        exact = np.union1d(exact[apart], odd)
    onsets_s = exact / rate_hz
    return Heartbeats(onsets_s[onsets_s >= 0], "ECG and EEG" if both else "ECG")


def _by_eeg(pulse: Floats, rate_hz: float, good: Mask) -> Heartbeats | None:
    if (match := _learn(pulse, rate_hz, good)) is None:
        return None
    onsets_s = _exact(match.curve, match.beats, 1) / rate_hz
    onsets_s += _peak_lag(pulse, onsets_s, rate_hz, good) - PULSE_DELAY_S
    return Heartbeats(onsets_s[onsets_s >= 0], "EEG")


def _seen(good: Mask, rate_hz: float) -> Floats:
    """Return how much of the pulse artifact of a beat at each sample would be visible."""
    return np.roll(smoothed(good.astype(float), 0.4 * rate_hz), -round(0.35 * rate_hz))


def _components(eeg: Floats, rate_hz: float, good: Mask) -> Floats:
    step = step_for(rate_hz, 25)
    moments = covariance(filtered(eeg, rate_hz, 2, 25, step=step), good[::step])
    directions = np.linalg.eigh(moments)[1][:, ::-1][:, :MOST_COMPONENTS]
    return np.asarray(filtered(directions.T.astype(np.float32) @ eeg, rate_hz, 2, 25) * good)


def _learn(rows: Floats, rate_hz: float, good: Mask) -> _Match | None:
    """Alternate between the mean beat and the beats; None if they never come to agree."""
    beats = _seed(rows, rate_hz, good)
    match = None
    for _ in range(3):
        if len(beats) < LEAST_BEATS:
            return None
        match = _match(rows, beats, (-0.4, 0.45), rate_hz, good)
        beats = match.beats
    enough = len(beats) >= max(LEAST_BEATS, good.sum() / rate_hz / LONGEST_S)
    if match is None or not enough or np.median(np.diff(beats)) > LONGEST_S * rate_hz:
        return None
    steady = np.median(np.abs(np.diff(np.log(np.diff(beats))))) < RHYTHM_SPREAD * 0.8
    alike = match.likeness > (LEAST_LIKENESS if steady else LEAST_LIKENESS_WITHOUT_RHYTHM)
    return match if alike and match.likeness > LEAST_CONTRAST * match.spread else None


def _seed(rows: Floats, rate_hz: float, good: Mask) -> Ints:
    """Try some loud moments as the model of a beat, and keep the one that recurs best."""
    half = round(0.25 * rate_hz)
    power = smoothed(np.sum(rows**2, axis=0), 0.15 * rate_hz)
    peaks = signal.find_peaks(power[half:-half], distance=0.8 * rate_hz)[0] + half
    if len(peaks) < LEAST_BEATS / 2 or np.median(power[peaks]) < 0.01:
        return np.empty(0, int)
    ranks = (np.linspace(0.3, 0.9, SEEDS) * len(peaks)).astype(int)
    expected = max(int(good.sum() / rate_hz / 1.5), 1)

    def tried(peak: int) -> tuple[float, Floats]:
        curve = _correlation(rows[:3], rows[:3, peak - half : peak + half], half, good)
        found = signal.find_peaks(curve, distance=SHORTEST_S * rate_hz)[0]
        return float(np.median(np.sort(curve[found])[-expected:])), curve

    tries = parallel.in_order(tried, peaks[np.argsort(power[peaks])[ranks]])
    level, curve = max(tries, key=lambda one: np.nan_to_num(one[0], nan=-np.inf))
    return np.asarray(
        signal.find_peaks(curve, 0.75 * level, distance=1.3 * SHORTEST_S * rate_hz)[0]
    )


def _match(
    rows: Floats, beats: Ints, window: tuple[float, float], rate_hz: float, good: Mask
) -> _Match:
    """Match the mean beat everywhere. ``window`` is in heart periods."""
    period_s = float(np.clip(np.median(np.diff(beats)) / rate_hz, 0.5, 1.1))
    window_s = (window[0] * period_s, window[1] * period_s)
    onsets = deconvolution.design(beats / rate_hz, window_s, rate_hz, len(good))
    rest = (rows - deconvolution.placed(deconvolution.response(rows, onsets, good), onsets)) * good
    white = _whitened(rows, rest, rate_hz, good) * good
    model = deconvolution.average(white, beats / rate_hz, window_s, rate_hz, good)
    curve = _correlation(white, model, -round(window_s[0] * rate_hz), good)
    beats = beats[(beats >= 0) & (beats < len(curve))]
    near = ndimage.maximum_filter1d(curve, 2 * round(PULSE_JITTER_S * rate_hz) + 1)
    likeness = max(float(np.median(near[beats])), 1e-3)
    spread = 1.5 * float(np.median(np.abs(curve[good]))) + 1e-6
    evidence = min((likeness / spread) ** 2, MOST_EVIDENCE) * (curve / likeness - 0.55)
    return _Match(_track(evidence, rate_hz, beats), evidence, curve, likeness, spread)


def _whitened(rows: Floats, rest: Floats, rate_hz: float, good: Mask) -> Floats:
    """Filter ``rows`` so that ``rest`` would be white across channels and, mostly, in time."""
    filters = whitener(covariance(rest, good))[0].astype(np.float32)
    hz, power = welch(filters @ rest, rate_hz, round(rate_hz / 2))
    # The floor keeps the stop bands from being turned up again.
    gains = (power + 0.02 * power.max(axis=1, keepdims=True)) ** -0.5
    size = fft.next_fast_len(rows.shape[1], real=True)
    fine_hz = fft.rfftfreq(size, 1 / rate_hz)
    fine = np.array([np.interp(fine_hz, hz, gain) for gain in gains], np.float32)
    return np.asarray(fft.irfft(fft.rfft(filters @ rows, size) * fine, size)[:, : rows.shape[1]])


def _correlation(rows: Floats, model: Floats, before: int, good: Mask) -> Floats:
    """Correlate over the good samples, with the model's sample ``before`` at each sample."""
    padded = np.pad(rows, [(0, 0), (before, model.shape[1] - 1 - before)])
    products = signal.oaconvolve(padded, model[:, ::-1].astype(rows.dtype), "valid", 1).sum(axis=0)
    weights = np.sum(model**2, axis=0, dtype=float)
    own = np.maximum(_seen_weight(weights, before, good), 0.3 * weights.sum())
    sums = np.cumsum(np.pad(summed_power(rows), len(weights)), dtype=float)
    seen = (sums[len(weights) :] - sums[: -len(weights)])[len(weights) - 1 - before :][: len(good)]
    return np.asarray(products / np.sqrt(own * np.maximum(seen, 0.05 * weights.sum()) + 1e-30))


def _seen_weight(weights: Floats, before: int, good: Mask) -> Floats:
    """Return how much of a model's weight falls on good samples, from the edges of their runs."""
    changes = np.zeros(len(good) + len(weights))
    for first, stop in runs(good).tolist():
        changes[first : first + len(weights)] += weights[::-1]
        changes[stop : stop + len(weights)] -= weights[::-1]
    return np.cumsum(changes)[len(weights) - 1 - before :][: len(good)]


def _track(evidence: Floats, rate_hz: float, earlier: Ints) -> Ints:
    """Choose the peaks with the most evidence and the steadiest rhythm, by dynamic programming."""
    peaks = signal.find_peaks(evidence, -3 * MOST_PENALTY, distance=0.06 * rate_hz)[0]
    if not len(peaks) or len(earlier) < 2:
        return np.empty(0, int)
    intervals = ndimage.median_filter(np.diff(earlier), 15, mode="reflect")
    usual = np.interp(peaks, earlier[1:], np.minimum(intervals, LONGEST_S * rate_hz))
    firsts = np.searchsorted(peaks, peaks - 2.5 * usual)
    lasts = np.searchsorted(peaks, peaks - np.maximum(SHORTEST_S * rate_hz, 0.35 * usual))
    totals, places, origins = evidence[peaks].tolist(), peaks.tolist(), [-1] * len(peaks)
    leaders = [0] * len(peaks)  # the best path that ends at or before each peak
    reaches = zip(firsts.tolist(), lasts.tolist(), usual.tolist(), strict=True)
    for index, (first, last, interval) in enumerate(reaches):
        best = 0.0
        for option in (*range(first, last), leaders[last - 1]) if last else ():
            if totals[option] > best:
                ratio = math.log((places[index] - places[option]) / interval) / RHYTHM_SPREAD
                if (gain := totals[option] - min(ratio**2 / 2, MOST_PENALTY)) > best:
                    best, origins[index] = gain, option
        totals[index] += best
        leader = leaders[max(index - 1, 0)]
        leaders[index] = index if totals[index] > totals[leader] else leader
    path = [leaders[-1]]
    while origins[path[-1]] >= 0:
        path.append(origins[path[-1]])
    return np.asarray(peaks[path[::-1]])


def _exact(curve: Floats, beats: Ints, reach: int) -> Floats:
    """Move each beat to the nearby peak of ``curve``, between samples."""
    around = (beats[:, None] + np.arange(-reach, reach + 1)).clip(0, len(curve) - 1)
    tops = around[np.arange(len(beats)), curve[around].argmax(axis=1)]
    return np.array([vertex(curve, top)[0] for top in tops])


def _peak_lag(rows: Floats, onsets_s: Floats, rate_hz: float, good: Mask) -> float:
    """Return the time from the onsets to the largest deflection of the mean beat."""
    half_s = float(np.median(np.diff(onsets_s))) / 2
    mean = deconvolution.average(rows, onsets_s, (-half_s, half_s), rate_hz, good)
    return float(np.sum(mean**2, axis=0).argmax() - round(half_s * rate_hz)) / rate_hz


def agreement(given_s: Floats, found_s: Floats) -> float | None:
    """Return the F1 score within 50 ms, after one constant delay."""
    if len(found_s) < 2:
        return None
    moved_s = given_s - np.arange(-0.5, 0.5, 0.01)[:, None]
    nearest = np.searchsorted((found_s[1:] + found_s[:-1]) / 2, moved_s)
    hits = np.sum(np.abs(found_s[nearest] - moved_s) < 0.05, axis=1).max()
    return float(2 * hits / (len(given_s) + len(found_s)))


def follows(beats_s: Floats, events_s: Floats) -> bool:
    """Whether most beats come at one delay after an event: they are then evoked responses."""
    events_s = np.sort(events_s)
    later_s = beats_s[beats_s + PULSE_DELAY_S > events_s.min(initial=np.inf)] + PULSE_DELAY_S
    if len(later_s) < len(beats_s) / 2 or len(events_s) > 3 * len(beats_s):
        return False
    delays_s = later_s - events_s[np.searchsorted(events_s, later_s) - 1]
    return bool(np.mean(np.abs(delays_s - np.median(delays_s)) < PULSE_JITTER_S) > 0.6)


def _varies(onsets_s: Floats) -> bool:
    intervals_s = np.diff(onsets_s)
    return bool(np.median(np.abs(intervals_s - np.median(intervals_s))) > LEAST_VARIATION_S)

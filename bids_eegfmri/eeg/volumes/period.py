"""The period of the gradient artifact, from its likeness to itself."""

import numpy as np
from scipy import fft, signal

from bids_eegfmri.arrays import Floats, Mask
from bids_eegfmri.eeg.signals import smoothed, vertex

SHORTEST_TR_S = 0.25  # anything that repeats faster is taken for a slice
SHORTEST_SLICE_S = 0.02
TR_TOLERANCE = 0.03  # sidecars round the repetition time, or leave out a pause between volumes
LEAST_LIKENESS = 0.7
ENVELOPE_S = 0.012  # evens out aliasing, yet keeps slices apart


def envelope(trace: Floats, rate_hz: float) -> Floats:
    """Return the amplitude over time, as one row. Unlike the waveform, it survives aliasing."""
    power = np.mean(trace**2, axis=0, keepdims=True)
    for _ in range(2):
        power = smoothed(power, ENVELOPE_S * rate_hz)
    return np.asarray(np.sqrt(np.maximum(power, 0)))


def likeness(trace: Floats, model: Floats) -> Floats:
    """Return the correlation of ``model`` with ``trace`` at every place where it fits."""
    length = model.shape[1]
    model = model - model.mean(axis=1, keepdims=True, dtype=float)
    trace = trace.astype(float)
    products = sum(signal.correlate(a, b, "valid") for a, b in zip(trace, model, strict=True))
    sums, squares = (np.cumsum(np.pad(x, [(0, 0), (1, 0)]), axis=1) for x in (trace, trace**2))
    sums, squares = (x[:, length:] - x[:, :-length] for x in (sums, squares))
    energy, own = np.sum(squares - sums**2 / length, axis=0), np.sum(model**2)
    return np.asarray(products / np.sqrt(np.maximum(energy, 1e-4 * own) * own + 1e-30))


def repeats(trace: Floats, rate_hz: float) -> tuple[Floats, Floats]:
    """Return the lags in seconds at which the trace's start recurs, and 1 minus the likeness."""
    curve = likeness(trace, trace[:, : min(round(8 * rate_hz), trace.shape[1] // 3)])
    peaks = signal.find_peaks(curve, 0.3, distance=SHORTEST_SLICE_S / 2 * rate_hz)[0]
    found = np.reshape([vertex(curve, peak) for peak in peaks], (-1, 2))
    found = found[found[:, 0] > SHORTEST_SLICE_S * rate_hz]
    return found[:, 0] / rate_hz, np.maximum(1 - found[:, 1], 0)


def find_period(
    trace: Floats, rate_hz: float, source_rate_hz: float, tr_s: float | None, by_envelope: bool
) -> float | None:
    """Return the shortest time after which the artifact repeats, or ``tr_s`` made exact.

    One slice is much like the next, but the pause or the odd interval between volumes makes
    the match at a whole volume several times closer. ``trace`` is oversampled.
    """
    lags_s, misfits = repeats(signal.resample_poly(trace, 4, 1, axis=1), 4 * rate_hz)
    outline_lags_s, outline_misfits = repeats(envelope(trace, rate_hz), rate_hz)
    if tr_s is not None:
        lags, errors = (outline_lags_s, outline_misfits) if by_envelope else (lags_s, misfits)
        near = (np.abs(lags / tr_s - 1) < TR_TOLERANCE) & (errors < 1 - LEAST_LIKENESS)
        # Aliasing spoils the match at all lags but whole numbers of samples.
        slack = 0.3 if by_envelope else 0.1 if source_rate_hz < 2500 else 0.01
        if near.any() and errors[near].min() < 3 * errors.min() + slack:
            close = lags[near & _as_good(errors, errors[near].min())]
            return float(close[np.abs(close - tr_s).argmin()])
    if len(misfits) and misfits.min() < 1 - LEAST_LIKENESS:
        period_s = float(lags_s[_as_good(misfits, misfits.min())][0])
    elif by_envelope and len(outline_misfits) and outline_misfits.min() < 1 - LEAST_LIKENESS:
        period_s = float(outline_lags_s[_as_good(outline_misfits, outline_misfits.min())][0])
    else:
        return None
    if source_rate_hz < 2500:
        return _fundamental(period_s, outline_lags_s, outline_misfits, source_rate_hz)
    return period_s


def _as_good(misfits: Floats, best: float) -> Mask:
    return np.asarray(misfits <= 3 * best + 1e-4)


def _fundamental(period_s: float, lags_s: Floats, misfits: Floats, source_rate_hz: float) -> float:
    """An aliased waveform repeats only after some volumes: see if its envelope does sooner."""
    for parts in range(int(period_s / SHORTEST_TR_S), 1, -1):
        part_s = period_s / parts
        samples = part_s * source_rate_hz
        rivals = (lags_s > SHORTEST_TR_S) & (lags_s < 1.5 * part_s)
        if not rivals.any() or abs(samples - round(samples)) < 0.02:
            continue
        best = np.flatnonzero(rivals)[misfits[rivals].argmin()]
        multiples = part_s * np.arange(1, parts + 1)
        recurs = np.abs(lags_s[misfits < 1 - LEAST_LIKENESS, None] - multiples) < 0.002
        if abs(lags_s[best] - part_s) < 0.002 and recurs.any(axis=0).all() and part_s > 0.45:
            return part_s
    return period_s


def sharpened(trace: Floats, rate_hz: float, period_s: float, doubt_s: float) -> float:
    """Refine a period so that its harmonics, aliased or not, hold the most power.

    ``trace`` is the whole scan at the rate at which it was recorded.
    """
    size = fft.next_fast_len(8 * trace.shape[1], real=True)
    power = sum(np.abs(fft.rfft(row, size)) ** 2 for row in trace)
    harmonics = np.arange(1, int(max(1.5 * rate_hz, 400) * period_s))
    step_s = period_s * rate_hz / size / (harmonics[-1] / period_s) / 2
    reach = int(np.clip(doubt_s / step_s, 8, 1000))
    candidates_s = period_s + step_s * np.arange(-reach, reach + 1)
    bins = np.arange(size // 2 + 1, dtype=float)
    totals = np.empty(len(candidates_s))
    for index, candidate_s in enumerate(candidates_s):
        turns = harmonics / (candidate_s * rate_hz)
        totals[index] = np.interp(np.abs(turns - np.round(turns)) * size, bins, power).sum()
    return float(candidates_s[0] + step_s * vertex(totals, int(totals.argmax()))[0])


def slice_period(cycle: Floats, rate_hz: float) -> float | None:
    """Return the time from slice to slice within one volume's trace, if slices can be seen."""
    cycle = cycle - cycle.mean(axis=1, keepdims=True)
    curve = fft.irfft(np.sum(np.abs(fft.rfft(cycle)) ** 2, axis=0), cycle.shape[1])
    curve = curve[: min(round(0.3 * rate_hz), len(curve) // 2 + 2)] / curve[0]
    peaks = signal.find_peaks(curve, 0.4)[0]
    peaks = peaks[peaks > SHORTEST_SLICE_S * rate_hz]
    if not len(peaks):
        return None
    return vertex(curve, peaks[curve[peaks] > 0.93 * curve[peaks].max()][0])[0] / rate_hz

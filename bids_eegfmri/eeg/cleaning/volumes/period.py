"""The period of the gradient artifact, from its likeness to itself."""

import numpy as np
from scipy import fft, signal

from bids_eegfmri.arrays import Floats
from bids_eegfmri.eeg.convolution import oversampled
from bids_eegfmri.eeg.signals import smoothed, summed_power, vertex

SHORTEST_TR_S = 0.25  # anything that repeats faster is taken for a slice
SHORTEST_SLICE_S = 0.015
TR_TOLERANCE = 0.03  # sidecars round the repetition time, or leave out a pause between volumes
LEAST_LIKENESS = 0.7
MOST_LINES = 200
HIGHEST_LINE_HZ = 600.0  # beyond, an amplifier's filter leaves little
EVEN_MISFIT = 0.003  # what mains and EEG cause; a pause of 0.2 ms between volumes causes more
FINE_HZ = 20_000  # samples a second, which place a peak of the likeness well enough
FEW_PLACES = 200  # below which plain products are faster than transforms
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
    trace, places = trace.astype(float), trace.shape[1] - length + 1
    if places < FEW_PLACES:
        products = sum(np.correlate(a, b) for a, b in zip(trace, model, strict=True))
    else:
        size = fft.next_fast_len(trace.shape[1], real=True)
        whole, part = (fft.rfft(x.astype(np.float32), size) for x in (trace, model))
        products = fft.irfft((whole * part.conj()).sum(axis=0), size)[:places]

    def moving_sum(x: Floats) -> Floats:
        first = x[..., :length].sum(axis=-1, keepdims=True)
        return np.cumsum(np.concatenate([first, x[..., length:] - x[..., : places - 1]], -1), -1)

    squares, sums = moving_sum(summed_power(trace)), moving_sum(trace)
    energy, own = squares - summed_power(sums) / length, np.vdot(model, model)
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
    times = int(np.clip(FINE_HZ / rate_hz, 2, 4))
    fine = oversampled(trace, times, reach=10)
    lags_s, misfits = repeats(fine, times * rate_hz)
    outline_lags_s, outline_misfits = repeats(envelope(trace, rate_hz), rate_hz)
    if tr_s is not None:
        lags, errors = (outline_lags_s, outline_misfits) if by_envelope else (lags_s, misfits)
        near = (np.abs(lags / tr_s - 1) < TR_TOLERANCE) & (errors < 1 - LEAST_LIKENESS)
        # Aliasing spoils the match at all lags but whole numbers of samples.
        slack = 0.3 if by_envelope else 0.1 if source_rate_hz < 2500 else 0.01
        if near.any() and errors[near].min() < 3 * errors.min() + slack:
            close = lags[near & (errors < 3 * errors[near].min() + slack)]
            return float(close[np.abs(close - tr_s).argmin()])
    if len(misfits) and misfits.min() < 1 - LEAST_LIKENESS:
        period_s = _first_repeat(lags_s, misfits)
    elif by_envelope and len(outline_misfits) and outline_misfits.min() < 1 - LEAST_LIKENESS:
        period_s = _first_repeat(outline_lags_s, outline_misfits)
    else:
        return None
    if source_rate_hz < 2500:
        return _fundamental(period_s, outline_lags_s, outline_misfits, source_rate_hz)
    return period_s


def _first_repeat(lags_s: Floats, misfits: Floats) -> float:
    """Return the shortest lag that matches about as well as the best one."""
    near = misfits < 1 - LEAST_LIKENESS
    slices = lags_s[near & (misfits < 3 * misfits.min() + EVEN_MISFIT)]
    if slices[0] < SHORTEST_TR_S and len(slices) > 0.8 * lags_s[near][-1] / slices[0]:
        return float(slices[0])
    return float(lags_s[misfits <= 3 * misfits.min() + 0.02 * np.median(misfits) + 1e-4][0])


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
    """Refine a period so that the strongest spectral lines are its harmonics, aliased or not.

    ``trace`` is the whole scan at the rate at which it was recorded.
    """
    size, duration_s = fft.next_fast_len(4 * trace.shape[1], real=True), trace.shape[1] / rate_hz
    window = signal.windows.hann(trace.shape[1])
    spectrum = np.sqrt(sum(np.abs(fft.rfft(row * window, size)) ** 2 for row in trace))
    peaks = signal.find_peaks(spectrum, 0.05 * spectrum.max(), distance=12)[0]
    peaks = peaks[np.argsort(spectrum[peaks])[-MOST_LINES:]]
    seen_hz = np.array([vertex(spectrum, peak)[0] for peak in peaks]) * rate_hz / size
    folds = int(np.ceil(HIGHEST_LINE_HZ / rate_hz - 0.5))
    possible_hz = np.abs(seen_hz[:, None] + rate_hz * np.arange(-folds, folds + 1))

    def closeness(candidate_s: float) -> Floats:
        orders = possible_hz * candidate_s
        misses_hz = (orders - np.round(orders)) / candidate_s
        return np.asarray(np.exp(-((misses_hz * duration_s / 0.05) ** 2)))

    step_s = 0.02 / duration_s * period_s / possible_hz.max()
    candidates_s = period_s + np.arange(-doubt_s, doubt_s, max(step_s, doubt_s / 2000))
    totals = [spectrum[peaks] @ closeness(one_s).max(axis=1) for one_s in candidates_s]
    best_s = float(candidates_s[np.argmax(totals)])
    fits = closeness(best_s)
    hz = possible_hz[np.arange(len(peaks)), fits.argmax(axis=1)]
    weights = spectrum[peaks] ** 2 * fits.max(axis=1) * hz
    return float(weights @ np.round(hz * best_s) / (weights @ hz)) if weights.any() else period_s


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

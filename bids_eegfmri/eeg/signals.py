"""Filters, masks and covariances that the cleaning steps share. Data are channels by samples."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from scipy import fft, ndimage, signal

from bids_eegfmri.arrays import Floats, Ints, Mask

ROWS = 4  # filtered at a time: they fill the FFT's vector registers, and stay in the cache
PIECE = 8192  # samples that are converted to double precision at a time


def filtered(
    data: Floats, rate_hz: float, low_hz: float | None, high_hz: float | None, order: int = 2
) -> Floats:
    """Filter as a Butterworth filter run forwards and backwards would, in single precision."""
    samples = data.shape[-1]
    pad = min(samples - 1, round(order * rate_hz / (low_hz or high_hz or rate_hz)))
    size = fft.next_fast_len(samples + 2 * pad, real=True)
    gain = _butterworth(size, rate_hz, low_hz, high_hz, order)
    result = np.empty(data.shape, np.float32)
    for first in range(0, len(np.atleast_2d(data)), ROWS):
        rows, out = (np.atleast_2d(x)[first : first + ROWS] for x in (data, result))
        offsets = np.array([[row.mean()] for row in rows])
        centred = (rows - offsets).astype(np.float32, copy=False)
        spectra = fft.rfft(np.pad(centred, [(0, 0), (pad, size - samples - pad)], "reflect"))
        spectra *= gain
        np.add(fft.irfft(spectra, size)[:, pad : pad + samples], offsets * gain[0], out=out)
    return result


def filtered_rows(
    data: Floats, rate_hz: float, low_hz: float | None, high_hz: float | None
) -> Iterator[Floats]:
    """Yield the rows of ``filtered`` without holding them all."""
    for first in range(0, len(data), ROWS):
        yield from filtered(data[first : first + ROWS], rate_hz, low_hz, high_hz)


@lru_cache(maxsize=8)
def _butterworth(
    size: int, rate_hz: float, low_hz: float | None, high_hz: float | None, order: int
) -> Floats:
    hz, gain = fft.rfftfreq(size, 1 / rate_hz), np.ones(size // 2 + 1)
    if low_hz:
        gain *= 1 - 1 / (1 + (hz / low_hz) ** (2 * order))
    if high_hz:
        gain /= 1 + (hz / high_hz) ** (2 * order)
    return np.where(gain > 1e-12, gain, 0).astype(np.float32)


def welch(data: Floats, rate_hz: float, length: int) -> tuple[Floats, Floats]:
    """Return frequencies and each row's power density, from Hann windows that overlap by half.

    SciPy's function of this name gives the same, but loops over the windows in Python.
    """
    length = min(length, data.shape[1])
    window = signal.get_window("hann", length).astype(np.float32)
    power = np.empty((len(data), length // 2 + 1))
    for row, out in zip(data, power, strict=True):
        parts = np.lib.stride_tricks.sliding_window_view(row, length)[:: max(length // 2, 1)]
        spectra = fft.rfft((parts - parts.mean(axis=1, keepdims=True)) * window)
        out[:] = np.mean(np.abs(spectra) ** 2, axis=0)
    return fft.rfftfreq(length, 1 / rate_hz), power * 2 / (rate_hz * np.sum(window**2))


def smoothed(values: Floats, samples: float) -> Floats:
    """Return the moving average along the last axis, centred."""
    return np.asarray(ndimage.uniform_filter1d(values, round(samples) | 1, mode="reflect"))


def runs(mask: Mask) -> Ints:
    """Return the first and one past the last index of each run of True, as runs by 2."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def widened(mask: Mask, samples: float) -> Mask:
    """Extend each run of True to both sides."""
    return np.asarray(ndimage.maximum_filter1d(mask, 2 * round(samples) + 1))


def covered(spans_s: Floats, rate_hz: float, samples: int) -> Mask:
    """Mark the samples within any of the spans, which are rows of start and stop."""
    mask = np.zeros(samples, bool)
    for start, stop in np.ceil(np.reshape(spans_s, (-1, 2)) * rate_hz - 1e-6).astype(int):
        mask[max(start, 0) : max(stop, 0)] = True
    return mask


def subtract(data: Floats, rows: Mask, values: Floats) -> None:
    """Do ``data[rows] -= values``, which would copy the rows before it computes the values."""
    for row, value in zip(np.flatnonzero(rows), values, strict=True):
        data[row] -= value


def bridge(data: Floats, gaps: Mask) -> None:
    """Replace the gaps by straight lines, in place."""
    if gaps.any() and not gaps.all():
        inside, rim = np.flatnonzero(gaps), np.flatnonzero(widened(gaps, 1) & ~gaps)
        for row in np.atleast_2d(data):
            row[inside] = np.interp(inside, rim, row[rim])


def covariance(data: Floats, where: Mask) -> Floats:
    """Return the second moments between channels over the marked samples."""
    total = np.zeros((len(data), len(data)))
    for first in range(0, len(where), PIECE):
        piece = slice(first, first + PIECE)
        part = data[:, piece].compress(where[piece], axis=1).astype(float)
        total += part @ part.T
    return total / max(int(np.count_nonzero(where)), 1)


def whitener(moments: Floats) -> tuple[Floats, Floats]:
    """Return filters (sources by channels) that give unit variance, and their patterns.

    Directions without variance, as an average reference leaves one, are left out.
    """
    variances, directions = np.linalg.eigh(moments)
    real = variances > 1e-7 * variances[-1]
    sizes, directions = np.sqrt(variances[real])[::-1], directions[:, real][:, ::-1]
    return (directions / sizes).T, directions * sizes


def contrast(loud: Floats, quiet: Floats) -> tuple[Floats, Floats, Floats]:
    """Find the sources whose variance differs most between two covariances.

    Returns the ratios in falling order, filters (sources by channels) that give unit variance
    under ``quiet``, and patterns (channels by sources).
    """
    filters, patterns = whitener(quiet)
    ratios, turn = np.linalg.eigh(filters @ loud @ filters.conj().T)
    turn = turn[:, ::-1]
    return ratios[::-1], turn.conj().T @ filters, patterns @ turn


def vertex(values: Floats, index: int) -> tuple[float, float]:
    """Return the place and height of a peak, from the parabola through three samples."""
    if not 0 < index < len(values) - 1:
        return float(index), float(values[index])
    before, at, after = (float(value) for value in values[index - 1 : index + 2])
    bend = before - 2 * at + after
    shift = float(np.clip(0.5 * (before - after) / bend, -1, 1)) if bend < 0 else 0.0
    return index + shift, at - 0.25 * (before - after) * shift


def chance_ratio(dimensions: int, first: float, second: float) -> float:
    """Return about the largest ratio that ``contrast`` finds in two samples of the same noise.

    ``first`` and ``second`` count their independent values.
    """
    return float((1 + np.sqrt(dimensions / first + dimensions / second)) ** 2)

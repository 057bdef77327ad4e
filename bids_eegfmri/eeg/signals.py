"""Power spectra, masks and covariances that the steps share. Data are channels by samples."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage, signal

from bids_eegfmri import parallel
from bids_eegfmri.arrays import Floats, Ints, Mask

T = TypeVar("T")

ROWS = 4  # filtered at a time: they fill the FFT's vector registers, and stay in the cache
CACHED = 2**17  # values that stay there
PIECE = 8192  # samples that are converted to double precision at a time


def by_rows(function: Callable[[slice], T], count: int) -> list[T]:
    """Call a function on a few rows at a time, with all the cores that are free."""
    return parallel.each(function, parallel.slices(count, ROWS))


def in_cache(function: Callable[[slice], T], data: Floats) -> list[T]:
    """Like ``by_rows``, with as many rows as the cache holds: all if they are short, or one."""
    return parallel.each(function, parallel.slices(len(data), CACHED // (data.shape[1] + 1) + 1))


def welch(data: Floats, rate_hz: float, length: int) -> tuple[Floats, Floats]:
    """Return frequencies and each row's power density, from Hann windows that overlap by half.

    SciPy's function of this name gives the same, but loops over the windows in Python.
    """
    length = min(length, data.shape[1])
    window = signal.get_window("hann", length).astype(np.float32)
    power = np.empty((len(data), length // 2 + 1))
    segments = sliding_window_view(data, length, axis=1)[:, :: max(length // 2, 1)]

    def average(rows: slice) -> None:
        parts = segments[rows] - np.einsum("cws->cw", segments[rows])[..., None] / length
        parts *= window
        pairs = (spectra := fft.rfft(parts)).view(spectra.real.dtype)
        squares = np.einsum("cwf,cwf->cf", pairs, pairs)
        power[rows] = (squares[:, ::2] + squares[:, 1::2]) / parts.shape[1]

    in_cache(average, data)
    return fft.rfftfreq(length, 1 / rate_hz), power * 2 / (rate_hz * np.sum(window**2))


def summed_power(data: Floats) -> Floats:
    """Return the channels' sum of squares at each sample, without a copy of the data."""
    return np.asarray(np.einsum("cs,cs->s", data, data))


def smoothed(values: Floats, samples: float) -> Floats:
    """Return the moving average along the last axis, centred."""
    return np.asarray(ndimage.uniform_filter1d(values, round(samples) | 1, mode="reflect"))


def phase_ramps(cycles: Floats, count: int) -> Floats:
    """Return ``exp(2πi c k)`` for each c of ``cycles`` and k up to ``count``, by multiplying."""
    ramps = np.ones((len(cycles), count), complex)
    ramps[:, 1:] = np.exp(2j * np.pi * cycles)[:, None]
    return np.cumprod(ramps, axis=1, out=ramps)


def runs(mask: Mask) -> Ints:
    """Return the first and one past the last index of each run of True, as runs by 2."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def widened(mask: Mask, samples: float) -> Mask:
    """Extend each run of True to both sides."""
    spans, result = runs(mask) + np.array([-1, 1]) * round(samples), np.zeros(len(mask), bool)
    for first, stop in spans.clip(0).tolist():
        result[first:stop] = True
    return result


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


def subtract_mixed(data: Floats, patterns: Floats, sources: Floats) -> None:
    """Do ``data -= patterns @ sources`` without a second copy of the data."""

    def one(piece: slice) -> None:
        data[:, piece] -= patterns.astype(np.float32) @ sources[:, piece]

    parallel.each(one, parallel.slices(data.shape[1], PIECE))


def bridge(data: Floats, gaps: Mask) -> None:
    """Replace the gaps by straight lines, in place."""
    if gaps.any() and not gaps.all():
        inside, rim = np.flatnonzero(gaps), np.flatnonzero(widened(gaps, 1) & ~gaps)
        for row in np.atleast_2d(data):
            row[inside] = np.interp(inside, rim, row[rim])


def covariance(data: Floats, where: Mask) -> Floats:
    """Return the second moments between channels over the marked samples."""

    def moments(piece: slice) -> Floats:
        part = data[:, piece] if where[piece].all() else data[:, piece].compress(where[piece], 1)
        part = part.astype(float)
        return np.asarray(part @ part.T)

    pieces = parallel.in_order(moments, parallel.slices(len(where), PIECE))
    total = sum(pieces, np.zeros((len(data), len(data))))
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
    shift = min(max(0.5 * (before - after) / bend, -1.0), 1.0) if bend < 0 else 0.0
    return index + shift, at - 0.25 * (before - after) * shift


def chance_ratio(dimensions: int, first: float, second: float) -> float:
    """Return about the largest ratio that ``contrast`` finds in two samples of the same noise.

    ``first`` and ``second`` count their independent values.
    """
    return float((1 + np.sqrt(dimensions / first + dimensions / second)) ** 2)

"""Filters, masks and covariances that the cleaning steps share. Data are channels by samples."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage, signal

from bids_eegfmri import parallel
from bids_eegfmri.arrays import Floats, Ints, Mask

T = TypeVar("T")

ROWS = 4  # filtered at a time: they fill the FFT's vector registers, and stay in the cache
PIECE = 8192  # samples that are converted to double precision at a time
STEPS = (8, 4, 2, 1)


def by_rows(function: Callable[[slice], T], count: int) -> list[T]:
    """Call a function on a few rows at a time, with all the cores that are free."""
    return parallel.each(function, parallel.slices(count, ROWS))


def step_for(rate_hz: float, high_hz: float) -> int:
    """Return every how many samples show a band, with nearly an octave for the filter's flank."""
    return next(step for step in STEPS if step == 1 or rate_hz / step >= 3.8 * high_hz)


@dataclass(frozen=True)
class Spectra:
    """Data that were transformed once, to be filtered in several ways."""

    values: NDArray[np.inexact[Any]]
    offsets: Floats
    rate_hz: float
    samples: int
    pad: int

    @classmethod
    def of(cls, data: Floats, rate_hz: float, ringing_s: float) -> "Spectra":
        """``ringing_s`` is a filter's order over its lowest edge, for the slowest one to come."""
        samples = data.shape[1]
        pad, size = _padding(samples, ringing_s * rate_hz)
        offsets = data.mean(axis=1, keepdims=True)

        def transformed(rows: slice) -> Floats:
            padded = np.pad(data[rows], [(0, 0), (pad, size - samples - pad)], "reflect")
            padded -= offsets[rows]
            return np.asarray(fft.rfft(padded.astype(np.float32, copy=False)))

        if len(data) <= ROWS:
            return cls(transformed(slice(None)), offsets, rate_hz, samples, pad)
        values = np.empty((len(data), size // 2 + 1), np.complex64)
        by_rows(lambda rows: np.copyto(values[rows], transformed(rows)), len(data))
        return cls(values, offsets, rate_hz, samples, pad)

    def band(
        self, low_hz: float | None, high_hz: float | None, order: int = 2, step: int = 1
    ) -> Floats:
        """Filter as a Butterworth filter run both ways would, and keep every ``step``-th sample."""
        return self._shaped(_butterworth(self._size, self.rate_hz, low_hz, high_hz, order), step)

    def part(self, low_hz: float | None, high_hz: float, step: int = 1) -> Floats:
        """Like ``band``, but parts that share their edges add up to all below the last one."""
        gain = _butterworth(self._size, self.rate_hz, None, high_hz, 4)
        below = _butterworth(self._size, self.rate_hz, None, low_hz, 4) if low_hz else 0
        return self._shaped(gain - below, step)

    def mixed(self, filters: Floats) -> "Spectra":
        filters = filters.astype(np.float32)
        values = (filters @ self.values.view(np.float32)).view(np.complex64)
        return replace(self, values=values, offsets=filters @ self.offsets)

    @property
    def _size(self) -> int:
        return 2 * (int(self.values.shape[1]) - 1)

    def _shaped(self, gain: Floats, step: int, out: Floats | None = None) -> Floats:
        size, first, count = self._size // step, self.pad // step, -(-self.samples // step)
        result = np.empty((len(self.values), count), np.float32) if out is None else out
        scaled = gain[: size // 2 + 1] / step

        def restore(rows: slice) -> None:
            waves = fft.irfft(self.values[rows, : len(scaled)] * scaled, size)
            np.add(waves[:, first : first + count], self.offsets[rows] * gain[0], out=result[rows])

        by_rows(restore, len(result))
        return result


def filtered(
    data: Floats,
    rate_hz: float,
    low_hz: float | None,
    high_hz: float | None,
    order: int = 2,
    step: int = 1,
) -> Floats:
    """``Spectra.band`` for a single use, without holding all the spectra. Single precision."""
    ringing_s = order / (low_hz or high_hz or rate_hz)
    size = _padding(data.shape[-1], ringing_s * rate_hz)[1]
    return _applied(
        data, rate_hz, _butterworth(size, rate_hz, low_hz, high_hz, order), ringing_s, step
    )


def shaped(
    data: Floats, rate_hz: float, gain: Callable[[Floats], Floats], ringing_s: float
) -> Floats:
    """Filter by any real function of the frequency."""
    hz = fft.rfftfreq(_padding(data.shape[-1], ringing_s * rate_hz)[1], 1 / rate_hz)
    return _applied(data, rate_hz, _single(gain(hz)), ringing_s, 1)


def _applied(data: Floats, rate_hz: float, gain: Floats, ringing_s: float, step: int) -> Floats:
    result = np.empty((*data.shape[:-1], -(-data.shape[-1] // step)), np.float32)
    table, out = np.atleast_2d(data, result)

    def one(rows: slice) -> None:
        Spectra.of(table[rows], rate_hz, ringing_s)._shaped(gain, step, out[rows])

    by_rows(one, len(table))
    return result


def _padding(samples: int, ringing: float) -> tuple[int, int]:
    """Return the samples to mirror at each end and the transform's size, which all steps divide."""
    unit = STEPS[0]
    pad = unit * -(-min(samples - 1, round(ringing)) // unit)
    return pad, unit * fft.next_fast_len(-(-(samples + 2 * pad) // unit), real=True)


def restored(data: Floats, step: int, samples: int) -> Floats:
    """Undo a ``step`` of ``step_for``."""
    if step == 1:
        return data
    taps = signal.firwin(12 * step + 1, 1 / step, window=("kaiser", 8)).astype(np.float32)
    result = np.empty((len(data), samples), np.float32)

    def one(rows: slice) -> None:
        fine = signal.resample_poly(data[rows], step, 1, axis=1, window=taps, padtype="edge")
        result[rows] = fine[:, :samples]

    by_rows(one, len(data))
    return result


@lru_cache(maxsize=8)
def _butterworth(
    size: int, rate_hz: float, low_hz: float | None, high_hz: float | None, order: int
) -> Floats:
    squares, gain = fft.rfftfreq(size, 1 / rate_hz) ** 2, np.ones(size // 2 + 1)
    if low_hz:
        gain *= 1 - 1 / (1 + math.prod([squares / low_hz**2] * order))
    if high_hz:
        gain /= 1 + math.prod([squares / high_hz**2] * order)
    return _single(gain)


def _single(gain: Floats) -> Floats:
    """Products too small for single precision would take many times as long."""
    return np.where(gain > 1e-12, gain, 0).astype(np.float32)


def welch(data: Floats, rate_hz: float, length: int) -> tuple[Floats, Floats]:
    """Return frequencies and each row's power density, from Hann windows that overlap by half.

    SciPy's function of this name gives the same, but loops over the windows in Python.
    """
    length = min(length, data.shape[1])
    window = signal.get_window("hann", length).astype(np.float32)
    power = np.empty((len(data), length // 2 + 1))

    def average(rows: slice) -> None:
        for row, out in zip(data[rows], power[rows], strict=True):
            parts = np.lib.stride_tricks.sliding_window_view(row, length)[:: max(length // 2, 1)]
            parts = parts - parts.mean(axis=1, keepdims=True)
            parts *= window
            pairs = (spectra := fft.rfft(parts)).view(spectra.real.dtype)
            out[:] = np.einsum("wf,wf->f", pairs, pairs).reshape(-1, 2).sum(axis=1) / len(parts)

    by_rows(average, len(data))
    return fft.rfftfreq(length, 1 / rate_hz), power * 2 / (rate_hz * np.sum(window**2))


def smoothed(values: Floats, samples: float) -> Floats:
    """Return the moving average along the last axis, centred."""
    return np.asarray(ndimage.uniform_filter1d(values, round(samples) | 1, mode="reflect"))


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
    shift = float(np.clip(0.5 * (before - after) / bend, -1, 1)) if bend < 0 else 0.0
    return index + shift, at - 0.25 * (before - after) * shift


def chance_ratio(dimensions: int, first: float, second: float) -> float:
    """Return about the largest ratio that ``contrast`` finds in two samples of the same noise.

    ``first`` and ``second`` count their independent values.
    """
    return float((1 + np.sqrt(dimensions / first + dimensions / second)) ** 2)

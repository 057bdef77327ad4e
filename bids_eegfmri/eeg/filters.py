"""Filters without delay, applied in the frequency domain. Data are channels by samples.

Results have single precision. Where a function takes ``rows``, it reads only those, which saves
the copy that ``data[rows]`` would make.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft

from bids_eegfmri.arrays import Floats, Ints, Mask
from bids_eegfmri.eeg.convolution import oversampled
from bids_eegfmri.eeg.signals import by_rows

STEPS = (8, 4, 2, 1)
BLOCK = 2**15  # samples: a transform of an hour at once takes three times as long for each
LEAST_OVERLAP = 512  # a gain that has not reached zero at the Nyquist frequency rings that long
BLOCK_PER_OVERLAP = 16
KNOTS_PER_CYCLE = 80  # straight lines then follow a drift to within 0.02%
LEAST_KNOT_GAP = 8
SPANS = 8  # between knots, to a row of a matrix product


def step_for(rate_hz: float, high_hz: float) -> int:
    """Return every how many samples show a band, with nearly an octave for the filter's flank."""
    return next(step for step in STEPS if step == 1 or rate_hz / step >= 3.8 * high_hz)


@dataclass(frozen=True)
class _Blocks:
    """Overlapping parts of a recording that is mirrored at its ends. All steps divide the sizes."""

    samples: int
    overlap: int
    hop: int
    size: int

    @classmethod
    def of(cls, samples: int, ringing: float) -> "_Blocks":
        unit = STEPS[0]
        overlap = unit * -(-min(samples - 1, max(round(ringing), LEAST_OVERLAP)) // unit)
        count = max(samples // max(BLOCK, BLOCK_PER_OVERLAP * overlap), 1)
        hop = unit * -(-samples // (count * unit))
        size = unit * fft.next_fast_len((hop + 2 * overlap) // unit, real=True)
        return cls(samples, overlap, hop, size)

    @property
    def firsts(self) -> range:
        return range(0, self.samples, self.hop)

    def spectrum(self, data: Floats, rows: Ints, offsets: Floats, first: int) -> Floats:
        part = np.empty((len(rows), self.size), np.float32)
        _fill(data, rows, offsets, first - self.overlap, part)
        return np.asarray(fft.rfft(part))

    def restore(
        self, spectrum: Floats, offsets: Floats, first: int, gain: Floats, step: int, out: Floats
    ) -> None:
        size, own = self.size // step, out[:, first // step : (first + self.hop) // step]
        bins = slice(size // 2 + 1)
        pairs = spectrum[:, bins].view(np.float32) * (gain[bins] / step).repeat(2)
        waves = fft.irfft(pairs.view(np.complex64), size)
        np.add(waves[:, self.overlap // step :][:, : own.shape[1]], offsets * gain[0], out=own)


@dataclass(frozen=True)
class Spectra:
    """Data that were transformed once, to be filtered in several ways."""

    values: NDArray[np.complex64]
    """Blocks by channels by frequencies."""
    offsets: Floats
    rate_hz: float
    blocks: _Blocks

    @classmethod
    def of(
        cls, data: Floats, rate_hz: float, ringing_s: float, rows: Mask | None = None
    ) -> "Spectra":
        """``ringing_s`` is a filter's order over its lowest edge, for the slowest one to come."""
        blocks, chosen = _Blocks.of(data.shape[1], ringing_s * rate_hz), _chosen(data, rows)
        values = np.empty((len(blocks.firsts), len(chosen), blocks.size // 2 + 1), np.complex64)
        offsets = _offsets(data, chosen)

        def transform(some: slice) -> None:
            for first, out in zip(blocks.firsts, values, strict=True):
                out[some] = blocks.spectrum(data, chosen[some], offsets[some], first)

        by_rows(transform, len(chosen))
        return cls(values, offsets, rate_hz, blocks)

    def band(
        self, low_hz: float | None, high_hz: float | None, order: int = 2, step: int = 1
    ) -> Floats:
        """Filter as a Butterworth filter run both ways would, and keep every ``step``-th sample."""
        gain = _butterworth(self.blocks.size, self.rate_hz, low_hz, high_hz, order)
        return self._shaped(gain, step)

    def part(self, low_hz: float | None, high_hz: float, step: int = 1) -> Floats:
        """Like ``band``, but parts that share their edges add up to all below the last one."""
        gain = _butterworth(self.blocks.size, self.rate_hz, None, high_hz, 4)
        below = _butterworth(self.blocks.size, self.rate_hz, None, low_hz, 4) if low_hz else 0
        return self._shaped(gain - below, step)

    def mixed(self, filters: Floats) -> "Spectra":
        filters = filters.astype(np.float32)
        values = (filters @ self.values.view(np.float32)).view(np.complex64)
        return replace(self, values=values, offsets=filters @ self.offsets)

    def _shaped(self, gain: Floats, step: int) -> Floats:
        result = np.empty((len(self.offsets), -(-self.blocks.samples // step)), np.float32)

        def restore(some: slice) -> None:
            for first, own in zip(self.blocks.firsts, self.values, strict=True):
                self.blocks.restore(own[some], self.offsets[some], first, gain, step, result[some])

        by_rows(restore, len(result))
        return result


def filtered(
    data: Floats,
    rate_hz: float,
    low_hz: float | None,
    high_hz: float | None,
    order: int = 2,
    step: int = 1,
    rows: Mask | None = None,
) -> Floats:
    """``Spectra.band`` for a single use, without holding all the spectra."""
    table = np.atleast_2d(data)
    chosen = _chosen(table, rows)
    gap = int(rate_hz / low_hz / KNOTS_PER_CYCLE) if low_hz and not high_hz and step == 1 else 0
    if low_hz and LEAST_KNOT_GAP <= gap < table.shape[1] / 4:
        result = _without_drift(table, chosen, rate_hz / low_hz, order, gap)
    else:
        blocks = _Blocks.of(table.shape[1], order * rate_hz / (low_hz or high_hz or rate_hz))
        gain = _butterworth(blocks.size, rate_hz, low_hz, high_hz, order)
        result = _applied(table, chosen, blocks, gain, step)
    return result if data.ndim > 1 else result[0]


def shaped(
    data: Floats, rate_hz: float, gain: Callable[[Floats], Floats], ringing_s: float
) -> Floats:
    """Filter by any real function of the frequency."""
    blocks = _Blocks.of(data.shape[1], ringing_s * rate_hz)
    gains = _single(gain(fft.rfftfreq(blocks.size, 1 / rate_hz)))
    return _applied(data, np.arange(len(data)), blocks, gains, 1)


def restored(data: Floats, step: int, samples: int) -> Floats:
    """Undo a ``step`` of ``step_for``."""
    return data if step == 1 else oversampled(data, step, reach=6, beyond="edge")[:, :samples]


def _applied(data: Floats, rows: Ints, blocks: _Blocks, gain: Floats, step: int) -> Floats:
    result = np.empty((len(rows), -(-blocks.samples // step)), np.float32)

    def one(some: slice) -> None:
        offsets = _offsets(data, rows[some])
        for first in blocks.firsts:
            spectrum = blocks.spectrum(data, rows[some], offsets, first)
            blocks.restore(spectrum, offsets, first, gain, step, result[some])

    by_rows(one, len(rows))
    return result


def _without_drift(data: Floats, rows: Ints, cycle: float, order: int, gap: int) -> Floats:
    """High-pass at one ``cycle`` of samples, by following what is slower at knots ``gap`` apart."""
    samples, width = data.shape[1], SPANS * gap
    apart = np.arange(width)[:, None] / gap - np.arange(SPANS + 1)
    triangles = np.maximum(1 - np.abs(apart), 0).astype(np.float32)
    count, margin = -(-samples // width), math.ceil(order * cycle / width) + 1  # in widths
    result = np.empty((len(rows), samples), np.float32)

    def below(per_knot: Floats) -> Floats:
        # The triangles that gather a knot's samples, and those that spread it, are filters too.
        gain = 1 / (1 + (per_knot * cycle / gap) ** (2 * order))
        return np.asarray(gain / np.sinc(per_knot) ** 4)

    def one(some: slice) -> None:
        part = np.empty((len(rows[some]), (count + 2 * margin) * width), np.float32)
        _fill(data, rows[some], _offsets(data, rows[some]), -margin * width, part)
        sums = part.reshape(len(part), -1, width) @ (triangles / gap)
        sums[:, 1:, 0] += sums[:, :-1, SPANS]
        knots = shaped(sums[:, 1:, :SPANS].reshape(len(part), -1), 1, below, 0)
        inner = knots[:, (margin - 1) * SPANS :][:, : count * SPANS + 1]
        drift = sliding_window_view(inner, SPANS + 1, axis=1)[:, ::SPANS].copy() @ triangles.T
        own = part[:, margin * width :][:, :samples]
        np.subtract(own, drift.reshape(len(part), -1)[:, :samples], out=result[some])

    by_rows(one, len(rows))
    return result


def _chosen(data: Floats, rows: Mask | None) -> Ints:
    return np.arange(len(data)) if rows is None else np.flatnonzero(rows)


def _fill(data: Floats, rows: Ints, offsets: Floats, start: int, out: Floats) -> None:
    """Fill ``out`` from a sample on, less the offsets. Beyond its ends, a row is mirrored."""
    samples, length = data.shape[1], out.shape[1]
    first, stop = max(-start, 0), min(samples - start, length)
    for row, offset, own in zip(rows, offsets, out, strict=True):
        np.subtract(data[row, start + first : start + stop], offset, out=own[first:stop])
    if max(first, length - stop) >= stop - first:
        out[:] = np.pad(out[:, first:stop], [(0, 0), (first, length - stop)], "reflect")
    else:
        out[:, :first] = out[:, 2 * first : first : -1]
        out[:, stop:] = out[:, 2 * stop - length - 1 : stop - 1][:, ::-1]


def _offsets(data: Floats, rows: Ints) -> Floats:
    """They would use up the transform's precision. Any value near the mean will do."""
    return np.asarray(data[rows, :: data.shape[1] // 500 + 1].mean(axis=1, keepdims=True))


@lru_cache(maxsize=16)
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

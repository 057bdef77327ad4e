"""Read a recording piece by piece and decimate it, noting what decimation would hide."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass

import mne
import numpy as np
from scipy import signal

from bids_eegfmri import parallel, progress, trigger_codes
from bids_eegfmri.arrays import Floats, Ints, Mask
from bids_eegfmri.eeg.cleaning.channels import Channels
from bids_eegfmri.eeg.cleaning.rates import factors
from bids_eegfmri.eeg.signals import bridge

STOP_BAND_DB = 110  # the artifact is up to 10,000 times the EEG, and must not alias into it
PASS_SHARE = 0.4  # of the final rate
PIECE_VALUES = 500_000  # read at a time: 4 MB, which stays in the processor's cache
BLOCK = 8  # decimated samples per row of a matrix product
LEAST_SWING_UV = 500  # no amplifier has a smaller range
LEAST_HITS = 8  # a free signal touches its extreme once or twice, a clipped one again and again
LEAST_PLATEAU_S = 0.03  # longer than the rounded top of any wave

_Extreme = tuple[int, int, float, Ints | None]
"""Its side, channel and size, and the samples that reach it."""


@dataclass(frozen=True)
class Recording:
    """Data at about twice the final rate, or at their own if that is slower."""

    data: Floats
    """Channels by samples; microvolts for wired channels, the file's values times 1e6 otherwise."""
    rate_hz: float
    source_rate_hz: float
    final_factor: int
    """What remains to decimate by."""
    clipped: tuple[Ints, ...]
    """For each channel, the samples at the amplifier's limit."""
    missing: Mask
    """Samples at which a channel that otherwise has values held none."""
    triggers: dict[str, Floats]
    """Onsets in seconds of the pulses on trigger channels, under ``channel/code``."""
    least_rate_hz: float

    @property
    def final_rate_hz(self) -> float:
        return self.rate_hz / self.final_factor


def read(raw: mne.io.BaseRaw, channels: Channels, least_rate_hz: float) -> Recording:
    """Stream ``raw``, which need not be loaded. Sample 0 keeps its time."""
    source_hz, total = float(raw.info["sfreq"]), int(raw.n_times)
    factor, final_factor = factors(source_hz, least_rate_hz)
    rate_hz = source_hz / factor
    taps = _taps(source_hz, PASS_SHARE * rate_hz / final_factor, rate_hz / 2, factor)
    margin = len(taps) // 2 if factor > 1 else 0
    step = factor * BLOCK * max(PIECE_VALUES // (factor * BLOCK * len(channels.names)), 100)

    data = np.empty((len(channels.names), -(-total // factor)), np.float32)
    missing = np.zeros(data.shape, bool)
    is_trigger = channels.of("stim")
    levels = np.empty((is_trigger.sum(), total))
    rails = _Rails(len(data))
    every_nth = _decimator(taps, factor)

    def keep(own: slice) -> list[_Extreme]:
        volts = raw.get_data(start=max(own.start - margin, 0), stop=min(own.stop + margin, total))
        before, out = min(own.start, margin), slice(own.start // factor, -(-own.stop // factor))
        inner = slice(before, before + own.stop - own.start)
        levels[:, own] = np.nan_to_num(volts[is_trigger, inner])
        piece = np.multiply(volts, 1e6, dtype=np.float32)
        for row in np.flatnonzero(~np.isfinite(np.vecdot(piece, piece))):
            holes = ~np.isfinite(piece[row])
            missing[row, (own.start + np.flatnonzero(holes[inner])) // factor] = True
            piece[row, holes] = 0
            bridge(piece[row], holes)
        extremes = rails.candidates(piece[:, inner], own.start)
        if factor > 1:
            lacking = margin - before, max(own.stop + margin - total, 0)
            piece = every_nth(np.pad(piece, [(0, 0), lacking], "edge") if any(lacking) else piece)
        data[:, out] = piece[:, : out.stop - out.start]
        return extremes

    pieces = progress.counted(parallel.slices(total, step), "reading")
    with mne.use_log_level("error"):  # here, since it is one setting for all threads
        for extremes in parallel.in_order(keep, pieces):
            rails.note(extremes)
    data[is_trigger] = 1e6 * held(levels, factor)
    clipped = tuple(np.unique(hits // factor) for hits in rails.hits(data, source_hz))
    mostly = np.array([np.count_nonzero(row) for row in missing]) >= data.shape[1] / 2
    gaps = np.asarray(missing.any(axis=0, where=(channels.wired & ~mostly)[:, None]))
    triggers: dict[str, Floats] = {}
    for name, level in zip(channels.listed(is_trigger), levels, strict=True):
        triggers |= trigger_codes.decode(level, name, source_hz)
    return Recording(data, rate_hz, source_hz, final_factor, clipped, gaps, triggers, least_rate_hz)


def decimated(data: Floats, rate_hz: float, factor: int) -> Floats:
    """Decimate so that nothing is left at the new Nyquist frequency, even for a factor of 1.

    Such data can be shifted by a fraction of a sample without error.
    """
    final_hz = rate_hz / factor
    taps = _taps(rate_hz, PASS_SHARE * final_hz, final_hz / 2, factor)
    result = np.empty((len(data), -(-data.shape[1] // factor)), np.float32)
    every_nth = _decimator(taps, factor, block=32)

    def one(row: int) -> None:
        padded = np.pad(data[row], len(taps) // 2, "edge")
        result[row] = every_nth(padded[None])[0, : result.shape[1]]

    parallel.each(one, range(len(data)))
    return result


def held(levels: Floats, factor: int) -> Floats:
    """Decimate trigger channels by their largest value, which keeps short pulses."""
    return np.maximum.reduceat(levels, np.arange(0, levels.shape[1], factor), axis=1)


def _decimator(taps: Floats, factor: int, block: int = BLOCK) -> Callable[[Floats], Floats]:
    """Return what gives every n-th sample of the valid convolution, and a few more.

    The taps are symmetric. As a matrix product, this is ten times as fast as SciPy's ``upfirdn``.
    """
    step = block * factor
    parts = -(-(len(taps) + step - factor) // step)
    shifted = [np.pad(taps, (at, parts * step - len(taps) - at)) for at in range(0, step, factor)]
    matrix = np.reshape(shifted, (block, parts, step)).transpose(1, 0, 2).reshape(-1, step)

    def every_nth(piece: Floats) -> Floats:
        count = (piece.shape[1] - len(taps)) // step + 1
        length = (count + parts - 1) * step
        if length > piece.shape[1]:
            piece = np.pad(piece, [(0, 0), (0, length - piece.shape[1])])
        rows = piece[:, :length].reshape(len(piece), -1, step)
        shares = (matrix @ rows.swapaxes(1, 2)).reshape(len(piece), parts, block, -1)
        total = shares[:, 0, :, :count]
        for at in range(1, parts):
            total += shares[:, at, :, at : at + count]
        return np.asarray(total.swapaxes(1, 2).reshape(len(piece), -1), np.float32)

    return every_nth


def _taps(rate_hz: float, pass_hz: float, stop_hz: float, factor: int) -> Floats:
    """Design a low-pass whose delay is a whole number of decimated samples."""
    count, beta = signal.kaiserord(STOP_BAND_DB, (stop_hz - pass_hz) / (rate_hz / 2))
    count = 2 * factor * -(-count // (2 * factor)) + 1
    taps = signal.firwin(count, (pass_hz + stop_hz) / 2, window=("kaiser", beta), fs=rate_hz)
    return np.asarray(taps, np.float32)


class _Rails:
    """Keeps each channel's highest and lowest value so far, and where they occurred."""

    def __init__(self, channels: int) -> None:
        self.extremes = np.full((2, channels), -np.inf)
        self.places: dict[tuple[int, int], list[Ints]] = defaultdict(list)

    def candidates(self, piece: Floats, start: int) -> list[_Extreme]:
        """Change nothing, so that pieces can be searched side by side."""
        found: list[_Extreme] = []
        lows, highs = piece.min(axis=1), piece.max(axis=1)
        for side, (sign, peaks) in enumerate(((1, highs), (-1, -lows))):
            for row in np.flatnonzero(peaks >= self.extremes[side]).tolist():
                live = lows[row] < highs[row]  # a dead channel would fill the memory
                at = start + np.flatnonzero(piece[row] == sign * peaks[row]) if live else None
                found.append((side, row, float(peaks[row]), at))
        return found

    def note(self, extremes: list[_Extreme]) -> None:
        for side, row, peak, at in extremes:
            if peak > self.extremes[side, row]:
                self.extremes[side, row], self.places[side, row] = peak, []
            if peak == self.extremes[side, row] and at is not None:
                self.places[side, row].append(at)

    def hits(self, data: Floats, rate_hz: float) -> list[Ints]:
        found = [np.empty(0, int) for _ in data]
        for (side, row), pieces in self.places.items():
            if not pieces:
                continue
            at = np.concatenate(pieces)
            touches = 1 + np.count_nonzero(np.diff(at) > 0.005 * rate_hz)
            if touches < LEAST_HITS and len(at) <= LEAST_PLATEAU_S * rate_hz * touches:
                continue
            swing_uv = self.extremes[side, row] - (1, -1)[side] * np.median(data[row, ::16])
            if swing_uv > LEAST_SWING_UV:
                found[row] = np.r_[found[row], at]
        return found

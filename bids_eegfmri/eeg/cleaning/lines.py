"""Find narrow spectral lines and take them out along their own scalp patterns.

Unlike a notch filter, this keeps the EEG at the line's frequency wherever its pattern differs
from the line's (compare de Cheveigné 2020).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from bids_eegfmri import parallel
from bids_eegfmri.arrays import Floats, Mask
from bids_eegfmri.eeg.cleaning.state import (
    Cleaning,
    band_pass,
    bridge_wired,
)
from bids_eegfmri.eeg.filters import filtered
from bids_eegfmri.eeg.fir import notched
from bids_eegfmri.eeg.signals import (
    PIECE,
    by_rows,
    chance_ratio,
    contrast,
    phase_ramps,
    runs,
    smoothed,
    subtract,
    subtract_mixed,
    welch,
    whitener,
    widened,
)
from bids_eegfmri.notes import Note
from bids_eegfmri.settings.eeg import (
    LinesSettings,
)

SEGMENT_S = 8.0
LOWEST_HZ = 20.0  # below lie rhythms that can be as sharp as a machine, such as alpha
LOWEST_SLICE_HZ = 13.5  # for harmonics of the slice frequency, which are known to be artifact
FLANK_HZ = 3.0
WIDEST_HZ = 2.0  # anything wider is a rhythm
LEAST_RATIO = 2.0
NEAR_HZ = 0.4
LEAST_EVENTS = 30
DOZENS = 24
CHANCE_LEVEL = 1.5  # two standard deviations of the power in 19 bins
SHARED_HZ = 10.0  # on each side: wider than the foot of a machine's resonance


@dataclass(frozen=True)
class Line:
    peak_hz: float
    low_hz: float
    high_hz: float


def _by_patterns(state: Cleaning, clean: Floats, settings: LinesSettings) -> list[Note]:
    found, events_s = state.found, list(state.found.events_s.values())
    slice_hz = next((scan.slice_hz for scan in found.scans if scan.slice_hz), None)
    fast = fast_part(clean[found.eeg], found.rate_hz, found.kept)
    lines, kept = find(fast, found.rate_hz, found.good, slice_hz, settings.keep_hz, events_s)
    notes = []
    if not found.scans and (spacing_hz := comb_spacing(lines)):
        text = (
            f"{len(lines)} spectral lines lie {spacing_hz:.2f} Hz apart, as a scanner's do, but no "
            "volumes could be followed. They were left in, except for the mains. If the EEG was "
            "recorded while scanning, check the recording and the BOLD's RepetitionTime."
        )
        notes.append(Note("warning", text))
        kept = [*kept, Line(0, 0, np.inf)]
        lines = [line for line in lines if _is_mains(line)]
    if not lines:
        return notes
    subtract(clean, found.eeg, artifact(fast, found.rate_hz, lines, kept))
    state.lines_hz = [line.peak_hz for line in lines]
    text = f"Lines were removed at {', '.join(f'{hz:.1f}' for hz in state.lines_hz)} Hz."
    return [
        *notes,
        Note("method", "Narrow spectral lines were removed by spatial filters."),
        Note("info", f"{text} To keep a steady-state response among them, set eeg.lines.keep_hz."),
    ]


def _by_notches(state: Cleaning, clean: Floats, settings: LinesSettings) -> list[Note]:
    if not (mains_hz := state.found.mains_hz):
        text = "No notch filter was applied. Give PowerLineFrequency in the EEG's sidecar."
        return [Note("warning", text)]
    clean[state.found.eeg] = notched(clean[state.found.eeg], state.found.rate_hz, mains_hz)
    text = f"The mains ({mains_hz:g} Hz) and its double were removed by notch filters."
    return [Note("method", text)]


METHODS = {"auto": _by_patterns, "notch": _by_notches, "none": None}


def remove_lines(state: Cleaning, settings: LinesSettings, lowpass_hz: float) -> Cleaning:
    """Remove the lines, and whatever lies above the low-pass."""
    state.signals["clean"] = clean = state.signals.pop("clean")
    if method := METHODS[settings.method]:
        state.notes += method(state, clean, settings)
    bridge_wired(clean, state.found)
    for name in state.results if lowpass_hz else ():
        state.signals[name] = data = state.signals.pop(name)
        band_pass(data, state.found, 0, lowpass_hz)
    return state


def find(
    data: Floats,
    rate_hz: float,
    good: Mask,
    slice_hz: float | None,
    keep_hz: Sequence[float],
    events_s: Sequence[Floats],
) -> tuple[list[Line], list[Line]]:
    """Return the lines to remove from a ``fast_part``, and those that are wanted or evoked."""
    length = min(round(SEGMENT_S * rate_hz), data.shape[1] // 4)
    hz, power = welch(data * good, rate_hz, length)
    width = 2 * round(FLANK_HZ / hz[1]) + 1
    floor = np.array([ndimage.median_filter(row, width, mode="nearest") for row in power])
    ratios_by_channel = power / (floor + 1e-9)
    ratios = np.percentile(ratios_by_channel, 80, axis=0)
    chance = 1 / np.sqrt(data.shape[1] / length)
    lines = []
    kept = [
        Line(own, own - NEAR_HZ, own + NEAR_HZ)
        for base in keep_hz
        for own in np.arange(base, hz[-1], base)
    ]
    for first, stop in runs(widened(ratios > 1.2 + 2 * chance, 1) & (hz < 0.49 * rate_hz)):
        peak = first + int(ratios[first:stop].argmax())
        line = Line(float(hz[peak]), float(hz[first]), float(hz[stop - 1]))
        width_hz = np.count_nonzero(ratios[first:stop] > (1 + ratios[peak]) / 2) * hz[1]
        if ratios[peak] < max(LEAST_RATIO, 1 + 6 * chance) or width_hz > WIDEST_HZ:
            continue
        of_slices = _is_harmonic(line, slice_hz)
        known = of_slices or _is_mains(line)
        wanted = any(_is_harmonic(line, own_hz) for own_hz in keep_hz)
        wanted |= not known and _is_evoked(
            data[ratios_by_channel[:, peak].argmax()], rate_hz, line, events_s
        )
        if wanted:
            kept.append(line)
        elif line.peak_hz > (LOWEST_SLICE_HZ if of_slices else LOWEST_HZ):
            lines.append(line)
    return lines, kept


def comb_spacing(lines: Sequence[Line]) -> float | None:
    """Return the spacing of dozens of lines that reach beyond what a pump shakes."""
    if len(lines) < DOZENS or lines[-DOZENS // 4].peak_hz < 70:
        return None
    gaps_hz = np.diff([line.peak_hz for line in lines])
    spacing_hz = float(np.percentile(gaps_hz, 25))
    misses_hz = np.abs(gaps_hz - spacing_hz * np.round(gaps_hz / spacing_hz))
    return spacing_hz if np.mean(misses_hz < 0.2 * spacing_hz) > 0.6 else None


def artifact(data: Floats, rate_hz: float, lines: Sequence[Line], kept: Sequence[Line]) -> Floats:
    """Overwrite a ``fast_part`` with the Wiener estimate of the lines in it, and return that."""
    size = fft.next_fast_len(data.shape[1], real=True)
    spectra = np.empty((len(data), size // 2 + 1), np.complex64)
    by_rows(lambda rows: np.copyto(spectra[rows], fft.rfft(data[rows], size)), len(data))
    hz = fft.rfftfreq(size, 1 / rate_hz)
    bands = [(hz >= line.low_hz) & (hz <= line.high_hz) for line in lines]
    free = ~np.any(bands, axis=0)
    flanks = [free & (np.abs(hz - line.peak_hz) < FLANK_HZ + NEAR_HZ) for line in lines]
    patterns, shared = _shared(spectra, hz, bands, flanks)
    for line in kept:
        shared[:, (hz >= line.low_hz) & (hz <= line.high_hz)] = 0
    patterns = patterns.astype(np.float32)
    subtract_mixed(spectra.view(np.float32), patterns, shared.view(np.float32))
    margin = LEAST_RATIO if len(shared) else 1
    for band, flank in zip(bands, flanks, strict=True):
        filters, own = _standing_out(spectra[:, band], spectra[:, flank], margin)
        sources = filters @ spectra[:, band]
        levels = smoothed(np.abs(sources) ** 2, max(0.05 / hz[1], 9))
        spectra[:, band] = own @ (sources * (1 - 1 / np.maximum(levels, 1)))

    def restore(rows: slice) -> None:
        whole = spectra[rows] * ~free + (patterns[rows] @ shared.view(np.float32)).view(
            np.complex64
        )
        data[rows] = fft.irfft(whole, size)[:, : data.shape[1]]

    by_rows(restore, len(data))
    return data


def _shared(
    spectra: Floats, hz: Floats, bands: list[Mask], flanks: list[Mask]
) -> tuple[Floats, Floats]:
    """Return patterns learnt from all lines at once, and the spectra of the artifact in them.

    One machine gives many lines the same few patterns. Together they show these more exactly than
    each does alone, and with them the lines that are too weak to find, and the foot of the strong.
    """
    levels = [np.sqrt(np.mean(np.abs(spectra[:, flank]) ** 2)) + 1e-12 for flank in flanks]
    inside, around = (
        np.hstack([spectra[:, part] / level for part, level in zip(parts, levels, strict=True)])
        for parts in (bands, flanks)
    )
    filters, patterns = _standing_out(inside, around, LEAST_RATIO)
    filters, patterns = filters[: len(spectra) // 3], patterns[:, : len(spectra) // 3]
    if not len(filters):
        return patterns, spectra[:0]
    pairs = spectra.view(np.float32)
    sources = (filters.astype(np.float32) @ pairs).view(np.complex64)
    # What the brain puts into these sources rises and falls with what it puts into all others.
    white = whitener(_moments(around))[0].astype(np.float32)
    parts = (white @ pairs[:, piece] for piece in parallel.slices(pairs.shape[1], PIECE))
    brain = np.concatenate([np.einsum("kf,kf->f", x, x) for x in parts]).reshape(-1, 2).sum(axis=1)
    brain -= np.sum(np.abs(sources) ** 2, axis=0)
    step = max(round(0.25 / hz[1]), 1)
    ratios = np.abs(sources) ** 2 / (smoothed(brain, 4 * step) + 1e-12)
    width = 2 * round(SHARED_HZ / hz[step]) + 1
    floors = ndimage.percentile_filter(smoothed(ratios, step)[:, ::step], 35, (1, width))
    for source, ratio, floor in zip(sources, ratios, floors, strict=True):
        level = smoothed(ratio, max(0.1 / hz[1], 19)) / np.interp(hz, hz[::step], floor + 1e-12)
        source *= (1 - CHANCE_LEVEL / np.maximum(level, CHANCE_LEVEL)) * (hz > LOWEST_HZ)
    return patterns, np.asarray(sources)


def _standing_out(inside: Floats, around: Floats, margin: float) -> tuple[Floats, Floats]:
    """Return filters and patterns of the sources that are louder inside than chance makes them."""
    ratios, filters, patterns = contrast(_moments(inside), _moments(around))
    real = ratios > margin * chance_ratio(len(ratios), 2 * inside.shape[1], 2 * around.shape[1])
    return filters[real], patterns[:, real]


def _moments(spectra: Floats) -> Floats:
    parts = np.ascontiguousarray(spectra, complex).view(float)
    return np.asarray(parts @ parts.T / spectra.shape[1])


def fast_part(data: Floats, rate_hz: float, good: Mask) -> Floats:
    """Slow waves would leak over the whole spectrum from the edges of the bad stretches."""
    fast = filtered(data, rate_hz, LOWEST_SLICE_HZ / 3, None, order=4)
    return np.multiply(fast, good, out=fast)


def _is_mains(line: Line) -> bool:
    return _is_harmonic(line, 50) or _is_harmonic(line, 60)


def _is_harmonic(line: Line, base_hz: float | None) -> bool:
    if not base_hz:
        return False
    order = max(round(line.peak_hz / base_hz), 1)
    return abs(line.peak_hz - order * base_hz) < NEAR_HZ


def _is_evoked(row: Floats, rate_hz: float, line: Line, events_s: Sequence[Floats]) -> bool:
    """Whether the line has one phase at the events, and so is a steady-state response."""
    if not (events_s := [onsets_s for onsets_s in events_s if len(onsets_s) >= LEAST_EVENTS]):
        return False
    times_s = np.arange(len(row)) / rate_hz
    turned = (row - row.mean()) * phase_ramps(np.array([-line.peak_hz / rate_hz]), len(row))[0]
    slow = smoothed(smoothed(turned, rate_hz / 2), rate_hz / 2)
    for onsets_s in events_s:
        phases = np.angle(np.interp(onsets_s + 0.25, times_s, slow))
        strength = abs(np.exp(1j * (phases + 2 * np.pi * line.peak_hz * onsets_s)).mean())
        if strength**2 > max(15 / len(onsets_s), 0.1):  # by chance, once in 3 million
            return True
    return False

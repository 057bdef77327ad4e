"""Filters, masks and covariances that the cleaning steps share. Data are channels by samples."""

import numpy as np
from scipy import ndimage, signal

from bids_eegfmri.arrays import Floats, Ints, Mask


def filtered(
    data: Floats, rate_hz: float, low_hz: float | None, high_hz: float | None, order: int = 2
) -> Floats:
    """Filter without delay. An upper edge near or over the Nyquist frequency is left out."""
    if high_hz is not None and high_hz > 0.48 * rate_hz:
        high_hz = None
    edges = [hz for hz in (low_hz, high_hz) if hz is not None]
    if not edges:
        return data.astype(np.float32)
    kind = "bandpass" if len(edges) == 2 else "lowpass" if low_hz is None else "highpass"
    sos = signal.butter(order, np.squeeze(edges), kind, fs=rate_hz, output="sos")
    pad = min(data.shape[-1] - 1, round(3 * rate_hz / edges[0]))
    result = np.empty(data.shape, np.float32)
    # Row by row, because the recursion needs double precision and would triple the memory.
    for row, out in zip(np.atleast_2d(data), np.atleast_2d(result), strict=True):
        out[:] = signal.sosfiltfilt(sos, row.astype(float), padtype="even", padlen=pad)
    return result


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


def bridge(data: Floats, gaps: Mask) -> None:
    """Replace the gaps by straight lines, in place."""
    if gaps.any() and not gaps.all():
        inside, rim = np.flatnonzero(gaps), np.flatnonzero(widened(gaps, 1) & ~gaps)
        for row in np.atleast_2d(data):
            row[inside] = np.interp(inside, rim, row[rim])


def covariance(data: Floats, where: Mask) -> Floats:
    """Return the second moments between channels over the marked samples."""
    part = data[:, where].astype(float)
    return part @ part.T / max(part.shape[1], 1)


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

"""Responses that are locked to beats or events and may overlap, by least squares."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg, sparse

from bids_eegfmri.arrays import Floats, Ints, Mask
from bids_eegfmri.eeg.signals import in_cache


@dataclass(frozen=True)
class Design:
    """Places one response at every onset. An onset between two samples is shared between them."""

    firsts: Ints
    """Where each response begins, in a recording with a margin of ``lags`` on both sides."""
    shares: Floats
    """Onsets by that sample and the next."""
    lags: int
    samples: int

    def matrix(self) -> sparse.csr_array:
        """Samples by lags."""
        rows = self.firsts[:, None, None] + np.arange(2)[:, None] + np.arange(self.lags)
        shares, columns = np.broadcast_arrays(self.shares[:, :, None], np.arange(self.lags))
        entries = shares.ravel(), (rows.ravel(), columns.ravel())
        whole = sparse.csr_array(entries, (self.samples + 2 * self.lags, self.lags))
        return whole[self.lags : -self.lags]

    def sums(self, data: Floats, good: Mask) -> Floats:
        """Add up the good samples at each lag, as channels by lags."""

        def summed(rows: slice) -> Floats:
            padded = np.zeros((len(data[rows]), self.samples + 2 * self.lags), data.dtype)
            np.multiply(data[rows], weights, out=padded[:, self.lags : -self.lags])
            windows = sliding_window_view(padded, self.lags + 1, axis=1).swapaxes(0, 1)
            own, later = np.tensordot(self.shares, windows[self.firsts], (0, 0))
            return np.asarray(own[:, :-1] + later[:, 1:])

        weights = good.astype(data.dtype)
        return np.vstack(in_cache(summed, data))

    def gram(self, good: Mask) -> Floats:
        """Return the matrix's product with itself over the good samples, diagonal by diagonal."""
        places, lags = (self.firsts[:, None] + np.arange(2)).ravel(), self.lags
        train = np.bincount(places + lags, self.shares.ravel(), self.samples + 2 * lags + 1)
        earlier = sliding_window_view(train, lags)[places + 1, ::-1] * self.shares.reshape(-1, 1)
        seen = sliding_window_view(np.pad(good, lags), lags)[places]
        diagonals = sparse.csr_array(earlier).T @ seen.astype(float)
        rows, columns = np.indices((lags, lags))
        return np.asarray(diagonals[np.abs(rows - columns), np.minimum(rows, columns)])


def design(onsets_s: Floats, window_s: tuple[float, float], rate_hz: float, samples: int) -> Design:
    start, stop = (round(edge_s * rate_hz) for edge_s in window_s)
    firsts, fractions = np.divmod(onsets_s * rate_hz + stop, 1)
    inside = (firsts >= 0) & (firsts < samples + stop - start)
    shares = np.c_[1 - fractions, fractions][inside].astype(np.float32)
    return Design(firsts[inside].astype(int), shares, stop - start, samples)


def response(data: Floats, onsets: Design, good: Mask) -> Floats:
    """Return the response (channels by lags) that best explains the good samples."""
    gram = onsets.gram(good)
    # Worth one onset: it settles what overlaps leave open when the onsets are very regular.
    gram[np.diag_indices_from(gram)] += min(1, 0.002 * gram.diagonal().max() + 1e-6)
    waves = linalg.cho_solve(linalg.cho_factor(gram), onsets.sums(data, good).T)
    return np.asarray(waves.T, np.float32)


def placed(waves: Floats, onsets: Design) -> Floats:
    """Return the recording that ``waves`` (channels by lags) make at every onset."""
    lags, result = onsets.lags, np.zeros((len(waves), onsets.samples), np.float32)
    both = np.array(
        [np.pad(waves, [(0, 0), ends]).ravel() for ends in ((0, 1), (1, 0))], np.float32
    )
    for first, shares in zip((onsets.firsts - lags).tolist(), onsets.shares, strict=True):
        wave = (shares @ both).reshape(len(waves), lags + 1)
        result[:, max(first, 0) : first + lags + 1] += wave[
            :, max(-first, 0) : onsets.samples - first
        ]
    return result


def average(
    data: Floats, onsets_s: Floats, window_s: tuple[float, float], rate_hz: float, good: Mask
) -> Floats:
    """Return the plain average (channels by lags) over the good samples."""
    onsets = design(onsets_s, window_s, rate_hz, data.shape[1])
    counts = onsets.sums(np.ones((1, len(good)), np.float32), good)
    return np.asarray(onsets.sums(data, good) / np.maximum(counts, 1))

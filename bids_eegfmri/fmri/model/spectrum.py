"""Noise spectra over the discrete cosines, in which stationary noise is nearly uncorrelated.

A spectrum holds one variance per cosine. Arrays called ``cosines`` are data (time, n) after the
orthonormal DCT-II, and ``basis`` spans the design in the same terms.
"""

from collections.abc import Sequence

import numpy as np
from scipy import fft, linalg

from bids_eegfmri.arrays import Floats

ABSORBED = 0.05  # With less of a cosine left in the residuals, it is part of the drift.
FEW_VOLUMES = 400  # Up to here, a matrix product is faster than the fast transform.
KNOT_RATIO, KNOT_GAP = 1.15, 4  # Many voxels together show the spectrum in this detail.


def transformed(values: Floats) -> Floats:
    if len(values) > FEW_VOLUMES:
        return np.asarray(fft.dct(values, axis=0, norm="ortho"))
    return np.asarray(
        fft.dct(np.eye(len(values), dtype=values.dtype), axis=0, norm="ortho") @ values
    )


def whitened_basis(basis: Floats, spectrum: Floats) -> tuple[Floats, Floats]:
    """Return the QR factors of the design after whitening."""
    orthogonal, triangle = linalg.qr(basis / np.sqrt(spectrum)[:, None], mode="economic")
    return orthogonal, triangle


def residuals(cosines: Floats, orthogonal: Floats, spectrum: Floats) -> Floats:
    """Return what weighted least squares leaves, whitened."""
    white, single = (
        cosines * (spectrum**-0.5).astype(np.float32)[:, None],
        orthogonal.astype(np.float32),
    )
    white -= single @ (single.T @ white)
    return np.asarray(white)


def hats(basis: Floats, ratio: float, gap: int) -> Floats:
    """Return functions (knots, cosines) that interpolate linearly over log frequency.

    The knots start above the drift, and lie at least a ratio and a number of cosines apart.
    """
    count = len(basis)
    knots = [int(np.argmax(1 - np.sum(basis**2, axis=1) > ABSORBED))]
    while (following := max(round(knots[-1] * ratio), knots[-1] + gap)) < count - 1:
        knots.append(following)
    if len(knots) > 1 and count - 1 - knots[-1] < (following - knots[-1]) / 2:
        knots.pop()
    places, known = np.log1p(np.arange(count)), np.log1p([*knots, count - 1])
    return np.array([np.interp(places, known, unit) for unit in np.eye(len(known))])


def common(
    groups: Sequence[tuple[Floats, Floats]], basis: Floats, start: Floats, rounds: int
) -> tuple[Floats, Floats]:
    """Fit the spectrum that groups of voxels share, each with its own known factor on it.

    Fitting a design takes variance out of the residuals, most of it slow. So, as in restricted
    maximum likelihood, the spectrum is the one whose expected residuals match the observed.
    Also returns the error of its logarithm, in the form that ``Uncertainty`` describes.
    """
    knots, shared = hats(basis, KNOT_RATIO, KNOT_GAP), start
    for _ in range(rounds):
        observed, expected = np.zeros((2, len(basis)))
        for cosines, factor in groups:
            orthogonal = whitened_basis(basis, shared * factor)[0]
            squares = residuals(cosines, orthogonal, shared * factor) ** 2
            left = 1 - np.sum(orthogonal**2, axis=1)
            observed += squares @ (1 / np.maximum(squares.sum(0), 1e-30))
            expected += left / left.sum() * cosines.shape[1]
        ratios = (knots @ observed + 1e-9) / (knots @ expected + 1e-9)
        shared = shared * np.exp(np.log(ratios) @ knots)
        shared = np.maximum(shared / shared.mean(), 1e-6)
    # Averaging over voxels leaves scatter where they are few, or share much of their noise.
    scatter = np.sum((observed - expected * (ratios @ knots)) ** 2) / np.sum(expected**2)
    overlaps = (knots * expected) @ knots.T / expected.max() + 1e-3 * np.eye(len(knots))
    return shared, np.sqrt(scatter) * linalg.solve(linalg.cholesky(overlaps, lower=True), knots)


def autocovariance(spectrum: Floats) -> Floats:
    """Return it from lag 0, for as many lags as there are cosines."""
    return np.asarray(fft.dct(np.append(spectrum, spectrum[-1]), 1)[:-1] / (2 * len(spectrum)))


def autoregressive(spectrum: Floats, order: int) -> Floats:
    """Return the spectrum of the autoregression that has the same first lags."""
    lags = autocovariance(spectrum)[: order + 1]
    weights = linalg.solve_toeplitz(lags[:-1], lags[1:])
    gain = np.abs(fft.rfft(np.append(1, -weights), 2 * len(spectrum))[:-1]) ** 2
    return np.asarray((lags[0] - weights @ lags[1:]) / gain)

"""The default gradient method: a mean volume that follows the head's movement."""

import numpy as np

from bids_eegfmri import parallel
from bids_eegfmri.arrays import Floats, Ints
from bids_eegfmri.eeg.cleaning.gradient import slices
from bids_eegfmri.eeg.cleaning.gradient.spectra import Spectra, Volumes
from bids_eegfmri.eeg.signals import smoothed

PURE_ABOVE_HZ = 55.0  # the strong harmonics up here are nearly all artifact
MOST_SCORES = 12
MOST_EXACT = 600  # volumes
VOLUMES_PER_REGRESSOR = 4
LEEWAY = 10.0  # in power: the three coils differ in their spectra, and in how movement changes them
MOST_CHANGE = 0.1  # of the artifact's amplitude in one score; a head moves it by 1.5% a millimetre
SIDEBANDS_HZ = 1.5  # how far changes within a volume spread a harmonic


def artifact(volumes: Volumes, whole_mean: bool) -> Spectra:
    """Fit the mean volume, and its changes with the sampling phase and the head's position.

    Each is kept only at frequencies where it stands out from the EEG. With ``whole_mean`` the
    mean is kept everywhere, for a later step that has to know exactly what was removed. Slow waves
    that the slices do not explain are left out of it in either case.
    """
    spectra, whole, hz = volumes.spectra, volumes.whole, volumes.hz
    mean = np.array([row[whole].mean(axis=0, keepdims=True) for row in spectra])
    spectra -= mean
    weights = _weights(volumes)
    fixed = _orthonormal(np.c_[np.ones(len(whole)), _aliases(volumes)], weights)
    strong = _strong(mean[:, 0], hz)
    design = _orthonormal(np.c_[fixed, _scores(volumes, strong, fixed, weights)], weights)
    design, weights = design.astype(np.float32), weights.astype(np.float32)

    pairs = spectra.view(np.float32)  # real and imaginary parts, for a quarter of the arithmetic
    fitted = ((design.T * weights) @ pairs).view(np.complex64)

    def misfit(row: int) -> Floats:
        rest = design @ fitted[row].view(np.float32)
        rest -= pairs[row]
        return np.asarray((weights @ np.square(rest, out=rest)).reshape(-1, 2).sum(axis=1))

    spare = max(whole.sum() - design.shape[1], 1)
    noise = np.array(parallel.each(misfit, range(len(spectra)))) / spare + 1e-12
    fitted[:, 0] += mean[:, 0] / design[0, 0]
    gains, count = _gains(fitted, noise[:, None]), fixed.shape[1]
    if whole_mean:
        gains[0] = 1
    if (slices_s := volumes.scan.slices_s) is None:
        fitted[:, 0] *= gains[0]
    else:
        fitted[:, 0] = _mean_by_slices(fitted[:, 0], noise, volumes, slices_s, whole_mean)
    fitted[:, 1:] *= gains[1:]
    power, chance = (_pooled(x, noise) for x in (np.abs(fitted) ** 2, noise[:, None]))
    fitted[:, count:] *= _plausible(power[count:], power[:count].sum(axis=0), chance[0], strong, hz)
    np.matmul(design, fitted.view(np.float32), out=pairs)
    return spectra


def _gains(fitted: Spectra, noise: Floats) -> Floats:
    """Ask for twice the noise: neighbouring channels are too alike to average chance away."""
    return np.asarray(np.clip(1 - 2 / (np.mean(np.abs(fitted) ** 2 / noise, axis=0) + 1e-12), 0, 1))


def _pooled(power: Floats, noise: Floats) -> Floats:
    """Average over the channels, so that neither a noisy one nor the ECG decides."""
    sizes = noise.mean(axis=1)
    return np.asarray(np.average(power, 0, 1 / np.maximum(sizes, np.median(sizes))))


def _mean_by_slices(
    mean: Spectra, noise: Floats, volumes: Volumes, slices_s: Floats, whole_mean: bool
) -> Spectra:
    """Of the slow waves that the slices leave, take only what their misfit elsewhere foretells."""
    hz, explained = volumes.hz, slices.fit(mean, noise, volumes, slices_s)
    rest = mean - explained
    power, left, chance = (
        _pooled(x, noise) for x in (np.abs(explained) ** 2, np.abs(rest) ** 2, noise)
    )
    gains, slow = _gains(rest, noise), slices.slowness(hz)
    foretold = slices.misfit_below(power, left - chance, hz) / (smoothed(left, 3) + 1e-12)
    gains = slow * np.minimum(gains, foretold) + (1 - slow) * (1 if whole_mean else gains)
    return np.asarray(explained + rest * gains, np.complex64)


def _plausible(changes: Floats, steady: Floats, chance: Floats, strong: Ints, hz: Floats) -> Floats:
    """Return the share of each score's power (scores by frequencies) that can be artifact.

    Movement changes the artifact by a like share at all frequencies, so not at all where there is
    none. A score that follows the heartbeat fits far more there: all that is locked to the heart.
    """
    shares = changes[:, strong].sum(axis=1) / (steady[strong].sum() + 1e-12)
    real = steady * (smoothed(steady / chance, 2 / hz[1]) > 2)
    spread = 1 / (1 + (np.arange(1 - len(hz), len(hz)) * hz[1] / SIDEBANDS_HZ) ** 4)
    nearby = np.convolve(real, spread / spread.sum(), "valid")
    limit = MOST_CHANGE**2 / np.maximum(
        slices.slowness(hz), MOST_CHANGE**2
    )  # where signal is large
    most = np.minimum(LEEWAY * shares[:, None], limit) * np.maximum(real, nearby)
    return np.asarray(np.minimum(most / (changes + 1e-12), 1))


def _weights(volumes: Volumes) -> Floats:
    """Trust a volume less where movement or a loose electrode fills the EEG's band."""
    power = np.sum(np.abs(volumes.spectra[:, :, volumes.hz < 12]) ** 2, axis=2)
    usual = np.median(power[:, volumes.whole], axis=1, keepdims=True) + 1e-12
    return np.asarray(volumes.whole / np.maximum(np.mean(power / usual, axis=0) / 2, 1))


def _aliases(volumes: Volumes) -> Floats:
    """What folds down from the k-th multiple of the rate turns k times with the sampling phase."""
    orders = min(volumes.alias_orders, volumes.whole.sum() // (4 * VOLUMES_PER_REGRESSOR))
    angles = 2 * np.pi * np.outer(volumes.sample_phases, np.arange(1, orders + 1))
    return np.stack([np.cos(angles), np.sin(angles)], axis=2).reshape(len(angles), -1)


def _strong(mean: Spectra, hz: Floats) -> Ints:
    fast = np.flatnonzero(hz > min(PURE_ABOVE_HZ, hz[-1] / 2))
    strength = np.mean(np.abs(mean[:, fast]) ** 2, axis=0)
    return np.asarray(fast[strength >= np.percentile(strength, 80)])


def _scores(volumes: Volumes, strong: Ints, fixed: Floats, weights: Floats) -> Floats:
    """Return the main ways in which the strong, fast harmonics change, as volumes by scores."""
    whole = volumes.whole
    basis, dual = fixed[whole].astype(np.float32), (fixed.T * weights).astype(np.float32)

    def change(spectra: Spectra) -> tuple[Floats, float]:
        pairs = spectra.take(strong, axis=1).view(np.float32)
        pairs = pairs[whole] - basis @ (dual @ pairs)
        return pairs, float(np.median(np.abs(pairs.view(np.complex64))))

    changes, sizes = zip(*parallel.each(change, volumes.spectra), strict=True)
    # So that a noisy channel does not pass its noise off as movement.
    scales = np.maximum(sizes, np.median(sizes) + 1e-12)
    table = np.hstack([own / scale for own, scale in zip(changes, scales, strict=True)])
    del changes
    most = MOST_SCORES * (2 if fixed.shape[1] > 3 else 1)
    most = max(min(most, whole.sum() // VOLUMES_PER_REGRESSOR - fixed.shape[1]), 0)
    # The volumes at a scan's ends borrow the scores of their nearest neighbour.
    nearest = np.interp(np.arange(len(whole)), np.flatnonzero(whole), np.arange(whole.sum()))
    return np.asarray(_components(table, most)[np.round(nearest).astype(int)])


def _components(table: Floats, most: int) -> Floats:
    """Return the left singular vectors that stand out from the noise, the strongest first.

    An exact decomposition grows with the cube of the rows, so of many it only gives the noise.
    """
    some = table[:: -(-len(table) // MOST_EXACT)].astype(float)
    variances, vectors = np.linalg.eigh(some @ some.T)
    least, variances, vectors = 4 * np.median(variances), variances[::-1], vectors[:, ::-1]
    if len(some) < len(table):
        from sklearn.utils.extmath import randomized_svd  # slow to load

        vectors, sizes, _ = randomized_svd(table, most, n_iter=4, random_state=0)
        variances = sizes**2
    return np.asarray(vectors[:, : min(most, np.count_nonzero(variances > least))], float)


def _orthonormal(columns: Floats, weights: Floats) -> Floats:
    """Orthonormalise in order under the weights, dropping columns that add nothing."""
    basis = np.empty((len(columns), 0))
    for column in columns.T:
        rest = column - basis @ (basis.T @ (weights * column))
        size = np.sqrt(weights @ rest**2)
        if size > 0.01:  # columns come with a norm of 1 or more
            basis = np.c_[basis, rest / size]
    return basis

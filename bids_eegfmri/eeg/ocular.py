"""Find the eyes among the EEG's independent components (Jung et al. 2000)."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats
from sklearn.decomposition import FastICA
from sklearn.exceptions import ConvergenceWarning

from bids_eegfmri.arrays import Floats, Mask
from bids_eegfmri.eeg.signals import covariance, filtered, whitener

BAND_HZ = (1.0, 20.0)
FIT_RATE_HZ = 50.0
MOST_COMPONENTS = 20
MOST_REMOVED = 3
FRONTAL = ("fp", "af")
LEAST_CORRELATION = 0.5
LEAST_SKEW = 1.0  # blinks all go one way; rhythms do not
EYES_BELOW_HZ = 15.0  # what is faster in an eye component is brain and muscle


@dataclass(frozen=True)
class Eyes:
    filters: Floats
    """Components by channels."""
    patterns: Floats
    """Channels by components."""

    @property
    def mixing(self) -> Floats:
        """What removing the eyes does to slow signals, as channels by channels."""
        return np.asarray(np.eye(len(self.patterns)) - self.patterns @ self.filters)

    def artifact(self, data: Floats, rate_hz: float) -> Floats:
        sources = filtered(self.filters @ data, rate_hz, None, EYES_BELOW_HZ, order=4)
        return np.asarray(self.patterns @ sources, np.float32)


def find(
    data: Floats, names: Sequence[str], eog: Floats, rate_hz: float, good: Mask, seed: int
) -> Eyes:
    """Return the components that follow an EOG channel, or that are skewed and frontal."""
    step = max(int(rate_hz / FIT_RATE_HZ), 1)
    band, eog = (filtered(x, rate_hz, *BAND_HZ)[:, good][:, ::step] for x in (data, eog))
    filters, patterns = whitener(covariance(band, np.ones(band.shape[1], bool)))
    filters, patterns = filters[:MOST_COMPONENTS], patterns[:, :MOST_COMPONENTS]
    ica = FastICA(whiten=False, max_iter=100, tol=1e-3, random_state=seed)
    with warnings.catch_warnings():
        # Components of Gaussian EEG never settle; the eyes do within a few steps.
        warnings.simplefilter("ignore", ConvergenceWarning)
        sources = ica.fit_transform((filters @ band).T).T
    filters, patterns = ica.components_ @ filters, patterns @ ica.components_.T

    def correlation(references: Floats) -> Floats:
        live = references[references.std(axis=1) > 0]
        products = stats.zscore(sources, axis=1) @ stats.zscore(live, axis=1).T
        return np.asarray(np.abs(products).max(axis=1, initial=0) / band.shape[1])

    frontal = np.array([name.casefold().startswith(FRONTAL) for name in names])
    peaks_in_front = frontal[np.abs(patterns - np.median(patterns, axis=0)).argmax(axis=0)]
    blinks = peaks_in_front & (np.abs(stats.skew(sources, axis=1)) > LEAST_SKEW)
    scores = np.maximum(correlation(eog), blinks * correlation(band[frontal]))
    chosen = np.argsort(-scores)[: min(np.count_nonzero(scores > LEAST_CORRELATION), MOST_REMOVED)]
    return Eyes(filters[chosen].astype(np.float32), patterns[:, chosen].astype(np.float32))

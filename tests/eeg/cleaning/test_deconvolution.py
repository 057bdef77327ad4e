import numpy as np
from numpy.testing import assert_allclose

from bids_eegfmri.eeg.cleaning import deconvolution


def test_the_fast_products_equal_those_of_the_plain_matrix():
    rng = np.random.default_rng(0)
    onsets_s = np.r_[-9, -0.45, -0.05, 3.0, 3.0, rng.uniform(0, 10, 30), 10.05, 20]
    matrix = np.zeros((1000, 60))
    for lag in range(60):
        for place in 100 * onsets_s + lag - 10:
            matrix[:, lag] += np.maximum(1 - np.abs(np.arange(1000) - place), 0)
    design = deconvolution.design(onsets_s, (-0.1, 0.5), 100, 1000)
    good, data, waves = rng.random(1000) > 0.3, rng.normal(size=(5, 1000)), rng.normal(size=(5, 60))
    assert_allclose(design.matrix().toarray(), matrix, atol=1e-5)
    assert_allclose(design.gram(good), matrix[good].T @ matrix[good], atol=1e-4)
    assert_allclose(design.sums(data, good), data[:, good] @ matrix[good], atol=1e-4)
    assert_allclose(deconvolution.placed(waves, design), waves @ matrix.T, atol=1e-4)

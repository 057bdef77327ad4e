import numpy as np
import pytest
from scipy import ndimage, signal

from bids_eegfmri.eeg import convolution


@pytest.mark.parametrize("samples", [1, 7, 240, 1001])
@pytest.mark.parametrize(("times", "beyond"), [(2, "constant"), (3, "constant"), (8, "edge")])
def test_oversampling_is_scipys(samples, times, beyond):
    data = np.random.default_rng(0).normal(size=(3, samples)).astype(np.float32)
    expected = signal.resample_poly(data, times, 1, 1, ("kaiser", 8), beyond)
    np.testing.assert_allclose(
        convolution.oversampled(data, times, 10, beyond), expected, atol=1e-5
    )


@pytest.mark.parametrize("samples", [5, 1001])
@pytest.mark.parametrize("sigma", [0.7, 5.0, 20.0])
def test_blurring_is_scipys(samples, sigma):
    values = np.random.default_rng(0).normal(size=samples).astype(np.float32)
    expected = ndimage.gaussian_filter1d(values, sigma, truncate=3)
    np.testing.assert_allclose(convolution.blurred(values, sigma), expected, atol=1e-5)

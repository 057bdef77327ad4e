import numpy as np
import pytest
from nilearn import datasets
from numpy.testing import assert_allclose
from scipy import ndimage

from bids_eegfmri.fmri import separable
from bids_eegfmri.fmri.anatomy import template
from bids_eegfmri.fmri.volume import Volume


@pytest.mark.parametrize("beyond", ["constant", "nearest"])
@pytest.mark.parametrize("order", "CF")
def test_smoothing_is_scipys(beyond, order):
    data = np.asarray(np.random.default_rng(0).normal(size=(70, 9, 40)), order=order)
    sigmas = np.array([2.5, 4, 0])
    wanted = ndimage.gaussian_filter(data, sigmas, mode=beyond)
    assert_allclose(separable.smoothed(data, sigmas, beyond), wanted, atol=1e-6)


@pytest.mark.parametrize(
    ("name", "ours"),
    [
        ("template", lambda mm: template.t1w(mm).data),
        ("brain_mask", lambda mm: template.brain(mm).data),
        ("wm_template", lambda mm: template.tissues(mm)[2]),
    ],
)
def test_the_template_is_nilearns(name, ours):
    fine = Volume.from_image(getattr(datasets, f"load_mni152_{name}")(1))
    wanted = fine.smoothed(np.sqrt(2.5**2 - 1)).at(template.grid(2.5).points())
    assert_allclose(ours(2.5), wanted, atol=1e-5)

"""Splines through many volumes at once, against scipy's through one."""

import numpy as np
import pytest
from scipy import ndimage

from bids_eegfmri.fmri import splines


@pytest.mark.parametrize("shape", [(9, 12, 7), (9, 12, 1)])
@pytest.mark.parametrize("moves", [0, 0.02, 0.2, 3])
def test_every_volume_is_sampled_as_scipy_does_it_however_far_it_moved(shape, moves):
    rng = np.random.default_rng(0)
    series = rng.normal(size=(*shape, 11)).astype(np.float32)
    maps = np.eye(3, 4) + moves * rng.normal(size=(11, 3, 4)) * [0.03, 0.03, 0.03, 1]
    last = np.array(shape)[:, None] - 1
    points = np.vstack([rng.uniform(-4, last + 4, (3, 4000)), np.ones(4000)])
    points[:, :500] = points[:, :500].round()  # on the lattice, where the pieces meet
    found = splines.sample(series, maps, points)
    for volume, own, values in zip(np.moveaxis(series, -1, 0), maps, found, strict=True):
        index = (own @ points).clip(-splines.BEYOND, last + splines.BEYOND)
        expected = ndimage.map_coordinates(np.pad(volume, 12, "edge"), index + 12)
        np.testing.assert_allclose(values, expected, atol=1e-4)


def test_no_points_give_no_values():
    found = splines.sample(np.ones((4, 4, 4, 2)), np.array([np.eye(3, 4)] * 2), np.empty((4, 0)))
    assert found.shape == (2, 0)

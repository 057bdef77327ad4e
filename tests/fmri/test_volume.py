import numpy as np
import pytest
from scipy import ndimage

from bids_eegfmri.fmri.registration.affine import matrix_from
from bids_eegfmri.fmri.volume import Grid, grown, transform


@pytest.mark.parametrize("by_mm", [0.5, 2.0, 3.0, 4.4, 6.0, 20.0])
def test_a_mask_grows_by_a_ball_on_uneven_voxels(by_mm):
    mask, voxel_mm = np.random.default_rng(0).random((40, 20, 15)) < 0.001, np.array([1.5, 2, 3])
    distances_mm = ndimage.distance_transform_edt(~mask, sampling=voxel_mm)
    np.testing.assert_array_equal(grown(mask, voxel_mm, by_mm), distances_mm <= by_mm)


def test_sampling_a_grid_is_sampling_its_points(head):
    grid = Grid((20, 25, 15), matrix_from(np.array([9, -9, 0, 0.2, 0, 0]), np.zeros(3)))
    matrix = matrix_from(np.array([3, 1, -2, 0.1, 0.3, -0.2]), np.zeros(3))
    expected = head.at(transform(matrix, grid.points()))
    np.testing.assert_allclose(head.on(grid, matrix), expected, atol=0.01)

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from bids_eegfmri.errors import InputError
from bids_eegfmri.fmri import storage
from bids_eegfmri.fmri.preprocessing import motion, passes, resampling, series
from bids_eegfmri.fmri.registration.affine import matrix_from
from bids_eegfmri.fmri.volume import Grid, Volume, transform

UNITS = np.repeat([1, 50], 3)  # radians to millimetres at the head's surface


def stored(head, how):
    """A grid over the head whose voxel axes are not the world's."""
    linear = {
        "ras": np.eye(3),
        "las": np.diag([-1, 1, 1]),
        "sagittal": np.eye(3)[:, [1, 2, 0]],
        "oblique": Rotation.from_euler("xyz", [25, -10, 15], degrees=True).as_matrix(),
    }[how] * [3.6, 4, 4.4]
    affine = np.eye(4)
    affine[:3, :3], affine[:3, 3] = linear, head.centre_mm() - linear @ [26, 26, 22] + 5
    return Grid((56, 54, 46), affine)


def moving(head, grid, matrices):
    """The head as the grid sees it, once each matrix has moved it."""
    volumes = [head.at(transform(np.linalg.inv(m), grid.points()), 3) for m in matrices]
    return Volume(np.stack(volumes, -1), grid.affine)


def first(bold):
    return bold.with_data(bold.data[..., 0])


@pytest.mark.parametrize("how", ["ras", "las", "sagittal", "oblique"])
def test_parameters_are_true_to_their_axes_signs_and_units(head, how):
    planted = np.vstack([np.zeros(6), 1.5 * np.eye(6), [2, -1, 3, 4, -3, 5]]) / UNITS
    centre = head.centre_mm()
    bold = moving(head, stored(head, how), [matrix_from(row, centre) for row in planted])
    found = motion.parameters(motion.estimate(bold, first(bold)), centre)
    assert np.abs((found - planted) * UNITS).max() < 0.1


def test_a_positive_turn_follows_the_right_hand():
    about_z = matrix_from(np.array([0, 0, 0, 0, 0, np.pi / 2]), np.zeros(3))
    assert transform(about_z, np.array([1.0, 0, 0])) == pytest.approx([0, 1, 0])


@pytest.mark.parametrize(
    ("slices", "planted"),
    [(1, [1.5, -1, 0, 0, 0, 1.2]), (2, [2, -1, 0, 0, 0, 1]), (4, [0.6, -0.4, 0.5, 0.3, -0.3, 0.5])],
)
def test_motion_of_a_slice_and_of_a_slab(head, slices, planted):
    grid = head.cropped(np.s_[0:, 0:, 26 : 26 + slices]).grid
    centre = grid.points().mean((1, 2, 3))
    bold = moving(head.smoothed(5), grid, [np.eye(4), matrix_from(planted / UNITS, centre)])
    found = motion.parameters(motion.estimate(bold, first(bold)), centre)[1] * UNITS
    assert found == pytest.approx(planted, abs=0.1)


def test_in_plane_correction_leaves_the_other_parameters_at_zero(head):
    planted = np.array([1, -1, 0.3, 0.2, 0, 1]) / UNITS
    bold = moving(head, head.grid, [np.eye(4), matrix_from(planted, head.centre_mm())])
    flat = bold.cropped(np.s_[0:, 0:, 18:34])
    found = motion.parameters(motion.estimate(flat, first(flat), True), head.centre_mm())[1] * UNITS
    assert found[2:5] == pytest.approx(0, abs=1e-9)
    assert found[[0, 1, 5]] == pytest.approx([1, -1, 1], abs=0.15)


@pytest.mark.parametrize("how", ["las", "oblique"])
def test_one_resampling_undoes_motion_and_follows_a_warp(head, how, monkeypatch):
    monkeypatch.setattr(storage, "PIECE_VALUES", 1)
    smooth, centre = head.smoothed(8), head.centre_mm()
    rows = np.random.default_rng(0).uniform(-4, 4, (5, 6)) / UNITS
    matrices = np.array([matrix_from(row, centre) for row in rows])
    points = head.cropped(np.s_[8:40, 8:48, 10:40]).grid.points()
    points[0] += 5 * np.sin(points[1] / 20)
    result = resampling.resample(moving(smooth, stored(head, how), matrices), matrices, points)
    error = np.abs(result - smooth.at(points, 3)[..., None])
    assert error.max() < 20  # of about 1000; a shift of 0.5 mm would give 60
    assert error.mean() < 1


def test_voxels_that_leave_the_field_of_view_are_dropped_unless_only_briefly():
    grid = Grid((4, 4, 4), np.diag([3.0, 3, 3, 1]))
    up = matrix_from(np.array([0, 0, 3.0, 0, 0, 0]), np.zeros(3))
    for moved, slices in ((1, 4), (20, 3)):
        matrices = np.array([np.eye(4)] * (40 - moved) + [up] * moved)
        seen = resampling.always_seen(grid, matrices, grid.points())
        assert seen[..., :slices].all()
        assert seen.sum() == 16 * slices


@pytest.mark.parametrize("excess", [[], [0.2], [0.3, 0.1, 0.03]])
def test_unsteady_volumes_are_counted(excess):
    signal = 1 + np.random.default_rng(1).normal(0, 0.002, 200) + np.linspace(0, 0.01, 200)
    signal[: len(excess)] += excess
    signal[20] += 0.1
    assert series.count_unsteady(signal) == len(excess)


@pytest.mark.parametrize("axis", [0, 2])
def test_slices_are_shifted_to_one_time(axis):
    delays = np.array([-0.4, 0.1, 0.45])
    data = np.sin(0.6 * (np.arange(80) + delays[:, None])).astype(np.float32)
    data = np.moveaxis(data[:, None, None, :], 0, axis)
    series.shift_slices(data, delays, axis)
    assert np.abs(data - np.sin(0.6 * np.arange(80)))[..., 3:-3].max() < 0.01


@pytest.mark.parametrize(
    ("value", "message"), [(np.nan, "volume 4 is mostly NaN"), (0, "volume 4 is blank")]
)
def test_a_lost_volume_is_named(head, value, message):
    data = np.repeat(head.data[..., None], 20, -1)
    data[..., 3] = value
    with pytest.raises(InputError, match=message):
        passes.realign(head.with_data(data))


def test_fine_voxels_are_fitted_on_a_coarser_grid_as_precisely(head):
    affine = np.diag([2.0, 2.0, 2.0, 1.0])
    affine[:3, 3] = head.centre_mm() - [90, 104, 60]
    planted = np.vstack([np.zeros(6), np.random.default_rng(1).uniform(-1, 1, (3, 6))]) / UNITS
    centre = head.centre_mm()
    bold = moving(head, Grid((90, 104, 60), affine), [matrix_from(r, centre) for r in planted])
    found = motion.parameters(motion.estimate(bold, first(bold)), centre)
    assert np.abs((found - planted) * UNITS).max() < 0.05

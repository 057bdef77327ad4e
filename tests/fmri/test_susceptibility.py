import nibabel as nib
import numpy as np
import pytest

from bids_eegfmri.errors import InputError
from bids_eegfmri.fmri import signal_loss

AFFINE = nib.affines.from_matvec(np.diag([2, 2, 5]), [-100, -100, -50])
POINTS = nib.affines.apply_affine(AFFINE, np.moveaxis(np.indices((101, 101, 21)), 0, -1))


def ball(centre, radius_mm):
    return np.clip(0.5 + (radius_mm - np.linalg.norm(POINTS - centre, axis=-1)) / 4, 0, 1)


def image(values, seed):
    noise = np.random.default_rng(seed).normal(0, 0.01, values.shape)
    return nib.Nifti1Image(np.abs(values + noise), AFFINE)


@pytest.mark.parametrize(("depth_mm", "side"), [(9.4, 1), (5.0, -1)])
def test_the_depth_of_a_planted_void_whatever_the_gain_and_the_voxel_order(depth_mm, side):
    water, place = ball([0, 0, 0], 80), [0, 80 * side, 0]
    marked = image(1.7 * water * (1 - ball(place, depth_mm)), 1)
    found = signal_loss(marked.as_reoriented([[1, -1], [0, 1], [2, 1]]), image(water, 2))
    assert found.depth_mm == pytest.approx(depth_mm, abs=0.2)
    assert found.surface_mm == pytest.approx(place, abs=2.1)


def test_no_electrode_gives_no_loss_and_wrong_images_are_refused(tmp_path):
    plain = image(ball([0, 0, 0], 80), 1)
    plain.to_filename(tmp_path / "plain.nii")
    assert signal_loss(image(ball([0, 0, 0], 80), 2), tmp_path / "plain.nii").depth_mm < 0.5
    with pytest.raises(InputError, match="same voxels"):
        signal_loss(plain.slicer[1:], plain)
    with pytest.raises(InputError, match="one volume"):
        signal_loss(nib.concat_images([plain, plain]), plain)
    with pytest.raises(InputError, match="outside the images"):
        signal_loss(*[plain.slicer[40:60, 40:60]] * 2)

"""A series that lies in a file gives what one in memory does."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from bids_eegfmri.derivatives.folder import find
from bids_eegfmri.fmri import storage
from bids_eegfmri.fmri.preprocessing import placement, series
from tests.studies import small_study


def test_a_long_run_gives_the_results_of_a_short_one(tmp_path, monkeypatch, run_steps):
    small_study(tmp_path / "bids", eeg=False, recording={"volumes": 30})
    (path,) = tmp_path.glob("bids/sub-01/func/*.nii.gz")
    image = nib.load(path)
    data = image.get_fdata(dtype=np.float32)
    data[15, 15, 12], data[16, 18, 10, 7] = np.nan, np.inf
    nib.Nifti1Image(data, image.affine).to_filename(path)
    coarse = {"bold": {"resolution_mm": 6}}
    # Other pieces round otherwise, which could stop the registration some micrometres away.
    place, placed = placement.place, {}
    monkeypatch.setattr(placement, "place", lambda *args: placed.setdefault("once", place(*args)))
    held = run_steps(tmp_path / "bids", tmp_path / "held/out", **coarse)
    monkeypatch.setattr(storage, "MOST_BYTES", 1000)
    monkeypatch.setattr(storage, "PIECE_VALUES", 150_000)
    assert isinstance(storage.load(nib.load(path), tmp_path).base, storage._Mapping)
    stored = run_steps(tmp_path / "bids", tmp_path / "stored/out", **coarse)
    for kind in ("bold", "tsnr", "statmap"):
        assert find(held, "01", kind)
        for a, b in zip(find(held, "01", kind), find(stored, "01", kind), strict=True):
            a, b = (nib.load(output.path).get_fdata() for output in (a, b))
            assert np.abs(a - b).max() < 2e-3 * np.abs(a).max()
    tables = (find(root, "01", "confounds")[0].table() for root in (held, stored))
    pd.testing.assert_frame_equal(*tables, rtol=1e-4, atol=1e-3)


@pytest.mark.parametrize("axis", [0, 1, 2])
def test_slices_are_shifted_along_any_axis(axis):
    delays = np.array([-0.4, 0.1, 0.3])
    times = np.arange(60) + delays[:, None, None, None] + np.zeros((3, 3, 3, 1))
    data = np.moveaxis(np.sin(times / 3), 0, axis).astype(np.float32)
    series.shift_slices(data, delays, axis)
    assert np.abs(data - np.sin(np.arange(60) / 3))[..., 10:-10].max() < 0.005

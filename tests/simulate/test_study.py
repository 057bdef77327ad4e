from dataclasses import replace

import mne
import nibabel as nib
import numpy as np
import pandas as pd
from bids_validator import BIDSValidator
from nilearn.glm.first_level import compute_regressor

from bids_eegfmri import simulate
from bids_eegfmri.simulate import CAP_8, Recording, Study

TINY = Recording(volumes=8, slices=16, voxel_mm=8, sfreq_hz=500, electrodes=CAP_8, spikes=2)


def test_written_study_is_bids_and_holds_what_was_simulated(tmp_path):
    study = Study(1, sessions=2, runs=2, recording=TINY, no_scan_run=True, t1w_voxel_mm=4)
    truths = simulate.write_study(tmp_path, study)
    names = [f"/{path.relative_to(tmp_path)}" for path in tmp_path.rglob("*") if path.is_file()]
    assert [name for name in names if not BIDSValidator().is_bids(name)] == []
    assert len(truths) == sum(name.endswith(".vhdr") for name in names) == 6
    assert sum(name.endswith("_bold.nii.gz") for name in names) == 4

    run = "sub-01_ses-2_task-oddball_run-1"
    written = mne.io.read_raw(tmp_path / f"sub-01/ses-2/eeg/{run}_eeg.vhdr", verbose="error")
    raw, truth = simulate.simulate_eeg(truths[run].recording)
    np.testing.assert_allclose(written.get_data(), raw.get_data(), atol=0.26e-6)
    assert written.annotations.count() == raw.annotations.count()
    events = pd.read_csv(tmp_path / f"sub-01/ses-2/func/{run}_events.tsv", sep="\t")
    np.testing.assert_allclose(truth.events.onset - events.onset, truth.volumes_s[0])


def test_activation_lies_at_its_place_in_mni_space():
    head = simulate.make_head(4)
    image, truth = simulate.simulate_bold(replace(TINY, volumes=80, voxel_mm=6, slices=24), head)
    targets = truth.events[truth.events.trial_type == "target"]
    condition = [targets.onset, targets.duration, np.ones(len(targets))]
    regressor = compute_regressor(np.array(condition), "spm", np.arange(80) * 2.0 + 1)[0]
    design = np.column_stack([regressor, truth.motion, np.ones(80)])
    effect = np.linalg.lstsq(design, image.get_fdata().reshape(-1, 80).T)[0][0]
    peak = np.unravel_index(effect.argmax(), image.shape[:3])
    peak_mni = nib.affines.apply_affine(np.linalg.inv(head.mni_to_scanner) @ image.affine, peak)
    assert np.linalg.norm(peak_mni - truth.places_mni["target"]) < 7

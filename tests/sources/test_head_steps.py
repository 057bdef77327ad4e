"""From a dataset's files to the head and the electrodes on it."""

import json
import shutil
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation

from bids_eegfmri.dataset.electrodes import with_coordsystems
from bids_eegfmri.dataset.find import find_participants
from bids_eegfmri.dataset.layout import Selection
from bids_eegfmri.derivatives.writer import Writer
from bids_eegfmri.engine.plan import Context
from bids_eegfmri.fmri.anatomy import template
from bids_eegfmri.fmri.registration.warp import Warp
from bids_eegfmri.fmri.volume import Volume, transform
from bids_eegfmri.pipeline.sources.head_model import find_head, place_electrodes
from bids_eegfmri.settings import Settings
from bids_eegfmri.simulate import Recording, Study, write_study
from bids_eegfmri.simulate.anatomy import SCALP_MM
from bids_eegfmri.simulate.options import CAP_31
from bids_eegfmri.sources import cap


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """A simulated participant, with the anatomy that a perfect registration would give."""
    root = tmp_path_factory.mktemp("bids")
    recording = Recording(volumes=10, sfreq_hz=250, gradient=False, pulse=False)
    (truth,) = write_study(root, Study(1, recording=recording, bold=False)).values()
    t1w, matrix = Volume.load(next(root.rglob("*T1w.nii.gz"))), truth.head.mni_to_scanner
    brain = template.brain(2.0).at(transform(np.linalg.inv(matrix), t1w.grid.points())) > 0.5
    still = np.zeros((3, *template.grid(5.0).shape))
    warp = Warp(matrix, template.grid(5.0), still, still)
    return root, SimpleNamespace(t1w=t1w, brain=brain, warp=warp, poor=False)


@pytest.fixture
def ctx(tmp_path):
    return Context(tmp_path, Writer(tmp_path / "out"))


def participant(root):
    return find_participants(root, Selection(), Settings())[0]


def test_a_skull_stripped_image_gives_the_template_head(ctx, study):
    root, anatomy = study
    stripped = vars(anatomy) | {"t1w": anatomy.t1w.with_data(anatomy.t1w.data * anatomy.brain)}
    t1w = participant(root).t1w[0]
    head = find_head(ctx, subject={"sub": "01"}, t1w=t1w, anatomy=SimpleNamespace(**stripped))
    assert head.t1w is None
    assert "sub-01_T1w.nii.gz, the scalp is found over only 0%" in ctx.notes[0].text
    assert ctx.out.path("head_layers", {"sub": "01", "space": "MNI152NLin2009aSym"}).exists()


def test_measured_electrodes_meet_the_landmarks_marked_on_the_t1w(ctx, study, tmp_path):
    source, anatomy = study
    root = shutil.copytree(source, tmp_path / "bids")
    plain = find_head(ctx, subject={}, t1w=participant(source).t1w[0], anatomy=anatomy)
    shape = plain.frames.head
    crown = plain.frames.head.radii_mm[:, :1000]
    assert np.median(crown[2] - crown[0]) == pytest.approx(0.93 * SCALP_MM - 2, abs=2)

    # This head's landmarks, and the cap with them, lie 8 mm from where the template's would.
    def turned(points):
        return (
            Rotation.from_euler("z", 5, degrees=True).apply(points - shape.centre_mm)
            + shape.centre_mm
        )

    standard = cap.standard_positions(CAP_31, plain.frames)
    worn, marks = (
        shape.on_scalp(turned(np.array(list(standard.values())))),
        turned(plain.frames.landmarks_mm()),
    )
    voxels = transform(np.linalg.inv(anatomy.t1w.affine), marks.T).T
    for name, points in (
        ("anat/sub-01_T1w", voxels),
        ("eeg/sub-01_coordsystem", -marks[:, ::-1] / 1e3),
    ):
        listed = dict(zip(cap.LANDMARKS, points.tolist(), strict=True))
        (root / f"sub-01/{name}.json").write_text(
            json.dumps({"AnatomicalLandmarkCoordinates": listed})
        )
    table = pd.DataFrame(-worn[:, ::-1] / 1e3, [name.upper() for name in CAP_31], list("xyz"))
    table.to_csv(root / "sub-01/eeg/sub-01_electrodes.tsv", sep="\t", index_label="name")

    person = participant(root)
    head, eeg = find_head(ctx, subject={}, t1w=person.t1w[0], anatomy=anatomy), person.runs[0].eeg
    placed = place_electrodes(ctx, eeg=eeg, tables=with_coordsystems(eeg.electrodes), head=head)
    assert np.abs(np.array([placed.positions_mm[name] for name in CAP_31]) - worn).max() < 0.5
    assert placed.reference == "FCz"
    assert any("no position for FCz" in note.text for note in ctx.notes)

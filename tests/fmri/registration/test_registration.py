from itertools import islice

import numpy as np
import pytest

from bids_eegfmri.fmri.anatomy.intensity import bias_corrected
from bids_eegfmri.fmri.anatomy.t1w import prepare
from bids_eegfmri.fmri.preprocessing import coregistration, placement
from bids_eegfmri.fmri.registration.affine import matrix_from
from bids_eegfmri.fmri.volume import Volume, transform


@pytest.fixture(scope="module")
def real(shared):
    """The real head: its anatomy, its EPI, and ANTs' brain mask and MNI coordinates."""
    names = ("T1w", "epi", "T1w_brain_mask", "epi_to_mni_coordinates")
    t1w, epi, brain, mni = (Volume.load(shared / f"data/head/{name}.nii.gz") for name in names)
    inside = brain.at(epi.grid.points()) > 0.5
    points = epi.grid.points()[:, inside]
    return prepare(t1w), bias_corrected(epi), brain.data > 0, points, mni.data[inside].T


def pose(shift_mm, turn_deg, centre):
    return matrix_from(np.array([*shift_mm, *np.radians(turn_deg)]), centre)


def mean_mm(a, b):
    return np.linalg.norm(a - b, axis=0).mean()


def test_brain_mask_and_warp_agree_with_ants(real):
    found, _, brain, points, mni = real
    dice = 2 * (found.brain & brain).sum() / (found.brain.sum() + brain.sum())
    error_mm = mean_mm(found.warp.to_mni(points), mni)
    print(f"Dice {dice:.3f}, {error_mm:.2f} mm from ANTs, correlation {found.correlation:.3f}")
    assert dice >= 0.93
    assert error_mm < 2
    assert mean_mm(found.warp.to_head(found.warp.to_mni(points)), points) < 0.1
    assert not found.poor


def test_tissues_have_the_order_and_shares_of_a_t1w(real):
    found = real[0]
    tissues = found.tissues.data.reshape(-1, 3)
    brightness = found.t1w.at(found.tissues.grid.points()).ravel() @ tissues / tissues.sum(0)
    assert brightness[0] < 0.8 * brightness[1] < 0.8**2 * brightness[2] * 1.1
    assert tissues.sum(0) / tissues.sum() == pytest.approx([0.15, 0.5, 0.35], abs=0.08)


@pytest.mark.parametrize(
    ("shift_mm", "turn_deg"),
    [
        ((10, 0, 0), (10, 0, 0)),
        ((0, -10, 0), (0, 10, 0)),
        ((0, 0, 10), (0, 0, -10)),
        ((-10, 10, -10), (-10, 10, 10)),
        ((90, -120, 60), (45, 0, 0)),
    ],
)
def test_coregistration_returns_from_a_moved_header(real, shift_mm, turn_deg):
    found, epi, _, points, _ = real
    moved = pose(shift_mm, turn_deg, points.mean(1))
    fit = coregistration.to_t1w(Volume(epi.data, moved @ epi.affine), found.tissues)
    error_mm = mean_mm(transform(fit.matrix @ moved, points), points)
    print(f"{error_mm:.2f} mm after {fit.starts} starts, score {fit.score:.2f}")
    assert error_mm < 2
    assert (fit.starts > 1) == (shift_mm[0] == 90)


def test_coregistration_hardly_depends_on_which_points_are_drawn(real):
    """Another order of the voxels leaves the head where it is, and draws other points."""
    found, epi, _, points, _ = real
    orders = [(0, 1, 2), (2, 1, 0), (1, 0, 2), (1, 2, 0)]
    images = [Volume(epi.data.transpose(axes), epi.affine[:, [*axes, 3]]) for axes in orders]
    fits = [coregistration.to_t1w(image, found.tissues) for image in images]
    places = np.array([transform(fit.matrix, points) for fit in fits])
    spread_mm = np.linalg.norm(places - places.mean(0), axis=1).mean()
    print(f"{spread_mm:.2f} mm")
    assert spread_mm < 0.45


def test_bold_alone_reaches_the_template_from_a_far_origin(real):
    _, epi, _, points, mni = real
    moved = pose((80, 100, -70), (-20, 0, 5), points.mean(1))
    placed = placement.place({"run": Volume(epi.data, moved @ epi.affine)}, None, 3)["run"]
    assert placed.route == "template"
    assert mean_mm(transform(placed.matrix @ moved, points), mni) < 5
    assert not [note for note in placed.notes if note.level == "warning"]


def test_a_slab_goes_through_the_t1w_and_without_one_stays_native(real):
    found, epi, *_ = real
    slab = epi.cropped(np.s_[0:, 0:, 30:38])
    points = slab.grid.points()[:, slab.data > slab.data.mean()]
    moved = pose((3, -3, 2), (2, 0, -3), points.mean(1))
    runs = {"run": Volume(slab.data, moved @ slab.affine)}
    placed = placement.place(runs, found, 3)["run"]
    assert placed.route == "t1w"
    assert mean_mm(transform(placed.matrix @ moved, points), points) < 3
    assert placement.place(runs, None, 3)["run"].route == "native"


@pytest.mark.parametrize("starts", [2, pytest.param(11, marks=pytest.mark.validation)])
def test_a_registration_that_stays_poor_warns(real, starts, monkeypatch):
    """A header that has the head upside down is beyond every start."""
    every = coregistration._blind_starts
    monkeypatch.setattr(coregistration, "_blind_starts", lambda *a: islice(every(*a), starts))
    _, epi, _, points, _ = real
    flipped = Volume(epi.data, pose((0, 0, 0), (0, 180, 0), points.mean(1)) @ epi.affine)
    placed = placement.place({"run": flipped}, None, 3)["run"]
    print(f"score {placed.fit.score:.2f}")
    assert placed.fit.starts == starts
    assert any(note.level == "warning" and "poorly" in note.text for note in placed.notes)


@pytest.mark.validation
def test_an_unusable_t1w_is_bypassed_with_a_warning(real):
    found, epi, _, points, mni = real
    flip = pose((0, 0, 0), (0, 180, 0), points.mean(1))
    wrong = prepare(Volume(found.t1w.data, flip @ found.t1w.affine))
    print(f"affine {wrong.affine_fit.score:.2f}, correlation {wrong.correlation:.2f}")
    assert wrong.poor
    placed = placement.place({"run": epi}, wrong, 3)["run"]
    assert placed.route == "template"
    assert mean_mm(transform(placed.matrix, points), mni) < 5
    assert any(note.level == "warning" and "T1w" in note.text for note in placed.notes)


@pytest.mark.validation
@pytest.mark.parametrize("kind", ["tilted", "stripped", "sagittal"])
def test_other_kinds_of_t1w_give_the_same_anatomy(real, kind):
    found, _, brain, points, mni = real
    moved, t1w = np.eye(4), found.t1w
    if kind == "tilted":
        moved = pose((100, -120, 90), (35, 5, -10), points.mean(1))
        gain = np.exp(t1w.grid.points()[1] / 120)
        t1w = Volume(t1w.data * gain, moved @ t1w.affine)
    elif kind == "stripped":
        t1w = t1w.with_data(t1w.data * brain)
    else:
        t1w = Volume(t1w.data.transpose(1, 2, 0), t1w.affine[:, [1, 2, 0, 3]])
    again = prepare(t1w)
    error_mm = mean_mm(again.warp.to_mni(transform(moved, points)), mni)
    print(f"{kind}: {error_mm:.2f} mm after {again.affine_fit.starts} starts")
    assert error_mm < 2
    assert not again.poor


def test_runs_are_aligned_with_each_other_and_share_one_registration(head):
    moved = pose((3, -2, 4), (4, -2, 3), head.centre_mm())
    later = head.with_data(1.3 * head.at(transform(np.linalg.inv(moved), head.grid.points()), 3))
    placed = placement.place({"first": head, "second": later}, None, 4)
    inside = placed["first"].grid.points()[:, 10:30, 10:40, 15:35]
    first, second = (transform(np.linalg.inv(p.matrix), inside) for p in placed.values())
    assert mean_mm(transform(moved, first), second) < 0.2
    assert placed["second"].fit is placed["first"].fit


def test_bias_is_removed(head):
    gain = np.exp(head.grid.points()[1] / 150)
    brain = head.data > 500
    ratio = bias_corrected(head.with_data(head.data * gain)).data[brain] / head.data[brain]
    assert ratio.std() / ratio.mean() < 0.3 * gain[brain].std() / gain[brain].mean()

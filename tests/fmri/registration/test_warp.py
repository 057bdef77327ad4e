"""SyN on the template, deformed by a known field."""

import numpy as np

from bids_eegfmri.fmri.anatomy import t1w, template
from bids_eegfmri.fmri.registration.warp import fit_warp


def mean_mm(a, b):
    return np.linalg.norm(a - b, axis=0).mean()


def fitted(target, head):
    return fit_warp(target, head, np.eye(4), t1w.ITERATIONS, t1w.SIGMA_VOXELS)


def test_a_known_deformation_is_found_both_ways():
    target = template.t1w(3.0)
    points = target.grid.points()
    in_mni = points + 3 * np.sin(np.roll(points, 1, axis=0) / 22)
    head = target.with_data(700 * target.at(in_mni, order=3))
    warp, brain = fitted(target, head), head.data > 200
    assert mean_mm(points[:, brain], in_mni[:, brain]) > 3
    assert mean_mm(warp.to_mni(points[:, brain]), in_mni[:, brain]) < 0.8
    assert mean_mm(warp.to_head(in_mni[:, brain]), points[:, brain]) < 0.8


def test_the_template_itself_and_a_blank_image_stay_in_place():
    target = template.t1w(6.0)
    points = target.grid.points()
    assert mean_mm(fitted(target, target).to_head(points), points) < 0.2
    assert mean_mm(fitted(target, target.with_data(0 * target.data)).to_head(points), points) == 0

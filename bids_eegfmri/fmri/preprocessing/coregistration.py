"""Where a BOLD image lies: against another run, against the T1w, or against the template."""

from collections.abc import Iterator

import numpy as np

from bids_eegfmri.arrays import Floats, Mask
from bids_eegfmri.errors import InputError
from bids_eegfmri.fmri.anatomy import template
from bids_eegfmri.fmri.anatomy.intensity import foreground
from bids_eegfmri.fmri.registration import restarts
from bids_eegfmri.fmri.registration.affine import register
from bids_eegfmri.fmri.volume import Grid, Volume, grown, transform

# CSF, grey and white matter as a T2*-weighted image shows them. The registration needs only that
# they differ; the score needs their order.
T2_BRIGHTNESS = np.array([1.3, 1.0, 0.8], dtype=np.float32)
# Scores on real heads: 0.45 to 0.5 in place, under 0.3 when 8 mm off or turned about.
GOOD = 0.42
POOR = 0.33
SAME_HEAD = 0.7  # Two runs of one sequence agree at over 0.9 once aligned.
SLAB_MM = 60.0  # A thinner field of view shows too little of the outline to scale a template by.
MARGIN_MM = 8.0
# Which 30,000 points are drawn moves a fit by 0.5 mm, and a slab's by up to 7 mm. That matters
# between two images of one head; an affine to the template is 4 mm off in any case.
SAME_HEAD_SAMPLES = 120_000


def is_slab(grid: Grid) -> bool:
    return bool(grid.extent_mm.min() < SLAB_MM)


def to_t1w(bold: Volume, tissues: Volume, near: Floats | None = None) -> restarts.Fit:
    """Find the rigid matrix from a bias-corrected BOLD image's world to that of the T1w.

    ``tissues`` (x, y, z, 3) are the T1w's tissue classes. The headers are the first
    start, since images of one session are nearly aligned by them. ``near`` is the only one.
    """
    target = tissues.with_data(tissues.data @ T2_BRIGHTNESS)
    mask = _compared(bold)

    def starts() -> Iterator[Floats]:
        yield np.eye(4)
        for start in _blind_starts(bold, target):
            yield register(bold, mask, target, start, 6, (16,))

    return restarts.best_fit(
        starts() if near is None else [near],
        lambda start: register(bold, mask, target, start, 6, (8, 4), SAME_HEAD_SAMPLES),
        lambda matrix: _score(bold, target, matrix),
        GOOD,
    )


def to_template(bold: Volume) -> restarts.Fit:
    """Find the affine matrix from a bias-corrected BOLD image's world to MNI space."""
    target = template.t1w(2.0).with_data(np.tensordot(T2_BRIGHTNESS, template.tissues(2.0), 1))
    mask = _compared(bold)
    return restarts.best_fit(
        (register(bold, mask, target, start, 6, (12, 8)) for start in _blind_starts(bold, target)),
        lambda start: register(bold, mask, template.t1w(2.0), start, 12, (8, 4)),
        lambda matrix: _score(bold, target, matrix),
        GOOD,
    )


def to_run(bold: Volume, other: Volume) -> restarts.Fit:
    """Find the rigid matrix from one run's world to another's, where they show the same."""
    mask, head = _compared(bold), foreground(bold)

    def score(matrix: Floats) -> float:
        points = transform(matrix, bold.grid.points())
        shared = head & other.grid.contains(points)
        overlap = shared.sum() / head.sum()
        return float(restarts.agreement(bold, other.at(points), shared) * overlap)

    return restarts.best_fit(
        (np.eye(4), restarts.shift(other.centre_mm() - bold.centre_mm())),
        lambda start: register(bold, mask, other, start, 6, (8, 3), SAME_HEAD_SAMPLES),
        score,
        SAME_HEAD,
    )


def to_magnitude(bold: Volume, magnitude: Volume, near: Floats) -> restarts.Fit:
    """Find the rigid matrix from a run's world to that of a field map, whatever its contrast."""
    mask = _compared(bold) & magnitude.grid.contains(transform(near, bold.grid.points()))
    if mask.sum() < restarts.LEAST_VOXELS:
        raise InputError("by their headers, the field map and the run show different places.")
    matrix = register(bold, mask, magnitude, near, 6, (8, 4), SAME_HEAD_SAMPLES)
    points = transform(matrix, bold.grid.points())
    mask &= magnitude.grid.contains(points)
    return restarts.Fit(matrix, restarts.agreement(bold, magnitude.at(points), mask), 1)


def _compared(bold: Volume) -> Mask:
    return grown(foreground(bold), bold.grid.voxel_mm, MARGIN_MM)


def _blind_starts(bold: Volume, target: Volume) -> Iterator[Floats]:
    """Give starts that do not trust the header's origin."""
    centre = target.centre_mm()
    centred = restarts.shift(centre - bold.with_data(foreground(bold)).centre_mm())
    yield centred
    # A field of view that misses part of the brain has its centre of mass elsewhere.
    across = bold.affine[:3, np.argmin(bold.grid.extent_mm)]
    for by_mm in (20, -20, 40, -40):
        yield restarts.shift(by_mm * across / np.linalg.norm(across)) @ centred
    yield from restarts.turned(centred, centre)


def _score(bold: Volume, target: Volume, matrix: Floats) -> float:
    """Average the agreement inside the brain with the agreement that includes its outline."""
    expected = target.smoothed(3).at(transform(matrix, bold.grid.points()))
    brain = expected > T2_BRIGHTNESS[1] / 2
    masks = (grown(brain, bold.grid.voxel_mm, by_mm) for by_mm in (-4, 5))
    return float(np.mean([restarts.agreement(bold, expected, mask) for mask in masks]))

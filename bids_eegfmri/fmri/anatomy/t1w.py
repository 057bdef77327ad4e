"""A T1-weighted image: bias correction, brain mask, tissue classes and the warp to MNI."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bids_eegfmri.arrays import Floats, Mask
from bids_eegfmri.errors import InputError
from bids_eegfmri.fmri import niimath
from bids_eegfmri.fmri.anatomy import template
from bids_eegfmri.fmri.anatomy.intensity import bias_corrected, foreground
from bids_eegfmri.fmri.registration import restarts
from bids_eegfmri.fmri.registration.affine import register
from bids_eegfmri.fmri.registration.warp import Warp, fit_warp
from bids_eegfmri.fmri.volume import Grid, Volume, finite, grown, transform

N4_SETTLED = 5e-4  # Half of ITK's default: the field is then within about 1% of 200 iterations'.
WARP_MM = 2.0
SYN_MM = 2.5  # At 2 mm the fit takes twice as long, for little gain.
ITERATIONS = (20, 7)
SIGMA_VOXELS = 2.2
MARGIN_MM = 3.0  # About what an affine leaves of the difference between two brains' outlines.
# An affine's agreement with the template: 0.6 for a real head in its place, under 0.2 out of it.
GOOD_AFFINE = 0.4
POOR_AFFINE = 0.25
POOR_CORRELATION = 0.65  # An affine alone gives 0.56, and a warp 0.8.
OUTLINE_FWHM_MM = 8.0
CROWN_TO_CENTRE_MM = 80.0
LEAST_EXTENT_MM = 80.0


@dataclass(frozen=True)
class Anatomy:
    """What is known of a head from its T1w."""

    t1w: Volume
    """Corrected for bias."""
    brain: Mask
    tissues: Volume
    """Probabilities of CSF, grey and white matter (x, y, z, 3), in a box around the brain."""
    warp: Warp
    affine_fit: restarts.Fit
    correlation: float
    """Of the warped image with the template, within the template's brain."""

    @property
    def poor(self) -> bool:
        return self.affine_fit.score < POOR_AFFINE or self.correlation < POOR_CORRELATION


def prepare(t1w: Volume, scratch: Path | None = None) -> Anatomy:
    """Find the brain in an image of the whole head, or of the brain alone."""
    if t1w.grid.extent_mm.min() < LEAST_EXTENT_MM:
        raise InputError("the image is a slab, and shows too little of the brain to normalise.")
    head = bias_corrected(t1w.with_data(finite(t1w.data)), scratch, settled=N4_SETTLED)
    fit = _affine_to_template(head, scratch)
    target, inside = template.t1w(SYN_MM), template.brain(WARP_MM)
    box = _box_around(inside.grid, fit.matrix, head.grid)
    part = head.cropped(box)

    # The template shows no skull, so the head is cut a little outside where its brain should be.
    loose = inside.with_data(grown(inside.data > 0.5, inside.grid.voxel_mm, MARGIN_MM))
    rough = loose.on(part.grid, np.linalg.inv(fit.matrix))
    warp = fit_warp(target, part.with_data(part.data * rough), fit.matrix, ITERATIONS, SIGMA_VOXELS)

    in_mni = warp.to_mni(transform(part.affine, np.array(np.nonzero(rough))))
    kept = inside.at(in_mni) > 0.5
    brain = np.zeros(head.grid.shape, dtype=bool)
    brain[box][rough > 0] = kept
    head = bias_corrected(head, scratch, brain, N4_SETTLED)
    blurred = (inside.with_data(prior).smoothed(4) for prior in template.tissues(WARP_MM))
    in_mni = in_mni[:, kept]
    priors = np.array([prior.at(in_mni) for prior in blurred])
    tissues = np.zeros((*part.grid.shape, 3), dtype=np.float32)
    tissues[brain[box]] = classify(head.data[brain], priors).T

    within = template.brain(SYN_MM).data > 0.5
    warped = head.at(warp.to_head(target.grid.points()[:, within]))
    correlation = float(np.corrcoef(warped, target.data[within])[0, 1])
    return Anatomy(head, brain, part.with_data(tissues), warp, fit, correlation)


def classify(values: Floats, priors: Floats) -> Floats:
    """Return each voxel's class probabilities (classes, n), by a mixture of Gaussians.

    The template's probabilities are the priors (Ashburner and Friston 1997), with a floor, so
    that tissue can be found where the template has none.
    """
    priors = priors + 0.05
    posterior = priors**2 / np.sum(priors**2, axis=0)
    for _ in range(10):
        weights = posterior / posterior.sum(1, keepdims=True)
        squares = (values - (weights @ values)[:, None]) ** 2
        variance = np.sum(weights * squares, axis=1, keepdims=True) + 1e-4 * values.var()
        log_density = -squares / (2 * variance) - np.log(variance) / 2
        posterior = priors * np.exp(log_density - log_density.max(0))
        posterior /= posterior.sum(0)
    return np.asarray(posterior)


def _box_around(inner: Grid, matrix: Floats, grid: Grid) -> tuple[slice, ...]:
    """Return the part of a grid that holds another one, once the matrix has moved it."""
    corners = np.indices((2, 2, 2)).reshape(3, -1) * np.array(inner.shape)[:, None]
    index = transform(np.linalg.inv(grid.affine) @ matrix @ inner.affine, corners.astype(float))
    first, last = np.maximum([index.min(1), index.max(1) + 1], 0).astype(int)
    return tuple(slice(*ends) for ends in zip(first, last, strict=True))


def _affine_to_template(head: Volume, scratch: Path | None) -> restarts.Fit:
    target = template.t1w(WARP_MM)
    inside = template.brain(WARP_MM).data > 0.5
    core, with_rim = (grown(inside, target.grid.voxel_mm, by_mm) for by_mm in (-4, 4))
    points = target.grid.points()
    guess = restarts.shift(_brain_centre_mm(head) - target.centre_mm())

    def starts() -> Iterator[Floats]:
        yield register(target, inside, head, guess, 6, (12, 8))
        yield from _allineate(head, guess, scratch)
        for start in restarts.turned(guess, _brain_centre_mm(head)):
            yield register(target, inside, head, start, 6, (12, 8))

    return restarts.best_fit(
        starts(),
        lambda start: register(target, with_rim, head, start, 12, (8, 4)),
        lambda matrix: restarts.agreement(target, head.at(transform(matrix, points)), core),
        GOOD_AFFINE,
    )


def _brain_centre_mm(head: Volume) -> Floats:
    """Guess from the crown downwards, since an image may hold any length of neck."""
    coarse = head.coarsened(OUTLINE_FWHM_MM)
    points = transform(coarse.affine, np.array(np.nonzero(foreground(coarse))))
    crown = np.percentile(points[2], 99.8)
    upper = points[:, points[2] > crown - CROWN_TO_CENTRE_MM]
    return np.array([*upper[:2].mean(1), crown - CROWN_TO_CENTRE_MM])


def _allineate(head: Volume, guess: Floats, scratch: Path | None) -> Iterator[Floats]:
    """Give niimath's affine from the template to the head, unless it finds none."""
    with niimath.workspace(scratch) as folder:
        Volume(head.data, np.linalg.inv(guess) @ head.affine).image().to_filename(folder / "in.nii")
        template.t1w(WARP_MM).image().to_filename(folder / "mni.nii")
        template.brain(WARP_MM).image().to_filename(folder / "brain.nii")
        options = ("-weight", "brain.nii", "-savemat", "fit.json", "-final", "NN")
        try:
            niimath.run(
                folder, "in.nii", "-robustfov", "-allineate", "mni.nii", *options, "out.nii"
            )
        except RuntimeError:
            return
        matrix = np.array(json.loads((folder / "fit.json").read_text())["fixed_to_moving"])
    yield guess @ matrix

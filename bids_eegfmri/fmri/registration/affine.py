"""Rigid and affine registration by normalised mutual information (Studholme et al. 1999).

The cost is taken over a fixed sample of voxels and has an analytic gradient, so that a fit takes
about a second and several starts are affordable. niimath and dipy need a minute for the same.
"""

from collections.abc import Sequence

import numpy as np
from scipy import optimize
from scipy.spatial.transform import Rotation

from bids_eegfmri.arrays import Floats, Ints, Mask
from bids_eegfmri.fmri.volume import Volume, transform

BINS = 32
COARSE_SAMPLES, SAMPLES = 10_000, 30_000
RADIUS_MM = 60.0  # Turns angles and stretches into millimetres, so that all steps are alike.
STRETCH_MM = 0.3 * RADIUS_MM  # No head differs from the template by more than 30%.


def matrix_from(parameters: Floats, centre_mm: Floats) -> Floats:
    """Build a matrix from shifts (mm), turns about x, y, z (rad), and stretches and shears if any.

    The turn about x comes first, and each follows the right-hand rule about the centre.
    """
    linear = Rotation.from_euler("xyz", parameters[3:6]).as_matrix()
    if len(parameters) == 12:
        shape = np.diag(1 + parameters[6:9])
        shape[np.triu_indices(3, 1)] = parameters[9:]
        linear = shape @ linear
    matrix = np.eye(4)
    matrix[:3, :3] = linear
    matrix[:3, 3] = parameters[:3] + centre_mm - linear @ centre_mm
    return matrix


def register(
    fixed: Volume,
    mask: Mask,
    moving: Volume,
    start: Floats,
    dof: int,
    fwhm_mm: Sequence[float],
    samples: int = SAMPLES,
) -> Floats:
    """Return the matrix that takes the fixed image's world to the moving image's.

    The voxels of ``mask`` are compared, after smoothing both images by each width in turn.
    ``dof`` is 6 (rigid) or 12 (affine). ``samples`` points are compared at the last width.
    """
    index = np.argwhere(mask).T
    # Points off the lattice keep interpolation from favouring shifts by whole voxels.
    rng = np.random.default_rng(0)
    chosen = np.sort(rng.choice(index.shape[1], samples))
    jittered = index[:, chosen] + rng.uniform(-0.5, 0.5, (3, samples))
    points = transform(fixed.affine, np.clip(jittered.T, 0, np.array(mask.shape) - 1).T)
    matrix = start
    for level, width in enumerate(fwhm_mm, 1):
        some = points if level == len(fwhm_mm) else points[:, :: samples // COARSE_SAMPLES]
        matrix = _fit(some, fixed.smoothed(width).at(some), moving.coarsened(width), matrix, dof)
    return matrix


def _fit(points: Floats, values: Floats, moving: Volume, start: Floats, dof: int) -> Floats:
    rows = np.minimum(_scaled(values) * BINS, BINS - 1).astype(int)
    image = np.pad(_scaled(moving.data), 1, mode="edge").astype(np.float32, order="C")
    to_index = np.linalg.inv(moving.affine)
    to_index[:3, 3] += 1
    homogeneous = np.vstack([points, np.ones(points.shape[1])])
    centre = transform(start, points.mean(1))
    units = np.array([1.0] * 3 + [1 / RADIUS_MM] * (dof - 3))

    def to_voxels(x: Floats) -> Floats:
        return np.asarray(to_index @ matrix_from(x * units, centre) @ start)[:3]

    def cost(x: Floats) -> tuple[float, Floats]:
        matrix = to_voxels(x)
        sampled, slope = _interpolate(image, matrix @ homogeneous)
        information, by_value = _mutual_information(rows, sampled)
        by_entry = (slope * by_value) @ homogeneous.T
        changes = [(to_voxels(x + 1e-4 * axis) - matrix) / 1e-4 for axis in np.eye(dof)]
        # The factor brings the first step to about a millimetre.
        return -100 * information, -100 * np.array([np.sum(by_entry * c) for c in changes])

    bounds = [(None, None)] * 6 + [(-STRETCH_MM, STRETCH_MM)] * (dof - 6)
    options = {"maxfun": 80, "ftol": 1e-7}
    found = optimize.minimize(cost, np.zeros(dof), jac=True, bounds=bounds, options=options)
    return matrix_from(found.x * units, centre) @ start


def _scaled(values: Floats) -> Floats:
    low, high = values.min(), np.percentile(values[values >= values.mean()], 99.5)
    return np.asarray(np.clip((values - low) / max(high - low, 1e-12), 0, 1))


def _interpolate(image: Floats, index: Floats) -> tuple[Floats, Floats]:
    """Return trilinear values at voxel coordinates (3, n), and their exact gradient (3, n)."""
    index = np.clip(index, 0, np.array(image.shape)[:, None] - 1.001)
    corner = index.astype(int)
    x, y, z = (index - corner).astype(np.float32)
    offsets = np.ravel_multi_index(tuple(np.indices((2, 2, 2))), image.shape)
    cube = image.ravel()[np.ravel_multi_index(tuple(corner), image.shape) + offsets[..., None]]

    def between(pair: Floats, share: Floats) -> Floats:
        return np.asarray(pair[0] + share * (pair[1] - pair[0]))

    face = between(cube, x)
    edge = between(face, y)
    slope = [between(between(cube[1] - cube[0], y), z), between(face[1] - face[0], z)]
    return between(edge, z), np.stack([*slope, edge[1] - edge[0]])


def _mutual_information(rows: Ints, values: Floats) -> tuple[float, Floats]:
    """Return (H(a) + H(b)) / H(a, b), and its derivative by each value (0 to 1) of b.

    Each value is spread over three bins by a quadratic B-spline, which makes the cost smooth.
    """
    position = 1 + values * (BINS - 3)
    column = np.round(position).astype(int)
    f = position - column
    weights = np.stack([0.5 * (0.5 - f) ** 2, 0.75 - f**2, 0.5 * (0.5 + f) ** 2])
    slopes = np.stack([f - 0.5, -2 * f, f + 0.5]) * (BINS - 3) / len(values)
    cells = rows * BINS + column + np.array([[-1], [0], [1]])
    counts = np.bincount(cells.ravel(), weights.ravel(), BINS**2).reshape(BINS, BINS)
    joint = counts / len(values) + 1e-12
    h_a, h_b, h_ab = (-np.sum(p * np.log(p)) for p in (joint.sum(1), joint.sum(0), joint))
    information = (h_a + h_b) / h_ab
    by_cell = (information * np.log(joint) - np.log(joint.sum(0))) / h_ab
    return float(information), np.sum(by_cell.ravel()[cells] * slopes, axis=0)

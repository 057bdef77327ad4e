"""A map in MNI space, seen through the template's brain from three sides."""

from functools import cache

import numpy as np
from matplotlib.figure import Figure

from bids_eegfmri.arrays import Floats
from bids_eegfmri.fmri.anatomy import template
from bids_eegfmri.fmri.volume import Volume, transform
from bids_eegfmri.report.slices import Plane, side_by_side

VOXEL_MM = 2.0
VIEWS = {1: "From behind", 0: "From the side", 2: "From above"}


def glass_brain(volume: Volume, top: float) -> Figure:
    """Show the value of the largest size along each line of sight."""
    grid = template.grid(VOXEL_MM)
    places = [grid.affine[n, 3] + VOXEL_MM * np.arange(size) for n, size in enumerate(grid.shape)]
    sides = [[mm for axis, mm in enumerate(places) if axis != view] for view in VIEWS]
    figure, row = side_by_side([len(across) for across, _ in sides], len(places[1]), list(VIEWS))
    values = volume.at(grid.points(), order=0)
    # Of a finer map, sampling would miss the peak of a small cluster.
    index = np.argwhere(volume.data).T
    index = index[:, np.argsort(np.abs(volume.data[*index]))]
    nearest = np.round(transform(np.linalg.inv(grid.affine) @ volume.affine, index)).astype(int)
    values[*nearest.T.clip(0, np.array(grid.shape) - 1).T] = volume.data[*index]
    for axes, (view, title), (across, up) in zip(row, VIEWS.items(), sides, strict=True):
        plane, depth = Plane(axes, (view, 0), across, up), _depth(view)
        plane.show(depth.T, cmap="gray_r", vmin=0, vmax=4 * depth.max(), interpolation="bilinear")
        axes.contour(across, up, depth.T, [0.01], colors="#555555", linewidths=0.8)
        highest, lowest = values.max(view), values.min(view)
        seen = np.ma.masked_equal(np.where(highest >= -lowest, highest, lowest).T, 0)
        plane.show(seen, cmap="RdBu_r", vmin=-top, vmax=top, interpolation="nearest")
        axes.set(title=title, ylim=up.mean() + np.array([-0.5, 0.5]) * np.ptp(places[1]))
        for text in axes.texts:
            text.set_color("black")
    return figure


@cache
def _depth(view: int) -> Floats:
    """How much cortex lies along each line of sight, which shows the lobes and the fissures."""
    brain = template.brain(VOXEL_MM)
    return np.asarray(template.tissues(VOXEL_MM)[1].mean(view) * (brain.data.max(view) > 0.5))

"""Drawing slices of volumes on any grids, in millimetres and with left on the left."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from bids_eegfmri.arrays import Floats
from bids_eegfmri.fmri.volume import Volume, transform
from bids_eegfmri.report.blocks import DPI, WIDTH_IN

STEP_MM = 1.5
EDGE_IN, GAP_IN = 0.05, 0.08
SIDE = {"color": "white", "weight": "bold", "ha": "center"}
Cut = tuple[int, float]
"""An axis, and the place on it."""


@dataclass(frozen=True)
class Plane:
    axes: Any
    cut: Cut
    across_mm: Floats
    up_mm: Floats

    def sample(self, volume: Volume, order: int = 1) -> Floats:
        points = list(np.meshgrid(self.across_mm, self.up_mm))
        points.insert(self.cut[0], np.full(points[0].shape, self.cut[1]))
        values = volume.at(np.stack(points).reshape(3, -1), order=order)
        return np.asarray(values, float).reshape(points[0].shape)

    def show(self, data: Floats, **style: Any) -> Any:
        extent = (*self.across_mm[[0, -1]], *self.up_mm[[0, -1]])
        return self.axes.imshow(data, origin="lower", extent=extent, **style)

    def overlay(self, volume: Volume, **style: Any) -> Any:
        """Colour the voxels that are not 0."""
        return self.show(
            np.ma.masked_equal(self.sample(volume, 0), 0), interpolation="nearest", **style
        )

    def outline(self, mask: Volume, colour: str) -> None:
        data = self.sample(mask.with_data(mask.data))
        if data.min() < 0.5 < data.max():
            self.axes.contour(
                self.across_mm, self.up_mm, data, [0.5], colors=colour, linewidths=0.8
            )

    def mark(self, place_mm: Sequence[float], **style: Any) -> None:
        self.axes.plot(*np.delete(place_mm, self.cut[0]), scalex=False, scaley=False, **style)


def bounds_mm(volume: Volume) -> Floats:
    """Return (3, 2): the box around the voxels that are not 0."""
    filled = volume.data != 0 if volume.data.any() else volume.data == 0
    filled[..., 1:-1] &= ~(filled[..., 2:] & filled[..., :-2])  # the ends of each line are enough
    found = np.argwhere(filled)
    places = transform(volume.affine, found.T)
    return np.stack([places.min(axis=1), places.max(axis=1)], axis=1)


def survey(box_mm: Floats) -> list[Cut]:
    """Choose cuts that show a whole brain, or the one plane of a single slice."""
    sizes = np.ptp(box_mm, axis=1)
    if sizes.min() < 1:
        return [(int(sizes.argmin()), float(box_mm[sizes.argmin(), 0]))]
    shares = ((0, 0.42), (1, 0.5), (2, 0.35), (2, 0.55), (2, 0.75))
    return [(axis, float(box_mm[axis, 0] + share * sizes[axis])) for axis, share in shares]


def planes(
    background: Volume, box_mm: Floats, cuts: Sequence[Cut], margin_mm: float = 8
) -> tuple[Figure, list[Plane]]:
    """Draw the background in a row of cuts, and return them for more to be drawn on."""
    grids = [np.arange(low - margin_mm, high + margin_mm, STEP_MM) for low, high in box_mm]
    sides = [[grid for axis, grid in enumerate(grids) if axis != cut[0]] for cut in cuts]
    widths = [len(across) for across, _ in sides]
    tallest = max(len(up) for _, up in sides)
    # One height for all cuts, so that they share a scale and their titles a line.
    steps_mm = (np.arange(tallest) - (tallest - 1) / 2) * STEP_MM
    sides = [[across, up.mean() + steps_mm] for across, up in sides]
    figure, row = side_by_side(widths, tallest, [axis for axis, _ in cuts])
    some = background.data[::2, ::2, ::2] if background.data.size > 2**21 else background.data
    positive = some[some > 0]
    brightest = np.percentile(positive, 99) if positive.size else 1
    made = []
    for axes, cut, (across, up) in zip(row, cuts, sides, strict=True):
        made.append(plane := Plane(axes, cut, across, up))
        plane.show(plane.sample(background), cmap="gray", vmin=0, vmax=brightest)
        axes.set_title(f"{'xyz'[cut[0]]} = {round(cut[1])} mm{_hemisphere(cut, box_mm)}")
    return figure, made


def side_by_side(
    widths: Sequence[int], height: int, normals: Sequence[int]
) -> tuple[Figure, list[Any]]:
    """Return bare axes at one scale, with their sides named. Their places need no layout engine."""
    inches = min((WIDTH_IN - 2 * EDGE_IN - GAP_IN * len(widths)) / sum(widths), 2.4 / height)
    figure, row = Figure((WIDTH_IN, inches * height + 0.35), DPI), []
    left = (WIDTH_IN - inches * sum(widths) - GAP_IN * (len(widths) - 1)) / 2
    for width, normal in zip(widths, normals, strict=True):
        box = np.array([[left, 0.07], [inches * width, inches * height]]) / figure.get_size_inches()
        row.append(axes := figure.add_axes(box.ravel()))
        axes.set_axis_off()
        for side, place in zip("LR" if normal else "PA", (0.06, 0.94), strict=True):
            axes.text(place, 0.04, side, transform=axes.transAxes, **SIDE)
        left += inches * width + GAP_IN
    return figure, row


def _hemisphere(cut: Cut, box_mm: Floats) -> str:
    """A sagittal cut shows no side, and in a participant's own space the midline is not at 0."""
    away_mm = cut[1] - box_mm[0].mean()
    return "" if cut[0] or abs(away_mm) < 8 else ", left" if away_mm < 0 else ", right"

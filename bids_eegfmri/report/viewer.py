"""Data for the interactive viewer, which is the NiiVue that nilearn ships."""

import base64
import gzip
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib import resources

import nibabel as nib
import numpy as np

from bids_eegfmri.derivatives.folder import Output
from bids_eegfmri.entities import is_adult_mni
from bids_eegfmri.fmri.anatomy import atlas
from bids_eegfmri.fmri.volume import Volume, finite

MOST_MAPS = 24  # about 100 kB each


@dataclass(frozen=True)
class Viewer:
    backgrounds: dict[str, str]
    maps: list[dict[str, object]]
    left_out: int
    atlases: list[dict[str, object]]


def library() -> str:
    return resources.files("nilearn").joinpath("_assets/js/niivue.umd.js").read_text("utf-8")


def viewer_of(
    maps: Mapping[str, tuple[Output, Output | Volume]], atlases: Sequence[Output]
) -> Viewer | None:
    """Take z maps by title, each with the image that it lies on, and the atlases that name them."""
    regions: list[dict[str, object]] = []
    of_task: dict[str | None, int] = {}
    for output in atlases:
        if (packed := _regions(output)) not in regions:
            regions.append(packed)
        of_task[output.entities.get("task")] = regions.index(packed)
    backgrounds: dict[str, str] = {}
    shown: list[dict[str, object]] = []
    for title, (output, below) in list(maps.items())[:MOST_MAPS]:
        key = below.path.name if isinstance(below, Output) else "template"
        if key not in backgrounds:
            backgrounds[key] = _packed(load(below) if isinstance(below, Output) else below)
        z = load(output)
        top = float(np.abs(z.data).max())
        voxel = np.unravel_index(np.abs(z.data).argmax(), z.data.shape)
        peak = nib.affines.apply_affine(z.affine, voxel).tolist()
        own = of_task.get(output.entities.get("task"), of_task.get(None))
        shown.append(
            {"title": title, "background": key, "image": _packed(z), "top": top, "peak": peak}
            | {"atlas": own if is_adult_mni(output.entities.get("space")) else None}
        )
    return Viewer(backgrounds, shown, len(maps) - len(shown), regions) if shown else None


def load(output: Output) -> Volume:
    volume = Volume.load(output.path)
    return volume.with_data(finite(volume.data))


def _regions(output: Output) -> dict[str, object]:
    """Pack the labels as runs of equal values, in C order, which a script can unpack alone."""
    image = nib.load(output.path)
    labels = np.asarray(image.dataobj).ravel()
    starts = np.append(0, np.flatnonzero(np.diff(labels)) + 1)
    runs = np.stack([labels[starts], np.diff(starts, append=len(labels))]).astype("<i4")
    return {
        "runs": base64.b64encode(gzip.compress(runs.tobytes(), 6, mtime=0)).decode(),
        "shape": image.shape,
        "affine": image.affine.tolist(),
        "inverse": np.linalg.inv(image.affine).tolist(),
        "names": output.sidecar().get("Labels", {}),
        "farthest": atlas.FARTHEST_MM,
    }


def _packed(volume: Volume) -> str:
    """Round to 255 levels, which is all that a screen shows, and compress."""
    step = float(np.abs(volume.data).max()) / 127 or 1.0
    image = nib.Nifti1Image(np.round(volume.data / step).astype(np.int16), volume.affine)
    image.header.set_slope_inter(step, 0)
    return base64.b64encode(gzip.compress(image.to_bytes(), 4, mtime=0)).decode()

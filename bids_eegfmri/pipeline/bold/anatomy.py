"""The step that prepares a participant's T1w."""

from typing import Any

import nibabel as nib
import numpy as np

from bids_eegfmri.dataset import DataFile, read_image
from bids_eegfmri.derivatives.names import SPACE
from bids_eegfmri.engine.plan import Context
from bids_eegfmri.entities import in_space
from bids_eegfmri.errors import InputError, naming
from bids_eegfmri.fmri.anatomy import template
from bids_eegfmri.fmri.anatomy.t1w import ITERATIONS, SYN_MM, WARP_MM, Anatomy, prepare
from bids_eegfmri.fmri.volume import Volume
from bids_eegfmri.pipeline.bold.images import oriented

METHOD = (
    "The T1w was corrected for bias (N4), registered to the MNI152NLin2009aSym template by an "
    "affine and SyN (built on DIPY's routines), masked with the template's brain, and divided into "
    "three tissues by a mixture of Gaussians."
)


def prepare_anatomy(ctx: Context, *, t1w: DataFile, others: int) -> Anatomy:
    image = nib.squeeze_image(read_image(t1w))
    if image.ndim != 3:
        raise InputError(f"{t1w.path.name} has the shape {image.shape}: it is not one volume.")
    volume = oriented(t1w, image)
    with naming(t1w.path):
        found = prepare(volume, ctx.folder)
    ctx.describe(METHOD)
    if others:
        text = f"Of {others + 1} T1w images, {t1w.path.name} was used. --bids-filter-file chooses."
        ctx.inform(text)
    if found.poor:
        ctx.warn(
            f"{t1w.path.name} fits the template poorly after {found.affine_fit.starts} starts "
            f"(correlation {found.correlation:.2f}; a good fit has about 0.8). Look at the image "
            "and at its header."
        )
    _write(ctx, t1w.entities, found)
    return found


def _write(ctx: Context, entities: dict[str, str], found: Anatomy) -> None:
    sidecar: dict[str, Any] = {
        "Method": "N4; an affine and SyN to the template; a mixture of Gaussians",
        "Parameters": {"warp_mm": SYN_MM, "iterations": ITERATIONS},
    }
    head, tissues = found.t1w, found.tissues
    classes = tissues.with_data((tissues.data.argmax(-1) + 1) * tissues.data.any(-1))
    labels = {"Labels": {"1": "CSF", "2": "grey matter", "3": "white matter"}}
    whole = np.zeros(head.grid.shape, dtype=np.float32)
    whole[found.brain] = classes.data[classes.data > 0]
    ctx.out.image("t1w", entities, head.packed_image(), **sidecar, SkullStripped=False)
    ctx.out.image("t1w_mask", entities, head.with_data(found.brain).mask_image(), **sidecar)
    ctx.out.image("tissues", entities, head.with_data(whole).mask_image(), **sidecar, **labels)

    grid = template.grid(WARP_MM)
    points, normalised = found.warp.to_head(grid.points()), in_space(entities, SPACE)
    image = Volume(head.at(points), grid.affine).image()
    ctx.out.image("t1w", normalised, image, **sidecar, SkullStripped=False)
    warped = Volume(classes.at(points, order=0), grid.affine)
    ctx.out.image("tissues", normalised, warped.mask_image(), **sidecar, **labels)

    voxel_ml = np.prod(head.grid.voxel_mm) / 1000
    quality = {
        "TemplateCorrelation": found.correlation,
        "AffineScore": found.affine_fit.score,
        "Starts": found.affine_fit.starts,
        "Poor": found.poor,
        "BrainVolumeMl": found.brain.sum() * voxel_ml,
    }
    ctx.out.json("anat_quality", entities, sidecar | quality)

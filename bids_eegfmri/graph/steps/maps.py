"""Writing a contrast's maps and tables, for one run or for several by fixed effects."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bids_eegfmri.fmri.clusters import cluster_tables
from bids_eegfmri.fmri.contrasts import Contrast
from bids_eegfmri.fmri.estimates import Estimate, NotEstimableError, estimate
from bids_eegfmri.fmri.inference import Survivors, threshold
from bids_eegfmri.fmri.volume import Volume, unmask
from bids_eegfmri.graph.plan import Context
from bids_eegfmri.graph.steps.images import in_space
from bids_eegfmri.graph.steps.model import Fitted
from bids_eegfmri.notes import Note
from bids_eegfmri.settings.fmri import InferenceSettings

# Below these, random field theory no longer holds the error rate of cluster sizes.
LEAST_FORMING_Z = 3.09
LEAST_FWHM_VOXELS = 2.0


def write_maps(
    ctx: Context,
    entities: Mapping[str, str],
    runs: Sequence[Fitted],
    contrast: Contrast,
    settings: InferenceSettings,
) -> None:
    """Write the maps and cluster tables of one run, or of several by fixed effects.

    Raises ``NotEstimableError``, before anything is written, where the runs cannot estimate it.
    """
    write_estimate(ctx, entities, runs, contrast, estimate_from(runs, contrast), settings)


def estimate_from(runs: Sequence[Fitted], contrast: Contrast) -> Estimate:
    if len({run.model.space for run in runs}) > 1:
        raise NotEstimableError("the runs are not in one space")
    return estimate([run.fit for run in runs], contrast)


def write_estimate(
    ctx: Context,
    entities: Mapping[str, str],
    runs: Sequence[Fitted],
    contrast: Contrast,
    found: Estimate,
    settings: InferenceSettings,
) -> None:
    model, survivors = runs[0].model, threshold(found, settings)
    names = {**in_space(entities, model.space), "contrast": contrast.label}
    sidecar: dict[str, Any] = {
        "Method": "prewhitened least squares" + ("; fixed effects" if len(runs) > 1 else ""),
        "Parameters": model.settings,
        "Contrast": contrast.expression,
        "Weights": contrast.rows,
        "Test": "F" if found.effect is None else "t",
        "DegreesOfFreedom": round(found.dof, 1),
        "Runs": [runs[index].model.bold.name for index in found.runs],
        "SmoothnessFWHM": survivors.fwhm_mm.round(2),
        "Resels": survivors.resels.round(2),
        "Threshold": settings.model_dump() | {"z": survivors.height_z},
    }
    z, affine = unmask(found.z, found.mask), found.grid.affine
    ctx.out.image("statmap", names | {"stat": "z"}, Volume(z, affine).image(), **sidecar)
    for stat, values, units in (("effect", found.effect, "%"), ("variance", found.variance, "%^2")):
        if values is not None:
            image = Volume(unmask(values, found.mask), affine).image()
            ctx.out.image("statmap", names | {"stat": stat}, image, **sidecar, Units=units)
    kept = Volume(np.where(survivors.labels > 0, z, 0), affine)
    ctx.out.image("thresholded", names | {"stat": "z"}, kept.image(), **sidecar)
    in_mni = (model.space or "").startswith("MNI")
    clusters, peaks = cluster_tables(z, survivors.labels, affine, survivors.p_fwe, in_mni)
    ctx.out.table("clusters", names, clusters, **sidecar)
    ctx.out.table("cluster_peaks", names, peaks, **sidecar)

    ctx.notes.extend([_model_method(runs[0]), _threshold_method(settings)])
    ctx.notes.extend(_doubts(found, survivors, settings))
    if len(runs) > 1:
        text = "Runs were combined by fixed effects, each weighted by its precision."
        ctx.notes.append(Note("method", text))
    if len(found.runs) < len(runs):
        text = f"Only {len(found.runs)} of {len(runs)} runs can estimate {contrast.label}."
        ctx.notes.append(Note("info", text))


def _model_method(run: Fitted) -> Note:
    glm = run.model.settings
    response = {
        "spm": "convolved with SPM's response",
        "glover": "convolved with Glover's response",
        "boxcar": f"delayed by {glm.boxcar_delay_s:g} s",
    }[glm.hrf] + {
        "none": "",
        "time": " and its time derivative",
        "time-dispersion": " and its time and dispersion derivatives",
    }[glm.hrf_derivatives]
    smoothing = f"smoothed ({glm.smoothing_mm:g} mm FWHM) and " if glm.smoothing_mm else ""
    drift = f"cosines below {glm.high_pass_hz:.2g} Hz" if glm.high_pass_hz else "no drift"
    noise = f"AR({run.ar_order})" if run.ar_order else "white"
    return Note(
        "method",
        f"BOLD data were {smoothing}scaled to percent change. The linear model held regressors "
        f"{response}, confounds ({', '.join(glm.confounds) or 'none'}) and {drift}, with {noise} "
        "noise.",
    )


def _threshold_method(settings: InferenceSettings) -> Note:
    rate = f"{settings.alpha:g} for both signs together"
    text = {
        "cluster": f"Clusters formed at |z| > {settings.z:g} were kept by their extent, at a "
        f"family-wise error rate of {rate} (random field theory).",
        "voxel": f"Voxels were kept at a family-wise error rate of {rate} (random field theory).",
        "fdr": f"Voxels were kept at a false discovery rate of {rate}.",
        "fixed": f"Maps were thresholded at |z| > {settings.z:g}, without correction.",
    }[settings.method]
    if settings.min_size_mm3:
        text += f" Clusters under {settings.min_size_mm3:g} mm³ were dropped."
    return Note("method", text)


def _doubts(found: Estimate, survivors: Survivors, settings: InferenceSettings) -> list[Note]:
    if settings.method != "cluster":
        return []
    notes = []
    if settings.z < LEAST_FORMING_Z:
        text = f"With inference.z under {LEAST_FORMING_Z}, the p values of clusters are too small."
        notes.append(Note("warning", text))
    widths = (survivors.fwhm_mm / found.grid.voxel_mm)[survivors.fwhm_mm > 0]
    if widths.size and widths.mean() < LEAST_FWHM_VOXELS:
        text = (
            "The noise is smooth over less than two voxels, so the p values of clusters are "
            "approximate. Raise glm.smoothing_mm, or set inference.method to voxel."
        )
        notes.append(Note("info", text))
    return notes

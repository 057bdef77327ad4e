"""Nuisance time courses, with fMRIPrep's names and units. Series have the shape (time, voxels)."""

import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import linalg

from bids_eegfmri import parallel
from bids_eegfmri.arrays import Floats, Mask
from bids_eegfmri.errors import InputError
from bids_eegfmri.fmri import storage
from bids_eegfmri.fmri.preprocessing.motion import HEAD_RADIUS_MM
from bids_eegfmri.notes import Note

MOTION = ("trans_x", "trans_y", "trans_z", "rot_x", "rot_y", "rot_z")
EXPANSIONS = ("", "_derivative1", "_power2", "_derivative1_power2")
# fMRIPrep's defaults
OUTLIER_FD_MM = 0.5
OUTLIER_STD_DVARS = 1.5
HIGH_PASS_HZ = 1 / 128
COMPONENTS = 6
MOST_VARIABLE = 0.02  # share of the voxels, for temporal CompCor
COMPCOR_MASKS = {"a": "combined", "c": "CSF", "w": "WM", "t": "most variable voxels"}

GROUPS = {
    "motion": "^(trans|rot)_[xyz]$",
    "motion24": "^(trans|rot)_[xyz](_derivative1)?(_power2)?$",
    "outliers": r"^motion_outlier\d+$",
    "acompcor": "^a_comp_cor_0[0-5]$",
    "cardiac": r"^(cardiac_(cos|sin)_\d|heart_rate_response)$",
}


def cosines(times_s: Floats, high_pass_hz: float) -> Floats:
    """Return the discrete cosines (time, n) that are slower than a frequency."""
    step_s = (times_s[-1] - times_s[0]) / (len(times_s) - 1)
    span_s = step_s * len(times_s)
    orders = np.arange(1, min(int(2 * span_s * high_pass_hz), len(times_s) - 1) + 1)
    phase = np.pi * (times_s - times_s[0] + step_s / 2) / span_s
    return np.asarray(np.sqrt(2 / len(times_s)) * np.cos(np.outer(phase, orders)))


def framewise_displacement(motion: Floats) -> Floats:
    """Return Power's (2012) sum of steps in millimetres, NaN for the first volume."""
    steps = np.abs(np.diff(motion, axis=0, prepend=np.nan))
    return np.asarray(steps @ np.repeat([1, HEAD_RADIUS_MM], 3))


def dvars(series: Floats, unsteady: int) -> tuple[Floats, Floats]:
    """Return DVARS for a median intensity of 1000, and standardised as by Nichols (2017)."""
    steady = series[unsteady:, :: 1 + series.shape[1] // 20_000]
    centred = steady - steady.mean(0)
    lag_1 = np.sum(centred[1:] * centred[:-1], 0) / np.maximum(np.sum(centred**2, 0), 1e-12)
    spread = np.diff(np.percentile(steady, [25, 75], axis=0), axis=0)[0] / 1.349
    expected = np.mean(np.sqrt(2 * (1 - lag_1)) * spread)
    changes = [np.mean((b - a) ** 2) for a, b in pairwise(series)]
    raw = np.sqrt([np.nan, *changes])
    return raw * 1000 / np.median(steady), raw / max(expected, 1e-12)


def compcor(series: Floats, drift: Floats) -> Floats:
    """Return the first principal time courses of high-passed voxels (Behzadi et al. 2007)."""
    residual = _without(series, drift)
    residual /= np.maximum(residual.std(0), 1e-12)
    largest = max(0, len(residual) - COMPONENTS), len(residual) - 1
    vectors = linalg.eigh(residual @ residual.T, subset_by_index=largest)[1][:, ::-1]
    return np.asarray(vectors[:, : min(COMPONENTS, series.shape[1])])


def tsnr(series: Floats, times_s: Floats) -> Floats:
    """Return each voxel's mean over its standard deviation about a quadratic trend."""
    trend = np.vander((times_s - times_s.mean()) / np.ptp(times_s), 3)[:, :2]
    spread = _spread(series, trend, ddof=3)
    return np.asarray(series.mean(0) / np.where(spread > 0, spread, np.inf))


def table(
    series: Floats, times_s: Floats, motion: Floats, unsteady: int, tissues: Mapping[str, Mask]
) -> pd.DataFrame:
    """Return one row per volume. ``tissues`` may mark the voxels of csf and white_matter."""
    tissues = {name: voxels for name, voxels in tissues.items() if voxels.any()}
    signals = {"global_signal": series.mean(1, dtype=float)}
    signals |= {name: series[:, voxels].mean(1, dtype=float) for name, voxels in tissues.items()}
    columns: dict[str, Floats] = {}
    for name, values in (signals | dict(zip(MOTION, motion.T, strict=True))).items():
        change = np.diff(values, prepend=np.nan)
        expanded = (values, change, values**2, change**2)
        columns |= {name + end: v for end, v in zip(EXPANSIONS, expanded, strict=True)}
    columns["dvars"], columns["std_dvars"] = dvars(series, unsteady)
    columns["framewise_displacement"] = framewise_displacement(motion)

    drift = cosines(times_s[unsteady:], HIGH_PASS_HZ)
    steady = series[unsteady:]
    masks = {"t": _most_variable(steady, drift)}
    if tissues:
        masks["a"] = np.logical_or.reduce(list(tissues.values()))
        masks |= {name[0]: voxels for name, voxels in tissues.items()}
    found = parallel.each(lambda mask: compcor(steady.compress(mask, 1), drift), masks.values())
    sets = {"cosine": drift} | {f"{k}_comp_cor_": v for k, v in zip(masks, found, strict=True)}
    for prefix, courses in sets.items():
        padded = np.pad(courses, ((unsteady, 0), (0, 0)))
        columns |= {f"{prefix}{index:02d}": course for index, course in enumerate(padded.T)}

    volumes = np.arange(len(series))
    moved = columns["framewise_displacement"] > OUTLIER_FD_MM
    jumped = columns["std_dvars"] > OUTLIER_STD_DVARS
    # The step from the last unsteady volume says nothing of the first steady one.
    columns |= spikes("motion_outlier", (moved | jumped) & (volumes > unsteady))
    return pd.DataFrame(columns | spikes("non_steady_state_outlier", volumes < unsteady))


def compcor_fields(columns: Iterable[str]) -> dict[str, dict[str, str | bool]]:
    """Describe the components as fMRIPrep's sidecar does. nilearn chooses them by these fields."""
    return {
        name: {
            "Method": "tCompCor" if name[0] == "t" else "aCompCor",
            "Mask": COMPCOR_MASKS[name[0]],
            "Retained": True,
        }
        for name in columns
        if re.fullmatch(r"[acwt]_comp_cor_\d+", name)
    }


def spikes(prefix: str, flagged: Mask) -> dict[str, Floats]:
    """Return one column per flagged volume, which takes that volume out of a model."""
    volumes = np.arange(len(flagged))
    return {f"{prefix}{n:02d}": 1.0 * (volumes == at) for n, at in enumerate(volumes[flagged])}


def choose(confounds: pd.DataFrame, wanted: Sequence[str]) -> tuple[pd.DataFrame, list[Note]]:
    """Return the columns that the names and groups stand for, with gaps filled by their means."""
    names: list[str] = []
    notes = []
    for name in wanted:
        if name in GROUPS:
            found = list(confounds.filter(regex=GROUPS[name]))
            if not found and name != "outliers":
                text = f'This run has no "{name}" confounds, so its model goes without them.'
                notes.append(Note("warning", text))
            names += found
        elif name in confounds:
            names.append(name)
        else:
            raise InputError(
                f'glm.confounds names "{name}", which is neither a column of the confounds table '
                f"nor one of {', '.join(GROUPS)}."
            )
    chosen = confounds[list(dict.fromkeys(names))].astype(float)
    return chosen.fillna(chosen.mean()).fillna(0.0), notes


def _most_variable(series: Floats, drift: Floats) -> Mask:
    spread = _spread(series, drift, ddof=0)
    return np.asarray(spread >= np.quantile(spread, 1 - MOST_VARIABLE))


def _spread(series: Floats, courses: Floats, ddof: int) -> Floats:
    parts = np.array_split(series, 1 + 3 * series.size // storage.PIECE_VALUES, axis=1)
    return np.concatenate(parallel.each(lambda x: _without(x, courses).std(0, ddof=ddof), parts))


def _without(series: Floats, courses: Floats) -> Floats:
    """Remove the mean and the given time courses from each voxel."""
    centred = series - series.mean(0)
    basis = linalg.orth(np.column_stack([courses, np.ones(len(series))])).astype(series.dtype)
    centred -= basis @ (basis.T @ centred)
    return np.asarray(centred)

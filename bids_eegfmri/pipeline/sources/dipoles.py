"""Seeding dipoles from the fMRI maps, and writing their places and courses."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import spatial

from bids_eegfmri import events
from bids_eegfmri.arrays import Floats
from bids_eegfmri.engine.plan import Context
from bids_eegfmri.errors import InputError
from bids_eegfmri.fmri.anatomy.atlas import Atlas, with_regions
from bids_eegfmri.fmri.inference.clusters import MNI_TO_TALAIRACH
from bids_eegfmri.fmri.volume import Volume, transform
from bids_eegfmri.notes import Note
from bids_eegfmri.pipeline.bold.task import Tested
from bids_eegfmri.pipeline.sources.concordance import Located, Source, contrast_for, mni_maps
from bids_eegfmri.settings.sources import DipoleSettings, SourcesSettings
from bids_eegfmri.sources.activations import Seeds, seeds_of
from bids_eegfmri.sources.dipoles import SEED_SD_MM, Dipoles, fit_dipoles
from bids_eegfmri.sources.measurement import Measurement

POOR_FIT = 0.8
MERGED_MM = 10.0
FAR_MM = 40.0  # Beyond the errors of both methods together.


def write_dipoles(
    ctx: Context,
    entities: Mapping[str, str],
    measured: Measurement,
    windows: Mapping[str, slice],
    fmri: Tested | None,
    settings: SourcesSettings,
    atlas: Atlas,
    sidecar: Mapping[str, Any],
) -> Located | None:
    options, labels = settings.dipoles, events.labels(windows)
    sources, tables, courses = [], [], []
    for name, samples in windows.items():
        contrast, seeds = _seeds(ctx, name, labels[name], fmri, settings)
        if options.hold and not seeds:
            continue
        count = len(seeds.clusters) if seeds else 1
        measured.require(3 * count + 1, f"the moments of {count} dipole{'s' * (count > 1)}")
        pairs = seeds.facing() if seeds and options.mirror and not options.hold else []
        starts = seeds.places_mni if seeds else None
        fit = fit_dipoles(measured, name, samples, starts, hold=options.hold, pairs=pairs)
        table, course = _tables(fit, seeds, pairs, measured.times_s)
        tables.append(table.assign(condition=name, contrast=contrast if seeds else None))
        courses.append(course.assign(condition=name))
        sources.append(Source(name, labels[name], None, table[["x", "y", "z"]].to_numpy(), None))
        unknowns = 3 * count + (0 if options.hold else 3 * (count - len(pairs)))
        ctx.notes.extend(_doubts(name, fit, table, unknowns, len(measured.basis)))
        ctx.notes.append(_method(options, seeded=bool(seeds), mirrored=bool(pairs)))
    if not sources:
        return None
    described = {**sidecar, "Method": "dipoles with fixed places and free moments, least squares"}
    table = pd.concat(tables).sort_values("moment_nam", ascending=False, kind="stable")
    for kind, rows in (
        ("dipoles", with_regions(table, atlas)),
        ("dipole_courses", pd.concat(courses)),
    ):
        ordered = rows[["condition", *rows.columns.drop("condition")]]
        ctx.out.table(kind, entities, ordered.round(4), **described)
    return Located(sources, described)


def _seeds(
    ctx: Context, condition: str, label: str, fmri: Tested | None, settings: SourcesSettings
) -> tuple[str | None, Seeds | None]:
    maps = mni_maps(fmri)
    contrast = contrast_for(condition, label, maps, settings)
    if not maps:
        why = "this task has no fMRI map in MNI space"
    elif contrast is None:
        why = f"sources.contrasts does not say which of {', '.join(maps)} belongs to it"
    elif contrast not in maps:
        raise InputError(
            f"sources.contrasts names {contrast}, but the fMRI contrasts are {', '.join(maps)}."
        )
    elif seeds := seeds_of(Volume.load(maps[contrast].thresholded), settings.dipoles.count):
        return contrast, seeds
    else:
        why = f"no positive cluster survives in {contrast}"
    outcome = "no dipole was fitted" if settings.dipoles.hold else "one dipole was fitted freely"
    ctx.warn(f'"{condition}" has no seed, as {why}; {outcome}.')
    return contrast, None


def _tables(
    fit: Dipoles, seeds: Seeds | None, pairs: list[tuple[int, int]], times_s: Floats
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return one row per dipole, strongest first, and one per dipole and sample."""

    def axes(name: str, vectors: Floats) -> dict[str, Floats]:
        return {name.format(axis): row for axis, row in zip("xyz", vectors, strict=True)}

    at_peak_nam = fit.moments_nam[:, :, fit.peak]
    sizes_nam = np.linalg.norm(at_peak_nam, axis=1)
    seeds_mni = seeds.places_mni if seeds else np.full((1, 3), np.nan)
    places_mni = fit.places_mni.round(1)
    table = pd.DataFrame(
        axes("{}", places_mni.T)
        | {"dipole": np.argsort(np.argsort(-sizes_nam)) + 1, "moment_nam": sizes_nam}
        | axes("moment_{}_nam", at_peak_nam.T)
        | {
            "latency_ms": 1e3 * times_s[fit.peak],
            "variance_explained": fit.explained_in_window,
            "variance_explained_at_peak": fit.explained[fit.peak],
            "mirrored": np.isin(np.arange(len(sizes_nam)), pairs),
            "moved_mm": np.linalg.norm(fit.places_mni - seeds_mni, axis=1).round(1),
        }
        | axes("seed_{}", seeds_mni.T.round(1))
        | axes("talairach_{}", transform(MNI_TO_TALAIRACH, places_mni.T).round(1))
    ).sort_values("dipole")
    courses = [
        pd.DataFrame(
            {"dipole": number, "time_s": times_s}
            | {"moment_nam": at_peak_nam[row] / sizes_nam[row] @ fit.moments_nam[row]}
            | axes("moment_{}_nam", fit.moments_nam[row])
            | {"variance_explained": fit.explained}
        )
        for row, number in table["dipole"].items()
    ]
    return table, pd.concat(courses)


def _doubts(name: str, fit: Dipoles, table: pd.DataFrame, unknowns: int, rank: int) -> list[Note]:
    texts = []
    if fit.explained_in_window < POOR_FIT:
        texts.append(
            f'The dipoles explain only {fit.explained_in_window:.0%} of "{name}". The average is '
            "noisy, or has other sources."
        )
    if unknowns >= rank:
        texts.append(
            f'The dipoles of "{name}" have {unknowns} unknowns for {rank} independent channels, so '
            "a good fit says little of their places. Consider sources.dipoles.hold."
        )
    if (spatial.distance.pdist(fit.places_mni) < MERGED_MM).any():
        texts.append(
            f'Two dipoles of "{name}" lie within {MERGED_MM:g} mm, which EEG cannot tell apart. '
            "Only the sum of their moments has a meaning."
        )
    if (moved_mm := table["moved_mm"].max()) > FAR_MM:
        texts.append(
            f'A dipole of "{name}" ended {moved_mm:.0f} mm from its seed. That cluster may not be '
            "a source of this response."
        )
    return [Note("warning", text) for text in texts]


def _method(options: DipoleSettings, seeded: bool, mirrored: bool) -> Note:
    if not seeded:
        places = "started at the best point of the grid"
    elif options.hold:
        places = "were held at the strongest fMRI clusters"
    else:
        places = (
            "started at the strongest fMRI clusters, with a Gaussian prior of "
            f"{SEED_SD_MM:g} mm SD around them"
        )
    tied = ", and those on facing sides were kept mirror images" if mirrored else ""
    return Note(
        "method",
        "Dipoles with fixed places and free moments were fitted together to the average by least "
        f"squares, weighted by its noise covariance. They {places}{tied}.",
    )

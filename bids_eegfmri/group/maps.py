"""Group maps of one task: who enters each contrast, and its tests."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
import pandas as pd

from bids_eegfmri.arrays import Floats, Mask
from bids_eegfmri.derivatives.folder import Output, find
from bids_eegfmri.derivatives.names import SPACE, T1W
from bids_eegfmri.derivatives.writer import Writer
from bids_eegfmri.entities import in_space, is_adult_mni, space_of
from bids_eegfmri.events import difference_label, label
from bids_eegfmri.fmri.anatomy import atlases
from bids_eegfmri.fmri.inference.clusters import cluster_tables
from bids_eegfmri.group.cohort import Cohort, Files, split
from bids_eegfmri.group.designs import Design, designs
from bids_eegfmri.group.differences import Naming, namings
from bids_eegfmri.group.permutation import MapTest, map_test
from bids_eegfmri.group.stacks import Mix, grid_of, means, stacked
from bids_eegfmri.notes import Note
from bids_eegfmri.settings.group import GroupSettings

LEAST_COMMON = 0.7  # of the usual coverage, below which someone's mask spoils the test


@dataclass(frozen=True)
class Sample:
    """What the tests of one contrast have in common."""

    values: Path
    """A NumPy file of participants by voxels of ``mask``."""
    mask: Mask
    affine: Floats
    designs: dict[str, Design]
    """By suffix."""
    named: list[Naming]
    entities: dict[str, str]
    sidecar: dict[str, Any]
    paired: bool


def effects_of(cohort: Cohort) -> Files:
    return {
        who: [output for output in outputs if output.entities.get("space") != T1W] or outputs
        for who, outputs in cohort.files("statmap", stat="effect").items()
    }


def by_contrast(effects: Files) -> dict[str, Files]:
    return split(effects, lambda o: [] if "ReverseOf" in o.sidecar() else [o.entities["contrast"]])


def paired_suffix(settings: GroupSettings) -> str:
    return difference_label(*map(label, settings.sessions))


def designs_for(people: pd.DataFrame, settings: GroupSettings) -> Iterator[Design]:
    groups = people[settings.between].map(_level) if settings.between else None
    return designs(people[list(settings.covariates)], groups)


def write_atlas(cohort: Cohort, out: Writer) -> None:
    spaces = (o.entities.get("space") for own in effects_of(cohort).values() for o in own)
    if any(map(is_adult_mni, spaces)):
        used = atlases.load(cohort.regions)
        out.image("atlas", {"task": cohort.task, "space": SPACE}, used.image(), **used.sidecar())


def gather(cohort: Cohort, out: Writer, contrast: str, paired: bool, path: Path) -> Sample | None:
    """Write the coverage, and store the estimates at ``path``. None where nothing can be tested.

    ``paired`` takes the differences between two sessions in place of their mean.
    """
    effects = effects_of(cohort)
    present = by_contrast(effects)
    if contrast not in present:  # only excluded participants have it
        return None
    files = _comparable(cohort, present[contrast], contrast)
    named, mixes = namings(cohort, contrast, files, effects, present), means(files)
    if paired:
        named = [naming.joined(paired_suffix(cohort.settings)) for naming in named]
        mixes = _paired(cohort, files, named[0].label)
    contrast = named[0].label
    people = _described(cohort, list(mixes), contrast)
    mixes = {who: mixes[who] for who in people.index}
    if len(mixes) < 2:
        text = f"No test of {contrast}: it needs at least two participants, and has {len(mixes)}."
        cohort.notes.append(Note("warning", text))
        return None
    stack = stacked(mixes)
    if stack.mask.sum() < LEAST_COMMON * np.median(list(stack.sizes.values())):
        text = (
            f"All participants share only {stack.mask.sum()} voxels of {contrast}, and nothing "
            f"else is tested. sub-{min(stack.sizes, key=stack.sizes.__getitem__)} covers least."
        )
        cohort.notes.append(Note("warning", text))
    if not stack.mask.any():
        return None
    names = in_space({"task": cohort.task}, space_of(next(iter(mixes.values()))[0][1].entities))
    sources = cohort.uris({who: [o for _, o in mix] for who, mix in mixes.items()})
    shared = {"Sources": sources, "Participants": list(mixes), "Parameters": cohort.settings}
    shared |= _assumed(cohort, contrast, mixes)
    coverage = nib.Nifti1Image(stack.coverage, stack.affine)
    for naming in named:
        own = names | {"contrast": naming.label}
        out.image("coverage", own, coverage, Method="mean of masks", **shared)
    between = cohort.settings.between
    if between and people[between].nunique() < 2:
        cohort.notes.append(Note("warning", f"Everyone with a {contrast} map has one {between}."))
    np.save(path, stack.values)
    tests = {design.suffix: design for design in designs_for(people, cohort.settings)}
    return Sample(path, stack.mask, stack.affine, tests, named, names, shared, paired)


def run_test(cohort: Cohort, out: Writer, sample: Sample, suffix: str, seed: int) -> None:
    name = sample.named[0].joined(suffix).label
    if not (design := sample.designs.get(suffix)):
        text = f"No test of {name}: those who enter do not differ in that way."
        cohort.notes.append(Note("info", text))
        return
    if design.problem:
        cohort.notes.append(Note("warning", f"No test of {name}: {design.problem}."))
        return
    values = np.load(sample.values, mmap_mode="r")
    found = map_test(values, sample.mask, design, cohort.settings, seed)
    method = design.description + " of the differences between sessions" * sample.paired
    sidecar = sample.sidecar | {"Method": method, "DegreesOfFreedom": design.dof, "Seed": seed}
    for naming in (naming.joined(suffix) for naming in sample.named):
        signed = replace(found, effect=-found.effect, z=-found.z) if naming.reverse_of else found
        own = sample.entities | {"contrast": naming.label}
        _write(cohort, out, own, signed, sample.affine, sidecar | naming.sidecar())
    cohort.notes.append(_account(cohort, design, found))


def _comparable(cohort: Cohort, files: Files, contrast: str) -> Files:
    cohort.note_absent(files, contrast)
    for who, outputs in list(files.items()):
        if any("space" not in output.entities for output in outputs):
            cohort.leave_out(who, contrast, "its maps are in native space")
            del files[who]
    files = cohort.most_alike(files, contrast, "space", lambda o: space_of(o.entities))
    files = cohort.most_alike(files, contrast, "grid", grid_of)
    files = cohort.most_alike(files, contrast, "contrast", lambda o: o.sidecar().get("Contrast"))
    if contrast == "eegTrials":
        files = cohort.most_alike(files, contrast, "rarer trial type", partial(_rarer, cohort))
    eeg = (
        ("eeg.", "evoked.", "trials.", "power.", "epilepsy.", "sleep.")
        if contrast.startswith("eeg")
        else ()
    )
    return cohort.same_settings(files, contrast, ("bold.", "glm.", *eeg))


def _rarer(cohort: Cohort, output: Output) -> str:
    found = find(cohort.root, output.entities["sub"], "trials", task=cohort.task)
    sidecars = [table.sidecar() for table in found]
    return " and ".join(sorted({str(s.get("PositiveFor")) for s in sidecars if s.get("Scanning")}))


def _paired(cohort: Cohort, files: Files, analysis: str) -> dict[str, Mix]:
    mixes: dict[str, Mix] = {}
    for who, outputs in files.items():
        sides = [
            [o for o in outputs if o.entities.get("ses") == s] for s in cohort.settings.sessions
        ]
        if all(sides):
            signed = zip((1, -1), sides, strict=True)
            mixes[who] = [(sign / len(side), o) for sign, side in signed for o in side]
        else:
            missing = cohort.settings.sessions[bool(sides[0])]
            cohort.leave_out(who, analysis, f"has no map from session {missing}")
    return mixes


def _assumed(cohort: Cohort, contrast: str, mixes: Mapping[str, Mix]) -> dict[str, dict[str, str]]:
    """Hand on what was assumed of the clocks in any run that enters."""
    sidecars = (output.sidecar() for mix in mixes.values() for _, output in mix)
    runs = {run: why for one in sidecars for run, why in one.get("AssumedOffset", {}).items()}
    if not runs:
        return {}
    text = f"The maps of {contrast} rest on an assumed first volume in {', '.join(runs)}."
    cohort.notes.append(Note("warning", text))
    return {"AssumedOffset": runs}


def _described(cohort: Cohort, labels: list[str], analysis: str) -> pd.DataFrame:
    """The columns of participants.tsv that the tests need, for those who have them all."""
    columns = list(
        dict.fromkeys(filter(None, (*cohort.settings.covariates, cohort.settings.between)))
    )
    people = cohort.people.reindex(labels)[columns]
    for who, row in people[people.isna().any(axis=1)].iterrows():
        cohort.leave_out(who, analysis, f"participants.tsv has no {row.index[row.isna()][0]}")
    return people.dropna()


def _level(value: str | float) -> str:
    return value if isinstance(value, str) else f"{value:g}"


def _write(
    cohort: Cohort,
    out: Writer,
    names: dict[str, str],
    found: MapTest,
    affine: Floats,
    sidecar: Mapping[str, object],
) -> None:
    sidecar = {**sidecar, "Permutations": found.permutations}
    for kind, stat, data in (
        ("statmap", "effect", found.effect),
        ("statmap", "z", found.z),
        ("thresholded", "z", np.where(found.labels > 0, found.z, 0)),
    ):
        image = nib.Nifti1Image(data.astype(np.float32), affine)
        out.image(kind, names | {"stat": stat}, image, **sidecar)
    in_mni = is_adult_mni(names["space"])
    regions = atlases.load(cohort.regions) if in_mni else None
    clusters, peaks = cluster_tables(found.z, found.labels, affine, found.p_fwe, in_mni, regions)
    if regions:
        sidecar = {**sidecar, "Atlas": regions.title}
        cohort.notes.append(Note("method", regions.method))
    out.table("clusters", names, clusters, **sidecar)
    out.table("cluster_peaks", names, peaks, **sidecar)


def _account(cohort: Cohort, design: Design, found: MapTest) -> Note:
    settings = cohort.settings
    if not found.permutations:
        return Note(
            "warning",
            f"With {len(design.tested)} participants no corrected p can be below "
            f"{1 / design.outcomes:.2g}, so no cluster can survive. The z maps are uncorrected.",
        )
    return Note(
        "method",
        "Each participant's effects were averaged over sessions and tested at every voxel that all "
        f"covered. Clusters formed at p < {settings.cluster_p:g} were kept by their mass, at a "
        f"family-wise error rate of {settings.alpha:g} for both signs together "
        f"({found.permutations} permutations).",
    )

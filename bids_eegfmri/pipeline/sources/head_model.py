"""Steps that find the head's layers, put the electrodes on it, and solve for the lead fields."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import mne
import numpy as np
from scipy import linalg

from bids_eegfmri.arrays import Floats
from bids_eegfmri.dataset import DataFile, read_eeg, read_metadata
from bids_eegfmri.dataset.electrodes import FRAMES, read_electrodes, read_landmarks
from bids_eegfmri.derivatives.names import SPACE
from bids_eegfmri.eeg.electrodes import assumed_cap, find
from bids_eegfmri.engine.plan import Context
from bids_eegfmri.errors import InputError
from bids_eegfmri.fmri.anatomy.t1w import Anatomy
from bids_eegfmri.fmri.volume import transform
from bids_eegfmri.sources import bem, cap, finite_differences, grid, layers
from bids_eegfmri.sources.head import LAYERS, conductivities


@dataclass(frozen=True)
class FoundHead:
    frames: cap.Frames
    sources_mm: Floats
    """The source grid's points in this head."""
    t1w: DataFile | None
    """None for the template head."""


@dataclass(frozen=True)
class Cap:
    positions_mm: dict[str, Floats]
    """Of the EEG channels that have one."""
    reference_mm: Floats | None
    """None where the reference is not one electrode with a known place."""
    reference: str | None

    @property
    def places_mm(self) -> list[Floats]:
        reference = [] if self.reference_mm is None else [self.reference_mm]
        return [*self.positions_mm.values(), *reference]


@dataclass(frozen=True)
class LeadFields:
    """For every place at which any of a participant's runs has an electrode."""

    path: Path
    places_mm: Floats
    sidecar: dict[str, object]
    sources: list[str]

    def at(self, places_mm: Sequence[Floats]) -> Floats:
        rows = [np.linalg.norm(self.places_mm - place, axis=1).argmin() for place in places_mm]
        return np.asarray(np.load(self.path)[rows], dtype=float)


def find_head(
    ctx: Context, *, subject: Mapping[str, str], t1w: DataFile | None, anatomy: Anatomy | None
) -> FoundHead:
    if t1w is None:
        return _template(ctx, subject, "There is no T1w image")
    if anatomy is None or anatomy.poor:
        return _template(ctx, subject, f"{t1w.path.name} could not be fitted to the template")
    try:
        found = layers.segment(anatomy.t1w, anatomy.brain, anatomy.warp.matrix[:3, 2])
    except InputError as error:
        return _template(ctx, subject, f"In {t1w.path.name}, {error}")
    voxels = read_landmarks(read_metadata(t1w), "AnatomicalLandmarkCoordinates", t1w.path)
    marked = {name: transform(anatomy.t1w.affine, index) for name, index in voxels.items()}
    frames = cap.Frames(found.head, anatomy.warp.matrix, True, marked)
    _write_layers(ctx, t1w.entities, frames, ScalpSeen=found.seen)
    ctx.describe(
        "The inner skull was drawn around the brain mask, the scalp at the outline of the T1w "
        "image, and the outer skull at the end of the dark band between them (at least "
        f"{layers.LEAST_SKULL_MM:g} mm thick)."
    )
    sources_mm = anatomy.warp.to_head(grid.points_mni().T).T
    return FoundHead(frames, found.head.within_skull(sources_mm, grid.MARGIN_MM), t1w)


def _template(ctx: Context, subject: Mapping[str, str], why: str) -> FoundHead:
    frames = cap.Frames(layers.template_head(), np.eye(4), False, {})
    _write_layers(ctx, {**subject, "space": SPACE}, frames)
    text = f"{why}, so sources are located in a template head, which is less accurate."
    ctx.warn(text)
    ctx.describe("The head was the template's brain in fsaverage's scalp.")
    return FoundHead(frames, frames.head.within_skull(grid.points_mni(), grid.MARGIN_MM), None)


def _write_layers(
    ctx: Context, entities: Mapping[str, str], frames: cap.Frames, **sidecar: object
) -> None:
    ctx.out.image(
        "head_layers",
        entities,
        frames.head.voxels(finite_differences.VOXEL_MM).mask_image(),
        Method="rays from the brain's centre" if frames.is_t1w else "template head",
        Parameters={
            "least_skull_mm": layers.LEAST_SKULL_MM,
            "least_scalp_mm": layers.LEAST_SCALP_MM,
        },
        Labels=dict(enumerate(LAYERS, 1)),
        **sidecar,
    )


def place_electrodes(
    ctx: Context, *, eeg: DataFile, tables: Sequence[tuple[Path, Path | None]], head: FoundHead
) -> Cap:
    raw = read_eeg(eeg)
    names = [raw.ch_names[pick] for pick in mne.pick_types(raw.info, eeg=True, exclude=())]
    measured = _measured(ctx, tables, head.frames)
    reference = cap.reference_of(read_metadata(eeg).get("EEGReference"), [*measured, *names])
    wanted = list(dict.fromkeys([*names, reference] if reference else names))
    layout = assumed_cap(names)
    standard = {} if layout and measured else cap.standard_positions(wanted, head.frames)
    listed = list(measured)
    own = {
        name: measured[listed[row]]
        for name in wanted
        if (row := find(name, listed, near=False)) is not None
    }
    placed = standard | own

    unknown = [name for name in names if name not in placed]
    advice = "Give them 10-05 names, or their positions in an electrodes.tsv."
    if len(unknown) == len(names):
        text = f"no position is known for {', '.join(unknown)}."
        rule = "Names count as 10-05 ones only where most of them are."
        raise InputError(f"{eeg.path.name}: {text} {advice} {rule}")
    if unknown:
        text = f"No position is known for {', '.join(unknown)}, so sources are found without them."
        ctx.warn(f"{text} {advice}")
    if not measured:
        ctx.describe(
            f"Electrodes were placed on the scalp at their standard {layout or '10-05'} positions."
        )
    elif guessed := [name for name in placed if name not in own]:
        ctx.inform(
            f"electrodes.tsv has no position for {', '.join(guessed)}; the standard one was used."
        )

    back = np.linalg.inv(head.frames.from_mni)
    content = {
        "Method": "measured or standard positions, projected on the scalp",
        "Parameters": {},
        "Head": "T1w" if head.t1w else "template",
        "Reference": reference if reference in placed else None,
        "Electrodes": {name: place.round(1) for name, place in placed.items()},
        "ElectrodesMNI": {name: transform(back, place).round(1) for name, place in placed.items()},
        "Measured": list(own),
        "Unknown": unknown,
    }
    ctx.out.json("electrodes", eeg.entities, content)
    positions_mm = {name: placed[name] for name in names if name in placed}
    return Cap(positions_mm, placed.get(reference or ""), reference)


def _measured(
    ctx: Context, tables: Sequence[tuple[Path, Path | None]], frames: cap.Frames
) -> dict[str, Floats]:
    """Use the most specific table; among its spaces, the one that needs least fitting."""

    def rank(path: Path) -> tuple[int, int]:
        return len(path.parts), path.name.count("_") - ("_space-" in path.name)

    top = max((rank(table) for table, _ in tables), default=None)
    read = [read_electrodes(*pair) for pair in tables if rank(pair[0]) == top]
    if not (filled := [one for one in read if one.positions]):
        if read:
            ctx.inform(f"{read[0].path.name} holds no positions.")
        return {}
    chosen = min(filled, key=lambda one: list(FRAMES).index(one.frame))
    found = cap.align(chosen, frames)
    if found.rejected:
        ctx.warn(
            f"By {' or '.join(found.rejected)}, {chosen.path.name} gives no plausible cap, so it "
            f"was aligned by {found.way}. Check its coordsystem.json."
        )
    ctx.inform(
        f"{chosen.path.name} was aligned with the head by {found.way}; its median electrode then "
        f"lay {found.off_scalp_mm:.1f} mm from the scalp."
    )
    ctx.describe("The electrodes' given positions were projected on the scalp.")
    return found.positions_mm


def solve_head(
    ctx: Context,
    *,
    head: FoundHead,
    caps: Sequence[Cap | None],
    model: Literal["bem", "fdm"],
    skull_ratio: float,
) -> LeadFields | None:
    """Solve once for all runs, so that runs with the same cap cost nothing more."""
    places = [place for one in caps if one for place in one.places_mm]
    if not places:
        return None
    places_mm, shape = np.unique(np.round(places, 2), axis=0), head.frames.head
    if model == "bem":
        field = bem.lead_field(shape, places_mm, head.sources_mm, skull_ratio)
        how = "a three-layer boundary-element model"
    else:
        voxels = shape.voxels(finite_differences.VOXEL_MM)
        field = finite_differences.lead_field(voxels, places_mm, head.sources_mm, skull_ratio)
        how = f"finite differences with reciprocity on {finite_differences.VOXEL_MM:g} mm voxels"
    path = ctx.folder / "lead_field.npy"
    to_head_axes, _ = linalg.polar(head.frames.from_mni[:3, :3])
    np.save(path, (field @ to_head_axes).astype(np.float32))

    sigmas = conductivities(skull_ratio)
    ctx.describe(
        f"Lead fields were computed on a {grid.SPACING_MM:g} mm grid in MNI space by {how}, with "
        f"{sigmas[0]:.2g} S/m for brain and scalp and {sigmas[1]:.2g} S/m for the skull."
    )
    sidecar: dict[str, object] = {"Head": "T1w" if head.t1w else "template"}
    return LeadFields(path, places_mm, sidecar, [head.t1w.uri] if head.t1w else [])

"""Pictures and tables of contrasts, for a participant or the group."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bids_eegfmri.derivatives.folder import Output
from bids_eegfmri.derivatives.names import SPACE, T1W
from bids_eegfmri.derivatives.runs import Results
from bids_eegfmri.entities import is_adult_mni
from bids_eegfmri.fmri.anatomy import template
from bids_eegfmri.fmri.volume import Volume
from bids_eegfmri.report.blocks import Block, Table, picture, table
from bids_eegfmri.report.glass import glass_brain
from bids_eegfmri.report.images import TEMPLATE_MM, in_space
from bids_eegfmri.report.slices import Cut, bounds_mm, planes, survey
from bids_eegfmri.report.viewer import load

MOST_CLUSTERS = 15
COLUMNS = {
    "x": "x (mm)",
    "y": "y (mm)",
    "z": "z (mm)",
    "region": "Region",
    "peak_z": "Peak z",
    "delay_s": "Response peaks at (s)",
    "size_mm3": "Size (mm³)",
    "p_fwe": "Corrected p",
    "talairach": "Talairach (mm)",
}


def is_informed(output: Output) -> bool:
    """Whether a map is of an EEG regressor: eegAlpha, but not a trial type such as eegs."""
    label = output.entities["contrast"]
    return label.startswith("eeg") and not label[3:4].islower()


def is_combined_elsewhere(output: Output, results: Results) -> bool:
    others = (o for o in results.everyone("clusters") if o.name != output.name)
    same = (o for o in others if o.entities["contrast"] == output.entities["contrast"])
    return any(output.name in other.sidecar().get("Runs", ()) for other in same)


def in_order(results: Results, kind: str, **wanted: str) -> list[Output]:
    """Put the difference that people expect first, and leave out the same with the other sign."""
    outputs = results.outputs(kind, **wanted)
    repeated = {output.sidecar().get("ReverseOf") for output in outputs}
    distinct = (output for output in outputs if output.entities["contrast"] not in repeated)
    return sorted(distinct, key=lambda o: (not o.sidecar().get("ExpectedDifference"), name_of(o)))


def background_of(output: Output, results: Results) -> Output | Volume:
    """The participant's own anatomy in the map's space, or else the best stand-in."""
    space = output.entities.get("space")
    if space == SPACE and (own := in_space(results.everyone("t1w"), space)):
        return own
    if space == T1W and (own := in_space(results.everyone("t1w"), None)):
        return own
    runs = output.sidecar().get("Runs", ())
    means = [mean for mean in results.everyone("boldref") if mean.name in runs]
    return means[0] if means and space != SPACE else template.t1w(TEMPLATE_MM)


def task_maps(results: Results) -> Iterator[Block]:
    yield from _contrasts(results, informed=False)


def informed_maps(results: Results) -> Iterator[Block]:
    yield from _contrasts(results, informed=True)


def name_of(output: Output) -> str:
    return output.entities["contrast"] + " on the T1w" * (output.entities.get("space") == T1W)


def headline(output: Output) -> str:
    clusters, label = output.table(), name_of(output)
    label += " (offset assumed)" * ("AssumedOffset" in output.sidecar())
    if clusters.empty:
        return f"{label}: no cluster survives"
    top = clusters.iloc[0]
    count = "1 cluster" if len(clusters) == 1 else f"{len(clusters)} clusters"
    text = f"{label}: {count}, z = {top['peak_z']:.1f} at {_place(top[['x', 'y', 'z']])} mm"
    if pd.isna(top.get("region")):
        return text
    return f"{text}, {'near ' if top['region_distance_mm'] else ''}{top['region']}"


def _contrasts(results: Results, informed: bool) -> Iterator[Block]:
    for output in in_order(results, "clusters"):
        if is_informed(output) != informed:
            continue
        if is_combined_elsewhere(output, results):
            yield Table("", f"{headline(output)}. The combined runs have the pictures.", (), ())
        else:
            yield from _contrast(output, results)
            if reverse := output.sidecar().get("ReverseOf"):
                text = f"The files of {reverse} hold the same map with the other sign."
                yield Table("", text, (), ())


def _contrast(output: Output, results: Results) -> Iterator[Block]:
    label, sidecar, clusters = output.entities["contrast"], output.sidecar(), output.table()
    what = (
        sidecar.get("Contrast")
        or f"{sidecar['Method']}, {len(sidecar['Participants'])} participants"
    )
    title = label if what == label else f"{label} ({what})"
    if "AssumedOffset" in sidecar:
        title += ". Check: it rests on an assumed offset between the EEG and the images"
    where = {key: value for key, value in output.entities.items() if key == "space"}
    if where.get("space") == T1W:
        title = f"{label}, on the participant's T1w"
    below = background_of(output, results)
    background = load(below) if isinstance(below, Output) else below
    z = load(results.outputs("statmap", contrast=label, stat="z", **where)[0])
    top, box = max(float(np.abs(z.data).max()), 4), bounds_mm(z)
    if clusters.empty:
        shown, cuts = z, survey(box)
        caption = (
            "No cluster survives the threshold. This is the whole, uncorrected map, which shows "
            "noise as well."
        )
    else:
        shown, cuts = (
            load(results.outputs("thresholded", contrast=label, **where)[0]),
            _through(clusters, survey(box)),
        )
        caption = (
            "Slices through the strongest peaks. Clusters should lie in grey matter, not along "
            "the brain's edge or the ventricles."
        )
        if is_adult_mni(output.entities.get("space")):
            yield picture(
                title,
                "All that survives the threshold, seen through the brain.",
                glass_brain(shown, top),
            )
            title = ""
    figure, drawn = planes(background, box, cuts)
    images = [plane.overlay(shown, cmap="RdBu_r", vmin=-top, vmax=top) for plane in drawn]
    figure.colorbar(images[0], ax=figure.axes, label="z", shrink=0.8, pad=0.01)
    yield picture(title, caption, figure)
    if len(clusters):
        talairach = clusters.filter(like="talairach_")
        if talairach.notna().all(axis=None):
            clusters["talairach"] = talairach.apply(_place, axis=1)
        clusters["p_fwe"] = [
            p if pd.isna(p) or p >= 0.001 else "< 0.001" for p in clusters["p_fwe"]
        ]
        yield table("", f"Clusters of {label}, strongest first.", clusters, COLUMNS, MOST_CLUSTERS)


def _through(clusters: pd.DataFrame, fallback: list[Cut]) -> list[Cut]:
    """Three cuts through the strongest peak, and an axial one through each of the next two."""
    if len(fallback) == 1:
        return fallback
    first, *others = clusters[["x", "y", "z"]].to_numpy()[:3]
    return list(dict.fromkeys([*enumerate(first), *((2, peak[2]) for peak in others)]))


def _place(place: pd.Series) -> str:
    return f"({', '.join(str(round(value)) for value in place)})"

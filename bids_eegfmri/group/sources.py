"""The mean source maps of one task."""

import nibabel as nib
import numpy as np
import pandas as pd

from bids_eegfmri.arrays import Floats
from bids_eegfmri.derivatives.folder import Output
from bids_eegfmri.derivatives.writer import Writer
from bids_eegfmri.fmri.anatomy import atlases
from bids_eegfmri.fmri.inference.clusters import cluster_tables
from bids_eegfmri.fmri.inference.thresholds import label_clusters
from bids_eegfmri.group.cohort import SCANNED, Cohort, setup_of, split
from bids_eegfmri.group.stacks import grid_of, means, stacked
from bids_eegfmri.notes import Note

SOURCE_PEAK_SHARE = 0.6  # of a mean source map's strongest value, as far as reports show the map


def average_sources(cohort: Cohort, out: Writer) -> None:
    def key(output: Output) -> list[str]:
        return [f"{setup_of(output)} {output.entities['contrast']}"]

    for files in split(cohort.files("source_map"), key).values():
        first = next(iter(files.values()))[0]
        analysis = f"sources of {first.entities['contrast']}"
        files = cohort.most_alike(files, analysis, "grid", grid_of)
        files = cohort.same_settings(files, analysis, ("eeg.", "evoked.", "sources."))
        if len(files) > 1:
            stack = stacked(means(files))
            mean = np.zeros(stack.mask.shape, np.float32)
            mean[stack.mask] = stack.values.mean(axis=0)
            names = {key: first.entities[key] for key in ("task", "space", "contrast", "stat")}
            names |= {} if setup_of(first) == SCANNED else {"acq": setup_of(first)}
            sidecar = {"Method": "mean over participants", "Participants": list(files)}
            image = nib.Nifti1Image(mean, stack.affine)
            out.image("group_sources", names, image, Sources=cohort.uris(files), **sidecar)
            peaks = _source_peaks(cohort, mean, stack.affine)
            peaks.insert(0, "condition", first.sidecar().get("Condition", names["contrast"]))
            out.table("group_source_peaks", names, peaks, Sources=cohort.uris(files), **sidecar)


def _source_peaks(cohort: Cohort, mean: Floats, affine: Floats) -> pd.DataFrame:
    labels = label_clusters(mean, SOURCE_PEAK_SHARE * np.abs(mean).max())
    regions = atlases.load(cohort.regions)
    table = cluster_tables(mean, labels, affine, np.full(labels.max(), np.nan), True, regions)[0]
    cohort.notes.append(Note("method", regions.method))
    columns = ["x", "y", "z", "value", "region", "region_distance_mm"]
    return table.rename(columns={"peak_z": "value"})[columns]

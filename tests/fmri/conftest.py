import json

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from scipy import ndimage, stats

from bids_eegfmri.dataset.find import find_participants
from bids_eegfmri.dataset.layout import Selection
from bids_eegfmri.engine.execute import execute
from bids_eegfmri.fmri.anatomy import template
from bids_eegfmri.fmri.volume import Volume
from bids_eegfmri.pipeline.job import Job
from bids_eegfmri.pipeline.wiring import plan_participant
from bids_eegfmri.settings import Settings


@pytest.fixture(scope="session")
def head():
    """A brain with BOLD contrast at 4 mm, in MNI space, with room around it."""
    data = np.tensordot([1400, 1000, 750], template.tissues(4.0), 1)
    affine = template.grid(4.0).affine.copy()
    affine[:3, 3] -= 16
    return Volume(np.pad(data, 4).astype(np.float32), affine)


@pytest.fixture(scope="session")
def response():
    """The double-gamma response to box-cars in closed form, apart from the product's own."""

    def rise(t):
        return (stats.gamma.cdf(t, 6) - stats.gamma.cdf(t, 16) / 6) / (5 / 6)

    def predict(times_s, onsets_s, duration_s, weights=1.0):
        since = np.asarray(times_s)[..., None] - np.asarray(onsets_s)
        return np.sum((rise(since) - rise(since - duration_s)) * weights, axis=-1)

    return predict


@pytest.fixture(scope="session")
def write_run():
    """Put a BOLD run into a BIDS folder, and return its path."""

    def write(root, name, data, affine, events=None, header_tr_s=2.0, **sidecar):
        folder = root / name.split("_")[0] / "func"
        folder.mkdir(parents=True, exist_ok=True)
        description = {"Name": "test", "BIDSVersion": "1.10.0"}
        (root / "dataset_description.json").write_text(json.dumps(description))
        image = nib.Nifti1Image(data.astype(np.float32), affine)
        image.header.set_zooms((*image.header.get_zooms()[:3], header_tr_s))
        image.to_filename(folder / f"{name}_bold.nii")
        timing = {} if "VolumeTiming" in sidecar else {"RepetitionTime": 2.0}
        (folder / f"{name}_bold.json").write_text(json.dumps(timing | sidecar))
        if events is not None:
            table = pd.DataFrame(events)
            table.to_csv(folder / f"{name}_events.tsv", sep="\t", index=False, na_rep="n/a")
        return folder / f"{name}_bold.nii"

    return write


@pytest.fixture(scope="session")
def slice_run(head):
    """Make a single slice whose voxels around (14, 20) follow a time course, in percent."""

    def make(course, seed=0):
        rng = np.random.default_rng(seed)
        base = head.data[:, :, 28:29, None]
        spot = np.zeros_like(base)
        spot[10:19, 16:25] = 1
        noise = ndimage.gaussian_filter(
            rng.normal(0, 8, (*base.shape[:3], len(course))), (1, 1, 0, 0)
        )
        return base * (1 + spot * course / 100) + noise, np.diag([4.0, 4, 4, 1])

    return make


@pytest.fixture(scope="session")
def run_steps():
    """Run every participant's steps in this process, and spare the time that reports take."""

    def run(bids, out, **sections):
        settings, work = Settings(**sections), out.with_name("work")
        for participant in find_participants(bids, Selection(), settings):
            plan = plan_participant(participant, settings, Job(bids, out, work, 1, 1, 4000))
            folders = {name: work / name for name in plan.steps}
            for name, step in plan.steps.items():
                if not name.endswith("_report"):
                    folders[name].mkdir(parents=True)
                    execute(step, folders[name], folders, out)
        return out

    return run


@pytest.fixture(scope="session")
def said():
    """Collect the errors and notes of a participant's steps as one text."""

    def collect(out, participant):
        records = [json.loads(p.read_text()) for p in out.glob(f"logs/sub-{participant}/**/*.json")]
        return json.dumps(records, ensure_ascii=False).replace('\\"', '"')

    return collect

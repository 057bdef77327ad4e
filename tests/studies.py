"""Small simulated studies for tests that run the whole command."""

import hashlib
from dataclasses import replace

from bids_eegfmri.simulate import Recording, Study, write_study
from bids_eegfmri.simulate.options import CAP_8

SMALL = Recording(volumes=50, slices=24, voxel_mm=6, sfreq_hz=1000, electrodes=CAP_8)
COARSE = ("--set", "bold.resolution_mm=5")


def small_study(folder, participants=1, recording=None, **options):
    study = Study(participants, recording=replace(SMALL, **recording or {}), t1w=False)
    return write_study(folder, replace(study, **options))


def digests(folder, pattern="**/*"):
    files = (path for path in folder.glob(pattern) if path.is_file())
    return {
        path.relative_to(folder): hashlib.sha256(path.read_bytes()).hexdigest() for path in files
    }

"""Peak memory and time of the group level for 200 participants' maps at 2 mm."""

import argparse
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy import ndimage

from bids_eegfmri.derivatives.names import SPACE
from bids_eegfmri.derivatives.writer import Writer
from bids_eegfmri.fmri.anatomy import template
from bids_eegfmri.settings.group import GroupSettings

PARTICIPANTS = 200


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--permutations", type=int, default=GroupSettings().permutations)
    permutations = parser.parse_args().permutations
    brain, rng = template.brain(2.0), np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        bids, out = Path(folder, "bids"), Path(folder, "out")
        for number in range(PARTICIPANTS):
            (bids / f"sub-{number}").mkdir(parents=True)
            noise = ndimage.gaussian_filter(rng.standard_normal(brain.data.shape, np.float32), 1.5)
            names = {
                "sub": str(number),
                "task": "a",
                "space": SPACE,
                "contrast": "go",
                "stat": "effect",
            }
            Writer(out).image("statmap", names, brain.with_data(noise * (brain.data > 0.5)).image())
        (bids / "dataset_description.json").write_text("{}")
        started = time.perf_counter()
        arguments = [bids, out, "group", f"--set=group.permutations={permutations}"]
        subprocess.run([sys.executable, "-m", "bids_eegfmri", *arguments], check=True)
        wall_s = time.perf_counter() - started
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    gib = used.ru_maxrss / (2**30 if sys.platform == "darwin" else 2**20)
    print(f"{PARTICIPANTS} participants, {permutations} permutations: {wall_s:.0f} s, ", end="")
    print(f"{used.ru_utime + used.ru_stime:.0f} s of CPU, {gib:.2f} GiB in the largest process")


if __name__ == "__main__":
    main()

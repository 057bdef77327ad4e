"""Our times as ratios to MNE's gradient and pulse removal of the same recording, on two cores.

    python -m benchmarks.speed [--bids DIR]

By default, a simulated participant: eight minutes of 32 channels at 5 kHz, 240 volumes and a T1w.
A dataset of your own needs one such run of sub-01, in BrainVision format with a channel ECG.
"""

import argparse
import os
import shutil
import sys
import tempfile
from pathlib import Path

from benchmarks.measure import APP, Cost, compiled, measure, size_mb
from bids_eegfmri.derivatives.folder import find
from bids_eegfmri.simulate import Recording, Study, write_study

STUDY = Study(
    1, recording=Recording(volumes=240, sfreq_hz=5000, voxel_mm=3.0, movements=2), t1w_voxel_mm=1.25
)
ROUNDS = 5  # of our runs, whose median counts
CLEANERS = (sys.executable, "-m", "benchmarks.cleaners")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--bids", type=Path)
    bids = parser.parse_args().bids
    compiled()
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])
    with tempfile.TemporaryDirectory() as name:
        if not bids:
            write_study(bids := Path(name, "bids"), STUDY)
        compare(bids, Path(name))


def _printed_s(cost: Cost) -> float:
    return float(cost.printed.split()[-1])


def compare(bids: Path, folder: Path) -> None:
    out, level = folder / "whole", ("participant", "--participant-label", "01")
    (folder / "filter.json").write_text('{"bold": {"task": "none"}, "t1w": {"run": 999}}')
    only_eeg = ("--bids-filter-file", folder / "filter.json")
    (recording,) = bids.glob("sub-01/eeg/*.vhdr")

    def ours() -> list[Cost]:
        shutil.rmtree(out, ignore_errors=True)
        alone = measure(*APP, bids, out, *level, *only_eeg)
        shutil.rmtree(out)
        whole, again = (measure(*APP, bids, out, *level) for _ in range(2))
        return [measure(*CLEANERS, "ours", recording), alone, whole, again]

    # A machine's speed varies within minutes, so our runs stand on both sides of MNE's long one.
    rounds = [ours() for _ in range(ROUNDS // 2 + 1)]
    onsets = [find(out, "01", kind)[0].path for kind in ("volumes", "heartbeats")]
    mne = measure(*CLEANERS, "mne", recording, *onsets, threads=2)
    rounds += [ours() for _ in range(ROUNDS // 2)]
    cleanings, *commands = zip(*rounds, strict=True)
    cleaning = sorted(cleanings, key=_printed_s)[ROUNDS // 2]
    alone, whole, again = (sorted(own, key=lambda c: c.wall_s)[ROUNDS // 2] for own in commands)
    mne_s, cleaning_s = _printed_s(mne), _printed_s(cleaning)

    def row(work: str, cost: Cost, seconds: float, against_s: float, goal: float) -> None:
        verdict = "met" if against_s / seconds >= goal else "MISSED"
        print(
            f"{work:38}{seconds:8.1f}{cost.peak_gib:7.2f}{cost.cpu_s / cost.wall_s:7.2f}"
            f"{cost.busy_threads:9.0f}{against_s / seconds:12.1f}{goal:6g} {verdict}"
        )

    print(f"{'work':38}{'s':>8}{'GiB':>7}{'cores':>7}{'threads':>9}{'times faster':>13}{'goal':>5}")
    print(f"{'MNE, gradient and pulse':38}{mne_s:8.1f}{mne.peak_gib:7.2f}")
    row("our cleaning, without the probe", cleaning, cleaning_s, mne_s, 40)
    row("the command, on the EEG alone", alone, alone.wall_s, mne_s, 12)
    row("the whole participant", whole, whole.wall_s, mne_s, 5)
    row("the same again, against the first", again, again.wall_s, whole.wall_s, 10)
    for option, code in (("--help", 0), ("--version", 0), ("--wrong", 64)):
        print(f"{option:38}{measure(*APP, option, expect=code).wall_s:8.2f}")
    print(f"work folder {size_mb(out / 'work'):.0f} MB, input {size_mb(bids / 'sub-01'):.0f} MB")


if __name__ == "__main__":
    main()

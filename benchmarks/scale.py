"""How time and memory grow with the input, and what the heavy steps use of their planned memory.

    python -m benchmarks.scale [CASE ...] [--against COMMIT] [--set KEY=VALUE]

Long recordings repeat a simulated short one. The case "volumes" needs 25 GB of temporary disk.
"""

import argparse
import gzip
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

import mne
import nibabel as nib
import numpy as np
import pandas as pd
from scipy import ndimage

from benchmarks.measure import APP, Cost, checkout, compiled, measure, size_mb
from bids_eegfmri.dataset.find import find_participants
from bids_eegfmri.dataset.layout import Selection
from bids_eegfmri.derivatives.names import SPACE
from bids_eegfmri.derivatives.records import load_records
from bids_eegfmri.derivatives.writer import Writer
from bids_eegfmri.fmri.anatomy import template
from bids_eegfmri.pipeline.job import Job
from bids_eegfmri.pipeline.wiring import plan_participant
from bids_eegfmri.settings.recipes import load_settings
from bids_eegfmri.simulate import CAP_8, CAP_31, Recording, Study, write_study

MACHINE = ("--nprocs=2", "--mem-mb=8000")
EEG_ONLY = Study(1, bold=False, t1w=False)
SMALL = Recording(volumes=60, slices=24, voxel_mm=5, sfreq_hz=1000, electrodes=CAP_8)


@dataclass(frozen=True)
class Bench:
    folder: Path
    codes: dict[str, Path]
    """The checkouts that run one after the other, by name."""
    options: tuple[str, ...]

    def at(self, name: object) -> "Bench":
        return replace(self, folder=self.folder / str(name))

    @property
    def bids(self) -> Path:
        return self.folder / "bids"

    def process(self, title: str, *settings: str, recipe: str = "", by_step: bool = False) -> None:
        options = [*self.options, *(f"--set={text}" for text in settings)]
        options += [f"--workflow={recipe}"] if recipe else []
        for name, code in self.codes.items():
            out = Path(tempfile.mkdtemp(dir=self.folder))
            cost = measure(*APP, self.bids, out, "participant", *options, code=code)
            sizes = f"{size_mb(out / 'work'):7.0f} MB of work for {size_mb(self.bids):.0f} of input"
            print(f"{_row(title, name, cost)}{sizes}", flush=True)
            if by_step:
                _steps(self.bids, out, settings, cost)


def length(bench: Bench) -> None:
    """Six minutes and an hour of 64 channels at 5 kHz."""
    recording = Recording(volumes=180, sfreq_hz=5000, electrodes=_cap(63), markers="none")
    write_study(bench.bids, replace(EEG_ONLY, recording=recording))
    bench.process("6 minutes, 64 channels, 5 kHz")
    (path,) = bench.bids.glob("sub-01/eeg/*.eeg")
    frames = np.fromfile(path, np.int16).reshape(-1, 64)
    edges_s = np.array([recording.before_s, recording.before_s + recording.scan_s])
    before, scan, after = np.split(frames, (edges_s * recording.sfreq_hz).astype(int))
    with path.open("wb") as file:
        for part in (before, *[scan] * 10, after):
            part.tofile(file)
    _repeat_events(path.parent, recording.scan_s, 10)
    bench.process("60 minutes, 64 channels, 5 kHz", by_step=True)


def channels(bench: Bench) -> None:
    for count in (16, 160):
        recording = Recording(electrodes=_cap(count - 1))
        write_study(bench.at(count).bids, replace(EEG_ONLY, recording=recording))
        bench.at(count).process(f"4 minutes, {count} channels, 2 kHz", by_step=count > 100)


def runs(bench: Bench) -> None:
    for count in (1, 10):
        write_study(bench.at(count).bids, Study(1, runs=count, recording=SMALL, t1w=False))
        bench.at(count).process(f"{count} short runs of EEG and BOLD")


def head(bench: Bench) -> None:
    """The steps "Scalp and skull" and "Head model" are what source analysis adds."""
    recording = Recording(sfreq_hz=250, gradient=False, pulse=False)
    write_study(bench.bids, Study(1, recording=recording, bold=False, t1w_voxel_mm=1.0))
    for model in ("bem", "fdm"):
        settings = "sources.method=beamformer", f"sources.head_model={model}"
        bench.process(f"sources of 31 electrodes, {model}", *settings, by_step=True)


def negishi(bench: Bench) -> None:
    recording = Recording(volumes=240, sfreq_hz=5000, loops=3)
    write_study(bench.bids, replace(EEG_ONLY, recording=recording))
    bench.process("negishi: 8 minutes, 3 loops", recipe="negishi")


def group(bench: Bench) -> None:
    """One test of 200 participants' maps at 2 mm."""
    brain, rng, out = template.brain(2.0), np.random.default_rng(0), bench.folder / "out"
    for number in range(200):
        (bench.bids / f"sub-{number}").mkdir(parents=True)
        noise = ndimage.gaussian_filter(rng.standard_normal(brain.data.shape, np.float32), 1.5)
        names = {"sub": str(number), "task": "a", "space": SPACE, "contrast": "go"}
        image = brain.with_data(noise * (brain.data > 0.5)).image()
        Writer(out).image("statmap", names | {"stat": "effect"}, image)
    (bench.bids / "dataset_description.json").write_text("{}")
    for name, code in bench.codes.items():
        cost = measure(*APP, bench.bids, out, "group", *bench.options, code=code)
        print(_row("one group test of 200", name, cost), flush=True)


def participants(bench: Bench) -> None:
    """The time until the first step begins."""
    bids = bench.bids
    write_study(bids, replace(EEG_ONLY, recording=SMALL))
    files = [path for path in (bids / "sub-01").rglob("*") if path.is_file()]
    for count in (1, 1000):
        for number in range(2, count + 1):
            for path in files:
                link = bids / str(path.relative_to(bids)).replace("sub-01", f"sub-{number:04d}")
                link.parent.mkdir(parents=True, exist_ok=True)
                link.symlink_to(path)
        out = bench.folder / f"out{count}"
        cost = measure(*APP, bids, out, "participant", "--participant-label", "01")
        waited_s = load_records(out, "01")[0].started - cost.samples[0, 0]
        print(f"one participant of {count} starts after {waited_s:.1f} s")


def volumes(bench: Bench) -> None:
    """2,000 volumes at 2 mm, analysed at 2 mm."""
    recording = Recording(
        tr_s=1.0, volumes=100, slices=70, voxel_mm=2.0, sfreq_hz=1000, gradient=False
    )
    write_study(bench.bids, Study(1, recording=recording, eeg=False, t1w_voxel_mm=1.0))
    (path,) = bench.bids.glob("sub-01/func/*.nii.gz")
    image, rng = nib.load(path), np.random.default_rng(0)
    data, header = image.get_fdata(dtype=np.float32), image.header
    header.set_data_shape((*data.shape[:3], 2000))
    header.set_data_dtype(np.int16)
    header.set_slope_inter(1, 0)
    with gzip.open(path, "wb", compresslevel=1) as file:
        header.write_to(file)
        for index in range(2000):
            noisy = data[..., index % 100] + 5 * rng.standard_normal(data.shape[:3], np.float32)
            file.write(noisy.astype(np.int16).tobytes("F"))
    _repeat_events(path.parent, recording.scan_s, 20)
    title = f"2,000 volumes of {' × '.join(map(str, data.shape[:3]))}"
    bench.process(title, "bold.resolution_mm=2", by_step=True)


def _cap(count: int) -> tuple[str, ...]:
    names = mne.channels.make_standard_montage("fsaverage_1005").ch_names
    others = [name for name in names if name not in (*CAP_31, "FCz")]
    first = (*CAP_8, *(name for name in CAP_31 if name not in CAP_8))
    return (*first, *np.random.default_rng(0).permutation(others).tolist())[:count]


def _repeat_events(folder: Path, period_s: float, count: int) -> None:
    (path,) = folder.glob("*_events.tsv")
    events = pd.read_csv(path, sep="\t")
    copies = [events.assign(onset=events.onset + n * period_s) for n in range(count)]
    pd.concat(copies).to_csv(path, sep="\t", index=False, na_rep="n/a")


def _row(title: str, name: str, cost: Cost) -> str:
    return f"{title:36}{name:9}{cost.wall_s:6.0f} s{cost.cpu_s:6.0f} CPU s{cost.peak_gib:6.2f} GiB"


def _steps(bids: Path, out: Path, assignments: tuple[str, ...], cost: Cost) -> None:
    settings = load_settings([], assignments)
    (person,) = find_participants(bids, Selection(), settings)
    steps = plan_participant(person, settings, Job(bids, out, out, 1, 1, 1)).steps
    for record in load_records(out, "01"):
        if (seconds := record.finished - record.started) > 2:
            used = cost.workers_gib(record.started, record.finished)
            planned = f", planned {step.mem_gb:.2f}" if (step := steps.get(record.name)) else ""
            print(f"    {record.title:32}{seconds:6.1f} s, all workers {used:.2f} GiB{planned}")


CASES = {
    case.__name__: case
    for case in (length, channels, runs, head, negishi, group, participants, volumes)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--against", metavar="COMMIT", help="also run that commit's code")
    parser.add_argument("--set", action="append", default=[], help="a setting for all commands")
    options = parser.parse_args()
    given = (*MACHINE, *(f"--set={text}" for text in options.set))
    for name in options.cases or CASES:
        with tempfile.TemporaryDirectory() as scratch:
            codes = {"": compiled()}
            if options.against:
                codes[options.against] = checkout(options.against, Path(scratch, "code"))
            CASES[name](Bench(Path(scratch), codes, given))


if __name__ == "__main__":
    main()

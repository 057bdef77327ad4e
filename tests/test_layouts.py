"""Seven public datasets' own text files, with simulated recordings in place of the absent ones."""

import re
import shutil
import warnings
from dataclasses import replace

import mne
import numpy as np
import pytest

from bids_eegfmri.dataset import read_metadata
from bids_eegfmri.dataset.find import find_participants
from bids_eegfmri.dataset.layout import Selection
from bids_eegfmri.derivatives.runs import results_of
from bids_eegfmri.report.blocks import NOT_DRAWN
from bids_eegfmri.settings import Settings
from bids_eegfmri.simulate import make_head, simulate_bold, simulate_eeg, simulate_t1w
from bids_eegfmri.tables import read_table
from tests.studies import COARSE, SMALL

SECONDS = 70
LAYOUTS = {
    # name: the task that every change is tested with, its settings, and outputs that must result
    "eeg_rest_fmri": ("rest", [], ["volumes", "eeg_regressors"]),
    "ds002336": ("motorloc", [], ["evoked", "clusters", "eeg_regressors"]),
    "ds002158": ("main", [], ["evoked", "clusters", "eeg_regressors"]),
    "ds002725": ("genMusic01", ["events.ignore=47"], ["evoked", "clusters", "eeg_regressors"]),
    "ds003574": (
        "rest",
        ["events.type_column=category", "events.eeg_ticks_per_second=5000"],
        ["volumes", "eeg_regressors"],
    ),
    "ds003768": ("rest", [], ["volumes", "eeg_regressors"]),
    "ds000116": ("auditoryoddballwithbuttonresponsetotargetstimuli", [], ["clusters"]),
}
# From the first sample to the first volume, where the dataset's tables fix it.
LEAD_S = {"ds002725": 0.161, "ds003574": 223379 / 5000}
CORRECTED = ("ds002725", "ds003574")


def shorten(path, last):
    """Drop a table's late rows, and leave the others byte for byte."""
    head, *rows = path.read_bytes().splitlines(keepends=True)
    path.write_bytes(
        head
        + b"".join(
            row
            for row in rows
            if row.strip() and float(row.replace(b"n/a", b"0").split()[0]) < last
        )
    )


def fill(shared, name, root, wanted):
    shutil.copytree(shared / "data/layouts" / name, root, copy_function=shutil.copyfile)
    for path in [root, *root.rglob("*")]:
        path.chmod(0o755)
    absent = (shared / f"data/layouts/{name}.absent.txt").read_text().split()
    for path in (root / line for line in absent if re.search(wanted, line)):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
    (person,) = find_participants(root, Selection(), Settings(pairing={"use_acq_time": False}))
    head, lead_s = make_head(0), LEAD_S.get(name, 11.0)
    for file in person.t1w:
        simulate_t1w(head, 2.5).to_filename(file.path)
    for run in person.runs:
        metadata = read_metadata(run.bold) if run.bold else {}
        tr_s, slices = metadata.get("RepetitionTime", 2), len(metadata.get("SliceTiming", [0] * 24))
        recording = replace(
            SMALL,
            task="rest",
            tr_s=tr_s,
            slices=slices,
            volumes=int(SECONDS / tr_s),
            lead_in_s=lead_s,
        )
        for file in run.files:
            if file.events:
                in_samples = name == "ds003574" and file is run.eeg
                shorten(
                    file.events,
                    (lead_s + recording.scan_s - 0.1) * 5000
                    if in_samples
                    else recording.scan_s + 0.1,
                )
        if run.bold:
            simulate_bold(recording, head)[0].to_filename(run.bold.path)
        if run.eeg:
            shots = len(set(metadata.get("SliceTiming", range(slices))))
            write_eeg(run, replace(recording, slices=shots, gradient=name not in CORRECTED))


def write_eeg(run, recording):
    file = run.eeg
    raw, truth = simulate_eeg(
        replace(recording, sfreq_hz=read_metadata(file).get("SamplingFrequency", 1000))
    )
    names, kept_header = raw.ch_names, file.path.stat().st_size > 0
    if kept_header:
        names = re.findall(r"(?m)^Ch\d+=([^,]+),", file.path.read_text("utf-8"))[:64]
    elif file.channels:
        listed = list(read_table(file.channels, ["name"], text=["name"]).name)
        names = list(dict.fromkeys([*(n for n in listed if re.match("(?i)[COPF][12z]$|ECG", n))]))
    rng, data = np.random.default_rng(0), raw.get_data()
    rows = [
        data[-1] if "ECG" in name else data[i % (len(data) - 1)] for i, name in enumerate(names)
    ]
    data = np.array(rows) + rng.normal(0, 1e-6, (len(rows), raw.n_times))
    if kept_header:
        np.round(data.T * 2e6).astype("<i2").tofile(file.path.with_suffix(".eeg"))
        return
    out = mne.io.RawArray(data, mne.create_info(names, raw.info["sfreq"], "eeg"), verbose="error")
    if file.path.suffix == ".vhdr":
        out.annotations.append(truth.volumes_s, 0, "Response/R128")
        if run.bold and run.bold.events:
            onsets_s = read_table(run.bold.events, ["onset"]).onset + truth.volumes_s[0]
            out.annotations.append(onsets_s.to_numpy(), 0, "Stimulus/S  1")
    with warnings.catch_warnings(action="ignore"):
        out.export(file.path, overwrite=True, verbose="error")


def check(shared, run_app, tmp_path, name, wanted):
    task, settings, kinds = LAYOUTS[name]
    fill(shared, name, tmp_path / "bids", wanted)
    out = tmp_path / "out"
    run_app(tmp_path / "bids", out, "participant", *COARSE, *(f"--set={text}" for text in settings))
    (report,) = out.glob("sub-*.html")
    assert NOT_DRAWN not in report.read_text("utf-8")
    run = next(r for r in results_of(out, report.stem[4:]) if r.entities.get("task") == task)
    assert [kind for kind in kinds if not run.outputs(kind)] == [], run.warnings
    return run


@pytest.mark.parametrize("name", LAYOUTS)
def test_one_run_of_each_layout_reaches_a_report(shared, run_app, tmp_path, name):
    run = check(shared, run_app, tmp_path, name, rf"task-{LAYOUTS[name][0]}_(run-0*1_)?(eeg|bold)")
    if timing := run.content("timing"):
        assert timing["FirstVolumeOnset"] == pytest.approx(LEAD_S.get(name, 11), abs=0.01)


@pytest.mark.validation
@pytest.mark.parametrize("name", LAYOUTS)
def test_each_whole_layout_reaches_a_report(shared, run_app, tmp_path, name):
    assert check(shared, run_app, tmp_path, name, "").verdict != "failed"


def test_onsets_in_samples_name_their_setting(shared, run_app, tmp_path):
    fill(shared, "ds003574", tmp_path / "bids", "rest_eeg")
    done = run_app(tmp_path / "bids", tmp_path / "out", "participant", "--dry-run")
    assert "events.eeg_ticks_per_second" in done.stdout
    assert "events.type_column to one of: category" in done.stdout

"""A simulated study, written as a BIDS dataset."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pybv

from bids_eegfmri.simulate.anatomy import Head, make_head, simulate_t1w
from bids_eegfmri.simulate.bold import BoldTruth, simulate_bold
from bids_eegfmri.simulate.eeg import EegTruth, simulate_eeg
from bids_eegfmri.simulate.induction import STATIC_FIELD_T
from bids_eegfmri.simulate.options import Recording, Study, random_stream

RESOLUTION_UV = 0.5
TRUTH_HZ = 250.0
README = """Simulated simultaneous EEG-fMRI, made by bids-eegfmri. No person was recorded.

The brain is the ICBM152 2009a template as nilearn ships it. Everything else is computed.
"""


@dataclass(frozen=True)
class RunTruth:
    """What was planted in one run. To save memory, ``eeg.clean`` is resampled to 250 Hz."""

    recording: Recording
    head: Head
    eeg: EegTruth | None
    bold: BoldTruth | None


def write_study(folder: Path, study: Study) -> dict[str, RunTruth]:
    """Write the dataset, and return the truth by run name, such as ``sub-01_task-oddball``."""
    labels = [f"sub-{number:02d}" for number in range(1, study.participants + 1)]
    _write_description(folder, study, labels)
    truths = {}
    for label in labels:
        head = make_head(_seed(study, label))
        for session in range(1, study.sessions + 1):
            levels = [label, f"ses-{session}"] if study.sessions > 1 else [label]
            home, prefix = folder.joinpath(*levels), "_".join(levels)
            if study.t1w and session == 1 and label in labels[: study.t1w_participants]:
                (home / "anat").mkdir(parents=True, exist_ok=True)
                image = simulate_t1w(head, study.t1w_voxel_mm)
                image.to_filename(home / "anat" / f"{prefix}_T1w.nii.gz")
            for name, recording, scanned in _runs(study, prefix):
                eeg = _write_eeg(home / "eeg", name, recording) if study.eeg else None
                imaged = study.bold and scanned
                bold = _write_bold(home / "func", name, recording, head) if imaged else None
                truths[name] = RunTruth(recording, head, eeg, bold)
    return truths


def _seed(study: Study, name: str) -> int:
    return int(random_stream(study.recording.seed, name).integers(2**31))


def _runs(study: Study, prefix: str) -> Iterator[tuple[str, Recording, bool]]:
    stem = f"{prefix}_task-{study.recording.task}"
    for run in range(1, study.runs + 1):
        name = f"{stem}_run-{run}" if study.runs > 1 else stem
        yield name, replace(study.recording, seed=_seed(study, name)), True
    if study.no_scan_run and study.eeg:
        name = f"{stem}_acq-noscan"
        quiet = replace(study.recording, gradient=False, markers="none", dummy_volumes=0)
        yield name, replace(quiet, seed=_seed(study, name)), False


def _write_description(folder: Path, study: Study, labels: list[str]) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    description = {"Name": "Simulated EEG-fMRI", "BIDSVersion": "1.10.0", "DatasetType": "raw"}
    _write_json(folder / "dataset_description.json", description)
    (folder / "README").write_text(README, encoding="utf-8")
    _write_table(folder / "participants.tsv", pd.DataFrame({"participant_id": labels}))
    if study.recording.task != "rest":
        columns = {"value": {"Description": "The code of the event's marker in the EEG."}}
        _write_json(folder / f"task-{study.recording.task}_events.json", columns)


def _write_eeg(folder: Path, name: str, recording: Recording) -> EegTruth:
    raw, truth = simulate_eeg(recording)
    limit_v = (np.iinfo(np.int16).max - 1) * RESOLUTION_UV * 1e-6
    # pybv truncates, where a converter rounds.
    step_v = RESOLUTION_UV * 1e-6
    data_v = raw.get_data()
    data_v += np.copysign(step_v / 2, data_v)
    pybv.write_brainvision(
        data=np.clip(data_v, -limit_v, limit_v, out=data_v),
        sfreq=recording.sfreq_hz,
        ch_names=raw.ch_names,
        fname_base=f"{name}_eeg",
        folder_out=folder,
        events=_brainvision_markers(raw) or None,
        resolution=RESOLUTION_UV,
        fmt="binary_int16",
        overwrite=True,
    )
    sidecar = {
        "TaskName": recording.task,
        "SamplingFrequency": recording.sfreq_hz,
        "EEGReference": recording.reference,
        "PowerLineFrequency": raw.info["line_freq"],
        "SoftwareFilters": "n/a",
        "EEGChannelCount": len(recording.electrodes),
        "ECGChannelCount": int(recording.ecg),
    }
    _write_json(folder / f"{name}_eeg.json", sidecar)
    kinds = [kind.upper() for kind in raw.get_channel_types()]
    channels = pd.DataFrame({"name": raw.ch_names, "type": kinds, "units": "µV", "status": "good"})
    _write_table(folder / f"{name}_channels.tsv", channels)
    _write_events(folder, name, truth.events)
    truth.clean.resample(TRUTH_HZ, method="polyphase", verbose="error")
    return truth


def _brainvision_markers(raw: mne.io.BaseRaw) -> list[dict[str, object]]:
    markers: list[dict[str, object]] = []
    for onset_s, name in zip(raw.annotations.onset, raw.annotations.description, strict=True):
        kind, text = name.split("/")
        description = text if kind == "Comment" else int(text[1:])
        sample = round(onset_s * raw.info["sfreq"])
        markers.append({"onset": sample, "type": kind, "description": description})
    return markers


def _write_bold(folder: Path, name: str, recording: Recording, head: Head) -> BoldTruth:
    image, truth = simulate_bold(recording, head)
    folder.mkdir(parents=True, exist_ok=True)
    image.to_filename(folder / f"{name}_bold.nii.gz")
    sidecar = {
        "TaskName": recording.task,
        "RepetitionTime": recording.tr_s,
        "SliceTiming": recording.slice_times_s.round(6).tolist(),
        "EchoTime": 0.03,
        "MagneticFieldStrength": STATIC_FIELD_T,
    }
    _write_json(folder / f"{name}_bold.json", sidecar)
    _write_events(folder, name, truth.events)
    return truth


def _write_events(folder: Path, name: str, events: pd.DataFrame) -> None:
    if len(events):
        _write_table(folder / f"{name}_events.tsv", events.drop(columns="amplitude").round(6))


def _write_table(path: Path, table: pd.DataFrame) -> None:
    table.to_csv(path, sep="\t", index=False, na_rep="n/a", lineterminator="\n")


def _write_json(path: Path, content: Mapping[str, object]) -> None:
    path.write_text(json.dumps(content, indent=2) + "\n", encoding="utf-8")

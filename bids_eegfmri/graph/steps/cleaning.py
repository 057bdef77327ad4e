"""The step that cleans one EEG recording."""

from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd
import pybv

from bids_eegfmri.arrays import Floats
from bids_eegfmri.dataset import DataFile, bold_timing, read_eeg, read_metadata
from bids_eegfmri.eeg import given_beats
from bids_eegfmri.eeg.pipeline import Cleaned, clean_recording
from bids_eegfmri.eeg.volumes.scan import Protocol
from bids_eegfmri.errors import InputError, naming
from bids_eegfmri.graph.plan import Context
from bids_eegfmri.graph.steps.results import CleanedRun
from bids_eegfmri.notes import Note
from bids_eegfmri.settings.eeg import EegSettings
from bids_eegfmri.tables import numeric_column, read_table

BIDS_TYPES = {"eeg": "EEG", "ecg": "ECG", "eog": "EOG", "emg": "EMG", "stim": "TRIG"}
UNEVEN_S = 0.01  # VolumeTiming that varies by less is a steady rate, rounded


def clean_run(
    ctx: Context,
    *,
    eeg: DataFile,
    bold: DataFile | None,
    events: pd.DataFrame | None,
    settings: EegSettings,
    seed: int,
) -> CleanedRun:
    raw = read_eeg(eeg)
    protocol = _protocol(ctx, bold)
    beats_s = _corrected_beats(ctx, settings.heartbeats.corrected, eeg, raw.duration)
    with naming(eeg.path):
        cleaned = clean_recording(
            raw, settings, protocol, events_s=_onsets(events), beats_s=beats_s, seed=seed
        )
    ctx.notes.extend(cleaned.notes)
    _write_recording(ctx, eeg, cleaned, settings)
    _write_findings(ctx, eeg, cleaned, settings)
    return CleanedRun(
        clean=_saved(cleaned.raw, ctx.folder / "clean_raw.fif"),
        before_pulse=cleaned.before_pulse
        and _saved(cleaned.before_pulse, ctx.folder / "pulse_raw.fif"),
        scanning=cleaned.volumes.main is not None,
        volumes_s=cleaned.volumes.onsets_s,
        volumes_problem=cleaned.volumes.problem,
        beats_s=cleaned.heart.onsets_s,
        scans=cleaned.volumes.shown,
        mixing=cleaned.mixing,
        uncorrected=cleaned.uncorrected
        and _saved(cleaned.uncorrected, ctx.folder / "uncorrected_raw.fif"),
    )


def _protocol(ctx: Context, bold: DataFile | None) -> Protocol:
    if bold is None:
        return Protocol()
    try:
        timing = bold_timing(bold)
    except InputError as error:
        ctx.notes.append(Note("warning", f"The EEG was cleaned without the BOLD's timing. {error}"))
        return Protocol()
    shots_s = np.unique(np.round([] if timing.slice_times_s is None else timing.slice_times_s, 4))
    return Protocol(
        timing.tr_s,
        len(timing.onsets_s),
        (len(shots_s) - 1) / float(np.ptp(shots_s)) if len(shots_s) > 1 else None,
        timing.onsets_s if np.ptp(np.diff(timing.onsets_s)) > UNEVEN_S else None,
    )


def _onsets(events: pd.DataFrame | None) -> dict[str, Floats] | None:
    if events is None:
        return None
    return {
        str(name): np.sort(rows["onset"].dropna().to_numpy(float))
        for name, rows in events.groupby("trial_type")
    }


def _corrected_beats(
    ctx: Context, source: Path | None, eeg: DataFile, duration_s: float
) -> Floats | None:
    if source is None:
        return None
    if not source.exists():
        raise InputError(f"eeg.heartbeats.corrected is {source}, which does not exist.")
    name = ctx.out.path("heartbeats", eeg.entities).name
    paths = sorted(source.rglob(name)) if source.is_dir() else [source] * (source.name == name)
    if not paths:
        ctx.notes.append(Note("warning", f"{source} has no {name}, so the beats were detected."))
        return None
    if len(paths) > 1:
        raise InputError(f"{source} holds {name} {len(paths)} times; keep one.")
    if paths[0].resolve() == ctx.out.path("heartbeats", eeg.entities).resolve():
        raise InputError(
            f"{name} is an output and gets replaced. Correct a copy in another folder."
        )
    onsets_s = numeric_column(read_table(paths[0], ["onset"]), "onset", paths[0]).to_numpy(float)
    try:
        return given_beats.checked(onsets_s, duration_s)
    except InputError as error:
        raise InputError(f"{paths[0]}: {error}") from error


def _write_recording(ctx: Context, eeg: DataFile, cleaned: Cleaned, settings: EegSettings) -> None:
    raw, metadata = cleaned.raw, read_metadata(eeg)
    kinds = raw.get_channel_types()
    units = ["n/a" if kind == "stim" else "µV" for kind in kinds]
    sidecar: dict[str, Any] = {
        "Method": " ".join(note.text for note in cleaned.notes if note.level == "method"),
        "Parameters": settings,
        "SamplingFrequency": raw.info["sfreq"],
        **{
            k: metadata[k]
            for k in ("TaskName", "EEGReference", "PowerLineFrequency")
            if k in metadata
        },
    }
    with ctx.out.file("clean", eeg.entities, **sidecar) as path:
        pybv.write_brainvision(
            data=raw.get_data(),
            sfreq=raw.info["sfreq"],
            ch_names=raw.ch_names,
            fname_base=path.stem,
            folder_out=path.parent,
            events=_markers(raw),
            unit=units,
            resolution=1.0,
            meas_date=raw.info["meas_date"],
        )
    table = pd.DataFrame(
        {
            "name": raw.ch_names,
            "type": [BIDS_TYPES.get(kind, "MISC") for kind in kinds],
            "units": units,
            "status": ["bad" if name in cleaned.bad_channels else "good" for name in raw.ch_names],
            "status_description": [cleaned.bad_channels.get(name) for name in raw.ch_names],
        }
    )
    method = "amplitude against the median channel, and clipping"
    ctx.out.table("channels", eeg.entities, table, Method=method, Parameters={})


def _markers(raw: mne.io.BaseRaw) -> list[dict[str, Any]]:
    """Keep stimulus and response codes as such; BrainVision takes anything else as a comment."""
    markers = []
    for mark in raw.annotations:
        kind, _, code = mark["description"].partition("/")
        coded = (
            kind in ("Stimulus", "Response")
            and code[:1] == kind[0]
            and code[1:].strip().isdecimal()
        )
        onset = min(round(mark["onset"] * raw.info["sfreq"]), int(raw.n_times) - 1)
        text = " ".join(mark["description"].removeprefix("Comment/").split()).replace(",", r"\1")
        markers.append(
            {
                "onset": onset,
                "duration": min(
                    round(mark["duration"] * raw.info["sfreq"]), int(raw.n_times) - onset
                ),
                "type": kind if coded else "Comment",
                "description": int(code[1:]) if coded else text,
            }
        )
    return markers


def _write_findings(ctx: Context, eeg: DataFile, cleaned: Cleaned, settings: EegSettings) -> None:
    volumes, heart = cleaned.volumes, cleaned.heart
    if len(volumes.onsets_s) and volumes.main:
        table = pd.DataFrame(
            {"onset": volumes.onsets_s.round(6), "duration": round(volumes.main.period_s, 6)}
        )
        ctx.out.table(
            "volumes",
            eeg.entities,
            table,
            Method="the gradient artifact" if volumes.scans else "markers",
            Parameters=settings.volumes,
            Marker=volumes.marker,
            Problem=volumes.problem,
        )
    if len(heart.onsets_s):
        table = pd.DataFrame({"onset": heart.onsets_s.round(4), "duration": 0.0})
        method = "a corrected list" if heart.source == "user" else f"matched filter: {heart.source}"
        ctx.out.table(
            "heartbeats", eeg.entities, table, Method=method, Parameters=settings.heartbeats
        )
    table = pd.DataFrame(cleaned.bad_stretches, columns=["onset", "duration", "reason"])
    method = "clipping, amplitude, the scan's edges, and the user's own marks"
    ctx.out.table("bad", eeg.entities, table.round(6), Method=method, Parameters={})
    described = {
        "Method": "measured from 1 to 40 Hz in the good EEG channels",
        "Parameters": settings,
    }
    ctx.out.json("cleaning_quality", eeg.entities, described | cleaned.quality)
    described = {"Method": "excerpts and averages of each stage", "Parameters": {}}
    ctx.out.json("cleaning_diagnostics", eeg.entities, described | cleaned.diagnostics)


def _saved(raw: mne.io.BaseRaw, path: Path) -> Path:
    raw.save(path, overwrite=True, verbose="error")
    return path

"""Steps that measure power around the trials: by time and frequency, and trial by trial."""

from collections.abc import Mapping

import mne
import numpy as np
import pandas as pd

from bids_eegfmri import events as event_tables
from bids_eegfmri.derivatives import tfr
from bids_eegfmri.eeg.continuous import Signals
from bids_eegfmri.eeg.electrodes import standard_montage
from bids_eegfmri.eeg.evoked.epochs import KEPT, referenced
from bids_eegfmri.eeg.rhythms import power, time_frequency
from bids_eegfmri.engine.plan import Context
from bids_eegfmri.errors import naming
from bids_eegfmri.pipeline.eeg_analysis.evoked import Averaged, read_clean
from bids_eegfmri.settings.analysis import EvokedSettings, TrialPower
from bids_eegfmri.settings.oscillations import OscillationsSettings


def time_and_frequency(
    ctx: Context, *, run: Averaged | None, evoked: EvokedSettings, settings: OscillationsSettings
) -> None:
    if run is None:
        return
    kept = run.events[np.array(run.status) == KEPT]
    trials_s = {
        str(name): np.c_[rows["onset"], event_tables.locked_onsets(rows, evoked.lock)]
        for name, rows in kept.groupby("trial_type")
        if len(rows) >= time_frequency.LEAST_TRIALS
    }
    if not trials_s:
        ctx.inform(f"No time-frequency analysis: no type has {time_frequency.LEAST_TRIALS} trials.")
        return
    raw = read_clean(run.clean)
    with naming(run.eeg.path):
        signals = referenced(Signals.of(raw), evoked)
        found = time_frequency.analyse(signals, trials_s, settings)
    if settings.range_hz[1] > raw.info["lowpass"]:
        ctx.inform(
            f"Above the low-pass at {raw.info['lowpass']:g} Hz, power and phase mean little."
        )
    info = mne.create_info(list(signals.channels), 1 / time_frequency.STEP_S, "eeg")
    info.set_montage(standard_montage(signals.channels), on_missing="ignore")
    sidecar = {
        "Parameters": settings,
        "Scanning": run.scanning,
        "Conditions": list(found),
        "Trials": {name: one.trials for name, one in found.items()},
    }
    like = None
    for kind, method in (("tfr_power", "dB against the baseline"), ("tfr_coherence", "0 to 1")):
        values = {k: v.decibels if kind == "tfr_power" else v.coherence for k, v in found.items()}
        tfrs = [
            mne.time_frequency.AverageTFRArray(
                info, values[k], v.times_s, v.hz, nave=len(trials_s[k]), comment=k, method="morlet"
            )
            for k, v in found.items()
        ]
        how = f"Morlet wavelets; {method}; NaN where under five trials are good"
        with ctx.out.file(kind, run.eeg.entities, Method=how, **sidecar) as path:
            tfr.write(path, tfrs, like)
        like = ctx.out.path(kind, run.eeg.entities)
    ctx.describe(
        f"{'Induced power' if settings.induced else 'Power'} and inter-trial coherence were "
        f"computed from {settings.range_hz[0]:g} to {settings.range_hz[1]:g} Hz by Morlet wavelets "
        "(MNE), without the trials in which a wavelet reached into a bad stretch."
    )


def power_of_trials(
    ctx: Context, *, run: Averaged | None, evoked: EvokedSettings, wanted: Mapping[str, TrialPower]
) -> pd.DataFrame | None:
    """Return the run's events with a column ``LABEL_db`` for each measure."""
    if run is None:
        return None
    table = run.events[["onset", "duration", "trial_type"]].reset_index(drop=True)
    zeros_s = event_tables.locked_onsets(run.events, evoked.lock)
    zeros_s = np.where(np.array(run.status) == KEPT, zeros_s, np.nan)
    with naming(run.eeg.path):
        signals = referenced(Signals.of(read_clean(run.clean)), evoked)
        for name, own in wanted.items():
            chosen = signals.pick(own.electrodes, f"fusion.trial_power.{name}.electrodes")
            band = power.band_power(chosen, own.range_hz)
            table[f"{name}_db"] = 10 * np.log10(power.in_window(band, zeros_s, own.window))
    method = "mean band power in a window of each trial, in dB over 1 µV²; n/a where rejected"
    ctx.out.table("trial_power", run.eeg.entities, table.round(4), Method=method, Parameters=wanted)
    ctx.describe("Single-trial power was the logarithm of the mean squared envelope in a window.")
    return table

"""What is left of the pulse, by evidence that its removal cannot have fitted."""

from dataclasses import dataclass, replace

import numpy as np

from bids_eegfmri.arrays import Floats
from bids_eegfmri.eeg.cleaning import deconvolution
from bids_eegfmri.eeg.cleaning.loops.stage import remove_loops
from bids_eegfmri.eeg.cleaning.pulse import mean_beat
from bids_eegfmri.eeg.cleaning.pulse.stage import remove_pulse
from bids_eegfmri.eeg.cleaning.state import Cleaning, Findings
from bids_eegfmri.eeg.filters import filtered
from bids_eegfmri.eeg.signals import covered, smoothed
from bids_eegfmri.settings.eeg import EegSettings

BAND_HZ, ORDER = (1.0, 40.0), 4  # that amplitudes are measured in
RINGING_S = ORDER / BAND_HZ[0]
EVERY = 5
LEAST_BEATS = 50
WINDOW_S = (-0.2, 0.9)
SMOOTHING_S = 0.08


@dataclass(frozen=True)
class HeldOut:
    """Beats that were cleaned by a fit to the others. Amplitudes are from 1 to 40 Hz, in µV."""

    beats: int
    average: Floats
    """Good EEG channels by lags, over one cycle from the start of the mean beat's window."""
    before_uv: float
    after_uv: float
    """What is locked to these beats, free of the EEG that their average contains."""


def held_out(state: Cleaning, settings: EegSettings) -> HeldOut | None:
    """Remove the pulse again, with every fifth heart cycle hidden from all that is learnt."""
    found, beats_s = state.found, state.heart.onsets_s
    if not state.removed_pulse or len(beats_s) < LEAST_BEATS:
        return None
    cycles_s = np.c_[beats_s[:-1], beats_s[1:]][EVERY // 2 :: EVERY]
    hidden = covered(cycles_s + mean_beat.WINDOW_S[0], found.rate_hz, found.samples)
    again = replace(
        state,
        found=replace(found, stretches={**found.stretches, "hidden": hidden}, lockings=[]),
        signals={
            "recorded": state.signals["recorded"],
            "clean": state.signals["after_gradient"].copy(),
        },
        notes=[],
        has_probe=True,
    )
    if not settings.loops_take_gradient:  # or they were cancelled with it
        again = remove_loops(again, settings.loops, takes_gradient=False)
    again = remove_pulse(again, settings.pulse, settings.loops_take_pulse)
    own_s, where, usual_s = cycles_s[:, 0], hidden & found.good, np.median(np.diff(beats_s))
    window_s = (
        mean_beat.WINDOW_S[0],
        mean_beat.WINDOW_S[0] + min(float(usual_s), WINDOW_S[1] - WINDOW_S[0]),
    )

    def halves(data: Floats) -> tuple[Floats, float]:
        band = filtered(data, found.rate_hz, *BAND_HZ, ORDER, rows=found.eeg)
        odd, even = (
            deconvolution.average(band, own_s[first::2], window_s, found.rate_hz, where)
            for first in (0, 1)
        )
        return (odd + even) / 2, float(np.sqrt(np.maximum(np.mean(odd * even), 0)))

    average, after_uv = halves(again.signals.pop("clean"))
    return HeldOut(len(own_s), average, halves(state.signals["after_gradient"])[1], after_uv)


def power(course: Floats, found: Findings, beats_s: Floats) -> Floats:
    """Average the course of the channels' mean power in µV² at the lags of ``WINDOW_S``.

    The EEG's is even, so a swell is pulse that differs from beat to beat, and a dip is lost EEG.
    """
    mean = deconvolution.average(course[None], beats_s, WINDOW_S, found.rate_hz, found.good)[0]
    return smoothed(mean, SMOOTHING_S * found.rate_hz)


def swing(cycle: Floats) -> float:
    """Return the highest power in the cycle over the lowest; 1 is level."""
    return float(cycle.max() / max(cycle.min(), 1e-6 * cycle.max() + 1e-12))

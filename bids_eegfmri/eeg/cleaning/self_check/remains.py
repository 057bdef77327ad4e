"""How far the cleaned EEG is likely to be from the true one, as a share of its RMS.

A method's own measure of residue is low by design. So other methods are held against the default,
and the default against evidence that it did not fit: the slice harmonics, a looser search for
movement on time that the search did not see, and how alike its result is to what it took.
"""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import ndimage

from bids_eegfmri.arrays import Floats, Mask
from bids_eegfmri.eeg.cleaning import chain
from bids_eegfmri.eeg.cleaning.decimation import decimated
from bids_eegfmri.eeg.cleaning.movement.patterns import FAST_HZ, LEAST_CHANNELS, Known
from bids_eegfmri.eeg.cleaning.pulse.mean_beat import mean_artifact
from bids_eegfmri.eeg.cleaning.self_check.residue import windows_of
from bids_eegfmri.eeg.cleaning.state import Cleaning, Findings, Signal, steady
from bids_eegfmri.eeg.filters import Spectra, step_for
from bids_eegfmri.eeg.signals import contrast, covariance, runs, summed_power, welch
from bids_eegfmri.notes import Note
from bids_eegfmri.settings.eeg import EegSettings, GradientSettings

EDGES_HZ = (1.0, 4.0, 8.0, 13.0, 30.0, 40.0)
BANDS = ("delta", "theta", "alpha", "beta", "gamma")
SLOW_HZ = 8.0  # sway and missed beats lie below
LEAST_RATIO, LEAST_OVERLAP = 3.0, 0.45
HARMONICS_FROM_HZ = 13.0
FOLDS = 40
ENOUGH_HZ = 250.0  # samples a second: the default cleaning follows the head above 55 Hz
HIGH_ERROR = 0.5  # a quarter of the EEG's power, and room for the estimate to be too low
MANY_UNCERTAIN = 3


def estimate(
    state: Cleaning, run: int, settings: EegSettings, slice_hz: float | None
) -> tuple[dict[str, Any], list[float | None], list[Note]]:
    """Return the figures, the error in each of the run's windows, and notes."""
    factor = max(int(state.found.rate_hz / ENOUGH_HZ), 1)
    windows = windows_of(state.during(run), state.found.rate_hz)
    windows = [slice(own.start // factor, own.stop // factor) for own in windows]
    state = _coarser(state, factor)
    found, during, best = state.found, state.during(run), _by_default(state, settings)
    kept = during & found.kept if (during & found.kept).any() else found.kept
    clean = steady(best.signals["clean"], found, found.eeg)

    def transformed(data: Floats) -> Spectra:
        return Spectra.of(data, found.rate_hz, 4 / EDGES_HZ[0])

    others = {"taken": transformed(_taken(best, clean))}
    if best is not state:
        others["apart"] = transformed(steady(state.signals["clean"], found, found.eeg) - clean)
    spectra = transformed(clean)
    del clean, best
    enough = found.eeg.sum() >= LEAST_CHANNELS
    known = Known.of(spectra, found, FAST_HZ) if enough and found.mean_beat is not None else None

    def summed(power: Floats, step: int = 1) -> Floats:
        power = np.repeat(power, step)
        return np.array([power[window][kept[window]].sum(dtype=float) for window in windows])

    counts = summed(np.ones(found.samples))
    errors, eegs = np.zeros((2, len(BANDS), len(windows)))
    for error, eeg, band_hz in zip(errors, eegs, pairwise(EDGES_HZ), strict=True):
        step = step_for(found.rate_hz, 0.75 * band_hz[1])  # only powers are asked of these
        band, taken = (x.band(*band_hz, 4, step) for x in (spectra, others["taken"]))
        good = found.good[::step]
        left = _harmonics(band, found.rate_hz / step, slice_hz, kept[::step]) * counts
        if known and band_hz[1] <= SLOW_HZ:
            left += summed(_movement(band, good, known), step)
        power = summed(summed_power(band), step)
        eeg += np.maximum(power - left, 0.02 * power)
        # Spread over the windows by how much was taken from each.
        sizes = np.sqrt(summed(summed_power(taken), step) * counts) + 1e-20
        error += left + _confused(band, taken, good) * counts.sum() * sizes / sizes.sum()
        del band, taken
        if found.pulse_s is not None:
            error += eeg / len(found.pulse_s)  # the EEG that is in the mean beat
        if "apart" in others:
            error += summed(summed_power(others["apart"].band(*band_hz, 4, step)), step)

    def share(error: Floats, eeg: Floats) -> float | None:
        return float(np.sqrt(error.sum() / eeg.sum())) if eeg.sum() > 0 else None

    passed = [
        settings.highpass_hz < high_hz and low_hz < (settings.lowpass_hz or np.inf)
        for low_hz, high_hz in pairwise(EDGES_HZ)
    ]
    by_band = {
        b: share(*x) for b, is_in, *x in zip(BANDS, passed, errors, eegs, strict=True) if is_in
    }
    overall = share(errors, eegs)
    figures = {
        "EstimatedError": overall,
        "EstimatedErrorByBand": by_band,
        "EstimatedErrorLimit": HIGH_ERROR,
    }
    course = [share(*own) for own in zip(errors.T, eegs.T, strict=True)]
    return figures, course, _told(overall, by_band, found, sees_movement=known is not None)


def _coarser(state: Cleaning, factor: int) -> Cleaning:
    """Keep every n-th sample, after a low-pass far above the bands that are judged."""
    if factor == 1:
        return state
    fine = state.found

    def fewer(data: Floats) -> Floats:
        return decimated(data, fine.rate_hz, factor)

    found = replace(
        fine,
        rate_hz=fine.rate_hz / factor,
        samples=-(-fine.samples // factor),
        stretches={reason: mask[::factor] for reason, mask in fine.stretches.items()},
        mean_beat=None if fine.mean_beat is None else fewer(fine.mean_beat),
        head_moved={-(-first // factor): moved for first, moved in fine.head_moved.items()},
        lockings=[],
    )
    names: tuple[Signal, ...] = "recorded", "after_gradient", "clean"
    return replace(state, found=found, signals={name: fewer(state.signals[name]) for name in names})


def _by_default(state: Cleaning, settings: EegSettings) -> Cleaning:
    """Clean again with the default methods, unless they made ``state``."""
    chosen = {
        name: getattr(settings, name).model_copy(update={"method": "auto"})
        for name in ("pulse", "loops", "movement", "lines")
    }
    if settings.gradient.method not in ("auto", "exclude"):  # excluded bursts are gone for good
        chosen["gradient"] = GradientSettings()
    if (default := settings.model_copy(update=chosen)) == settings:
        return state
    found, signals = replace(state.found, lockings=[]), state.signals
    again = replace(state, found=found, signals={"recorded": signals["recorded"]}, notes=[])
    return chain.subtract(chain.at_once, replace(again, mixing=None), default, 0)


def _taken(state: Cleaning, clean: Floats) -> Floats:
    """Return what was subtracted after the gradients, less the mean beat."""
    found = state.found
    taken = steady(state.signals["after_gradient"], found, found.eeg)
    taken -= clean
    if beats := found.beats:
        taken -= mean_artifact(taken, beats)
    return taken


def _confused(band: Floats, taken: Floats, good: Mask) -> float:
    """Return the power that no filter can assign: where EEG and artifact share a pattern.

    This is the error of a Wiener filter, with each covariance from time that the other lacks.
    """
    odd = _folds(len(good))
    errors = []
    for fold in (odd, ~odd):
        eeg, artifact = covariance(band, good & fold), covariance(taken, good & ~fold)
        errors.append(
            np.trace(eeg @ np.linalg.pinv(eeg + artifact, 1e-7, hermitian=True) @ artifact)
        )
    return max(float(np.mean(errors)), 0)


def _folds(samples: int) -> Mask:
    return np.asarray(np.arange(samples) * FOLDS // samples % 2 == 1)


def _harmonics(band: Floats, rate_hz: float, slice_hz: float | None, kept: Mask) -> float:
    """Return the power by which the slice harmonics stand over the spectrum around them."""
    if not slice_hz or slice_hz < 4 or rate_hz / 2 <= HARMONICS_FROM_HZ:
        return 0.0
    hz, power = welch(band * kept, rate_hz, round(4 * rate_hz))
    power = power.sum(axis=0) / kept.mean()
    near = (np.abs((hz + slice_hz / 2) % slice_hz - slice_hz / 2) < 0.6) & (hz > HARMONICS_FROM_HZ)
    return max(float(np.sum((power - ndimage.median_filter(power, 17))[near]) * hz[1]), 0)


def _movement(band: Floats, good: Mask, known: Known) -> Floats:
    """Return the power of strong sources that resemble the pulse, each found in the other folds."""
    power, odd = np.zeros(len(good)), _folds(len(good))
    for fold in (odd, ~odd):
        moments = covariance(band, good & ~fold)
        if not moments.any():
            continue
        ratios, filters, patterns = contrast(moments, known.usual)
        level = np.median(ratios)
        for index in np.flatnonzero(ratios > LEAST_RATIO * level):
            pattern = patterns[:, index]
            if known.overlap(np.outer(pattern, pattern)) > LEAST_OVERLAP:
                source = filters[index].astype(np.float32) @ band
                power += fold * source**2 * (pattern @ pattern) * (1 - level / ratios[index])
    return power


def _told(
    error: float | None, by_band: dict[str, float | None], found: Findings, sees_movement: bool
) -> list[Note]:
    notes = []
    if error is not None and error > HIGH_ERROR:
        worst = max(by_band, key=lambda name: by_band[name] or 0)
        text = f"The error left in the EEG is estimated at {error:.0%} of its amplitude"
        notes.append(Note("warning", f"{text}, most of all in the {worst} band."))
    if found.in_field and not sees_movement:
        moves = len(runs(found.marked("movement", "uncertain")))
        text = "Without eight channels and a pulse artifact, the estimated error misses head sway"
        if moves >= MANY_UNCERTAIN:
            return [*notes, Note("warning", f"{text}, and {moves} loud stretches suggest some.")]
        notes.append(Note("info", f"{text}."))
    return notes

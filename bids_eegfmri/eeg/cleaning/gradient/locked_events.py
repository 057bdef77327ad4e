"""Responses to stimuli that keep step with the scanner.

Removing the mean volume also removes the mean of such responses: all of it, or where the slices
are alike, its fast part. As long as some volumes differ in their events, the responses can be
fitted beside the artifact, and what was taken put back. That is the same in every volume, so it
tells nothing about a single trial's type.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import fft, linalg, sparse

from bids_eegfmri.arrays import Floats, Mask
from bids_eegfmri.eeg.cleaning import deconvolution
from bids_eegfmri.eeg.cleaning.gradient import slices
from bids_eegfmri.eeg.cleaning.volumes.scan import Scan
from bids_eegfmri.eeg.signals import smoothed
from bids_eegfmri.notes import Note

WINDOW_S = (-0.1, 0.9)
LEAST_EVENTS = 8  # rarer types are modelled as one
MOST_TYPES = 8
LEAST_LOCKED = 0.04  # of a response's power in the mean volume, beyond chance
LEAST_DISTINCT = 0.04  # with less left outside the mean volume, noise would grow over five times
WORRYING_LOSS = 0.2
SHIFT = 0.382  # of the recording: the golden section, which no design repeats at
OTHER = "other events"


@dataclass(frozen=True)
class Locking:
    """The events of one scan that keep step with it."""

    types: list[str]
    inseparable: list[str]
    """Those whose response cannot be told from the artifact."""
    events: sparse.csr_array
    """Samples by the lags of every type."""
    phases: sparse.csr_array
    """Samples by their place in the volume."""
    solver: Floats
    by_slices: bool
    """Whether the slow part of every response was left in the data from the start."""

    def lost(self, data: Floats, good: Mask, rate_hz: float) -> Floats:
        """Return what the mean volume took from the responses, shaped like ``data``."""
        events, phases = (x.multiply(good[:, None]).tocsr() for x in (self.events, self.phases))
        means = sparse.diags_array(1 / np.maximum(phases.sum(axis=0), 1)) @ phases.T
        folded = means @ events

        def mean_response(shift: int) -> Floats:
            rows = (np.roll(row, shift) for row in data)
            sums = np.array([events.T @ (row - phases @ (means @ row)) for row in rows])
            return np.asarray((folded @ (self.solver @ sums.T)).T, np.float32)

        waves = mean_response(0)
        if self.by_slices:
            # The fast part is mostly noise, which is measured with the events out of their places.
            spectra, hz = fft.rfft(waves), fft.rfftfreq(waves.shape[1], 1 / rate_hz)
            chance = fft.rfft(mean_response(round(SHIFT * data.shape[1])))
            power, noise = (np.mean(np.abs(x) ** 2, axis=0) for x in (spectra, chance))
            ratios = smoothed(noise, 4 / hz[1]) / (smoothed(power, 3) + 1e-12)
            spectra *= (1 - slices.slowness(hz)) * np.maximum(1 - 2 * ratios, 0)
            waves = fft.irfft(spectra, waves.shape[1])
        return np.array([self.phases @ wave for wave in waves], np.float32)

    def told(self, modelled: bool) -> list[Note]:
        notes, lost = [], self.inseparable if modelled else self.types
        if kept := [name for name in self.types if name not in lost or self.by_slices]:
            text = f"Responses to events in step with the scanner ({', '.join(kept)})"
            how = "were kept by modelling the gradient artifact slice by slice"
            how = how if self.by_slices else "were modelled beside the gradient artifact"
            notes.append(Note("method", f"{text} {how}."))
        text = f"Events in step with the scanner ({', '.join(lost)})"
        if lost and self.by_slices:
            text += (
                f" come in nearly every volume. Their average is kept below {slices.SLOW_HZ[0]:g}"
            )
            text += " Hz, except at the slices' frequency and within 0.06 s of a volume's start."
            notes.append(Note("info", f"{text} It includes the response to the scanner's sound."))
        elif lost and modelled:
            text += " come in nearly every volume, and the artifact is not modelled as slices that"
            text += " repeat one waveform, so their response cannot be told from the artifact."
            notes.append(Note("warning", f"{text} Much of their average was removed with it."))
        elif lost:
            text += " are not modelled by a plain template."
            notes.append(Note("warning", f"{text} Much of their average was removed with it."))
        return notes


def find(events_s: Mapping[str, Floats], scan: Scan, rate_hz: float, good: Mask) -> Locking | None:
    """Return the model of the trial types that are locked to the scan's volumes, if any are."""
    phases = _phases(scan, rate_hz, len(good))
    used = phases.multiply(good[:, None]).tocsr()
    root = sparse.diags_array(np.maximum(used.sum(axis=0), 1) ** -0.5) @ used.T
    inside = (used.sum(axis=1) > 0)[:, None]
    designs = {}
    for name, onsets_s in _grouped(events_s, scan).items():
        if _locked_share(onsets_s, scan) > LEAST_LOCKED:
            designs[name] = deconvolution.design(onsets_s, WINDOW_S, rate_hz, len(good)).matrix()
    if not designs:
        return None
    events = sparse.hstack(list(designs.values()), format="csr")
    seen = events.multiply(inside).tocsr().astype(float)
    total, folded = (seen.T @ seen).toarray(), (root @ seen).toarray()
    ridge = 0.02 * np.diag(np.maximum(total.diagonal(), 1))
    shares, directions = linalg.eigh(folded.T @ folded, total + ridge)
    distinct = np.einsum("lk,lk->k", directions, total @ directions) - shares
    kept = distinct > LEAST_DISTINCT
    solver = directions[:, kept] / distinct[kept] @ directions[:, kept].T

    # Try a slow wave as each type's response alone: how much of it stays in the mean volume?
    wave = np.hanning(events.shape[1] // len(designs))
    trials = np.kron(np.eye(len(designs)), wave).T
    missed = trials - solver @ (total - folded.T @ folded) @ trials
    losses = np.sum((folded @ trials) * (folded @ missed), 0) / np.sum(trials * (total @ trials), 0)
    inseparable = [name for name, loss in zip(designs, losses, strict=True) if loss > WORRYING_LOSS]
    return Locking(list(designs), inseparable, events, phases, solver, scan.slices_s is not None)


def _grouped(events_s: Mapping[str, Floats], scan: Scan) -> dict[str, Floats]:
    first_s, last_s = scan.span_s
    during = {name: t[(t >= first_s) & (t < last_s)] for name, t in events_s.items()}
    names = sorted(during, key=lambda name: -len(during[name]))
    groups = {
        name: during[name] for name in names[:MOST_TYPES] if len(during[name]) >= LEAST_EVENTS
    }
    others = np.concatenate([[], *(during[name] for name in names if name not in groups)])
    return groups | ({OTHER: others} if len(others) >= LEAST_EVENTS else {})


def _locked_share(onsets_s: Floats, scan: Scan) -> float:
    """Return the share of a response's power up to 15 Hz that repeats with every volume."""
    volumes = np.searchsorted(scan.onsets_s, onsets_s, "right").clip(1) - 1
    turns = (onsets_s - scan.onsets_s[volumes]) / scan.period_s
    orders = np.arange(1, max(round(15 * scan.period_s), 2))
    strength = np.abs(np.exp(2j * np.pi * np.outer(orders, turns)).sum(axis=1)) ** 2
    excess = np.average(strength / len(turns) - 1, weights=1 / np.sqrt(orders))
    return float(excess / len(scan.onsets_s))


def _phases(scan: Scan, rate_hz: float, samples: int) -> sparse.csr_array:
    times_s = np.arange(samples) / rate_hz
    starts_s = scan.onsets_s - scan.silence_s / 2
    since_s = times_s - starts_s[np.searchsorted(starts_s, times_s, "right").clip(1) - 1]
    first_s, last_s = scan.span_s
    rows = np.flatnonzero(
        (times_s >= first_s) & (times_s < last_s) & (since_s >= 0) & (since_s < scan.period_s)
    )
    bins = int(scan.period_s * rate_hz + 1e-3) + 1
    columns = (since_s[rows] * rate_hz + 1e-3).astype(int).clip(0, bins - 1)
    return sparse.csr_array((np.ones(len(rows), np.float32), (rows, columns)), (samples, bins))

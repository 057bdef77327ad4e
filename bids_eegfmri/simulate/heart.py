"""Heartbeats, the ECG, and what the pulse and head movements induce in the static field."""

import numpy as np

from bids_eegfmri.arrays import Floats
from bids_eegfmri.simulate.experiment import STEP_S, Experiment
from bids_eegfmri.simulate.induction import Leads
from bids_eegfmri.simulate.neural import bumps, directions
from bids_eegfmri.simulate.options import Recording, random_stream

BREATH_HZ = 0.25


def beats_s(recording: Recording, times_s: Floats) -> Floats:
    """R peaks within the given times, at a rate that follows the breath and wanders."""
    rng = random_stream(recording.seed, "beats")
    period_s = rng.uniform(0.8, 1.0)
    beats, wander = [times_s[0] + rng.uniform(0.2, 0.8)], 0.0
    while beats[-1] < times_s[-1]:
        wander = 0.8 * wander + rng.normal(0, 0.02)
        breath = 0.04 * np.sin(2 * np.pi * BREATH_HZ * beats[-1])
        beats.append(beats[-1] + period_s * (1 + wander + breath))
    return np.array(beats[:-1])


def ecg_uv(recording: Recording, beats: Floats, times_s: Floats) -> Floats:
    """P, Q, R, S and T. Blood that flows through the static field raises the T wave."""
    rng = random_stream(recording.seed, "ecg")
    waves = [
        (-0.16, 0.025, 90),
        (-0.028, 0.008, -110),
        (0.0, 0.01, 1000),
        (0.03, 0.009, -240),
        (0.24, 0.05, 550 if recording.pulse else 250),
    ]
    sizes = 1 + 0.06 * np.sin(2 * np.pi * BREATH_HZ * beats)
    ecg = sum(bumps(times_s, beats + at_s, width_s, uv * sizes) for at_s, width_s, uv in waves)
    breath_uv = 50 * np.sin(2 * np.pi * BREATH_HZ * times_s)
    return np.asarray(ecg + breath_uv + rng.normal(0, 8, len(times_s)))


def pulse_uv(recording: Recording, beats: Floats, times_s: Floats) -> Floats:
    """(electrodes, samples): a nod, a roll, the Hall voltage and arteries under the scalp."""
    rng = random_stream(recording.seed, "pulse")
    slopes = Leads.of(recording).slopes(Leads.static_flux)
    sideways = directions(recording)[:, 0]
    count = len(recording.electrodes)
    # Scalp pattern in microvolts, delay after R in seconds, frequency in hertz.
    causes = [
        (1e6 * slopes[3] * 0.012, 0.12, 4.5),
        (1e6 * slopes[4] * 0.005, 0.15, 7.0),
        (25 * (sideways[:-1] - sideways[-1]), 0.08, 1.5),
        (rng.normal(0, 10, count), 0.2, 3.0),
        (rng.normal(0, 6, count), 0.22, 10.0),
    ]
    strength = 1 + 0.1 * np.sin(2 * np.pi * BREATH_HZ * beats) + rng.normal(0, 0.05, len(beats))
    transit_s = rng.normal(0, 0.003, len(beats))
    courses = np.zeros((len(causes), len(times_s)))
    for course, (_, delay_s, hz) in zip(courses, causes, strict=True):
        sizes = strength * rng.normal(1, 0.08, len(beats))
        for start_s, size in zip(beats + delay_s + transit_s, sizes, strict=True):
            during = slice(*np.searchsorted(times_s, [start_s, start_s + 1.0]))
            since_s = times_s[during] - start_s
            swell = (since_s / 0.12) ** 2 * np.exp(2 - 2 * since_s / 0.12)
            course[during] += size * swell * np.sin(2 * np.pi * hz * since_s)
    return np.asarray(np.transpose([pattern for pattern, *_ in causes]) @ courses)


def movement_uv(recording: Recording, experiment: Experiment, times_s: Floats) -> Floats:
    """(electrodes, samples) induced as the head turns."""
    slopes = Leads.of(recording).slopes(Leads.static_flux)[3:]
    speeds = np.gradient(experiment.pose[:, 3:], STEP_S, axis=0).T
    sampled = np.array([np.interp(times_s, experiment.times_s, speed) for speed in speeds])
    return np.asarray(-1e6 * slopes.T @ sampled)

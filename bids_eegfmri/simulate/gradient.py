"""The voltage that an echo-planar sequence induces, as the amplifier's low-pass leaves it."""

import numpy as np
from scipy import interpolate, signal

from bids_eegfmri.arrays import Floats
from bids_eegfmri.simulate.experiment import Experiment
from bids_eegfmri.simulate.induction import Leads
from bids_eegfmri.simulate.options import Recording

RASTER_S = 1e-5
RAMP_S = 2e-4
LINE_S = 6e-4
# MR-compatible amplifiers cut off at 250 Hz, with 30 dB per octave.
AMPLIFIER_HZ, AMPLIFIER_ORDER = 250.0, 5


def gradient_uv(recording: Recording, experiment: Experiment, times_s: Floats) -> Floats:
    """Return (electrodes, samples) at the given scanner times."""
    cutoff_hz = min(AMPLIFIER_HZ, recording.sfreq_hz / 4)
    ringing_s = 10 / cutoff_hz
    span_s = recording.slice_s + ringing_s
    raster_s = np.arange(0, span_s, RASTER_S)
    lowpass = signal.butter(AMPLIFIER_ORDER, cutoff_hz, fs=1 / RASTER_S, output="sos")
    slew = np.diff(_gradients(raster_s, recording.slice_s), prepend=0) / RASTER_S
    one_slice = interpolate.CubicSpline(raster_s, signal.sosfilt(lowpass, slew), axis=1)

    volumes_s = np.arange(-recording.dummy_volumes, recording.volumes) * recording.tr_s
    slews = np.zeros((3, len(times_s)))
    for start_s in np.add.outer(volumes_s, recording.slice_times_s).ravel():
        during = slice(*np.searchsorted(times_s, [start_s, start_s + span_s]))
        slews[:, during] += one_slice(times_s[during] - start_s)

    leads = Leads.of(recording)
    flux = np.concatenate([leads.gradient_flux(), *leads.slopes(Leads.gradient_flux)], axis=1)
    drive = np.concatenate([slews, *(slews * axis for axis in experiment.pose_at(times_s).T)])
    return np.asarray(-1e6 * flux @ drive)


def _gradients(raster_s: Floats, slice_s: float) -> Floats:
    """(3, samples) in T/m: selection, rephasing and prephasing, the echo train, a spoiler."""
    gradients = np.zeros((3, len(raster_s)))

    def lobe(axis: int, start_s: float, length_s: float, height: float) -> None:
        corners_s = start_s + np.array([0, RAMP_S, length_s - RAMP_S, length_s])
        gradients[axis] += np.interp(raster_s, corners_s, [0, height, height, 0])

    lobe(2, 0, 3e-3, 0.014)
    lobe(2, 3e-3, 1.5e-3, -0.014)
    lobe(0, 3e-3, 1.5e-3, -0.004)
    lobe(1, 3e-3, 1.5e-3, -0.009)
    lines = int(np.clip((slice_s - 9e-3) / LINE_S, 0, 64))
    for line in range(lines):
        lobe(0, 5e-3 + line * LINE_S, LINE_S, 0.022 * (-1) ** line)
        lobe(1, 5e-3 + (line + 1) * LINE_S - RAMP_S, 2 * RAMP_S, 0.0018)
    for axis, height in enumerate((0.012, 0.008, 0.018)):
        lobe(axis, 5.5e-3 + lines * LINE_S, 2.5e-3, height)
    return gradients

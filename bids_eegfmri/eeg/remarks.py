"""What the cleaning tells the user: sentences for the methods, choices made, and warnings."""

import numpy as np

from bids_eegfmri.eeg.heartbeats import Heartbeats
from bids_eegfmri.eeg.lines import Line
from bids_eegfmri.eeg.probe import Gains
from bids_eegfmri.eeg.published import remarks as published
from bids_eegfmri.eeg.removal import Findings, removes_pulse
from bids_eegfmri.eeg.stream import PASS_SHARE
from bids_eegfmri.notes import Note
from bids_eegfmri.settings.eeg import EegSettings

LOW_GAIN = 0.8
LOW_AGREEMENT = 0.8
LOW_KEPT = 0.7
HIGH_RESIDUE_DB = 6.0
FEW_VOLUMES = 25  # the mean of fewer holds over a fifth of the EEG's amplitude
IRREGULAR_SHARE = 0.05


def on_gradient(found: Findings, settings: EegSettings) -> list[Note]:
    notes = []
    subtracted = settings.gradient.method not in ("exclude", "none") or settings.loops_take_gradient
    if found.rate_hz < found.source_rate_hz or (found.scans and subtracted):
        text = f"The EEG was low-pass filtered above {PASS_SHARE * found.rate_hz:g} Hz"
        notes.append(Note("method", f"{text} and kept at {found.rate_hz:g} Hz."))
    if not found.scans:
        return [*notes, Note("info", "No gradient artifact was found, so none was removed.")]
    if settings.loops_take_gradient:
        return notes
    if settings.gradient.method == "exclude":
        return [*notes, published.on_exclusion(settings.gradient)]
    if settings.gradient.method == "none":
        return [*notes, Note("warning", "The gradient artifact was left in, as the settings ask.")]
    how = "regression on the mean volume and on scores that follow head movement"
    if settings.gradient.method != "auto":
        how = published.gradient_method(found, settings.gradient)
    notes.append(Note("method", f"The gradient artifact was removed by {how}."))
    if (fewest := min(len(scan.onsets_s) for scan in found.scans)) < FEW_VOLUMES:
        text = f"A scan has only {fewest} volumes, so its template holds, and removes, some EEG."
        notes.append(Note("warning", text))
    for locking in found.lockings:
        lost = locking.inseparable if settings.gradient.method == "auto" else locking.types
        if modelled := [name for name in locking.types if name not in lost]:
            text = f"Responses to events in step with the scanner ({', '.join(modelled)})"
            notes.append(Note("method", f"{text} were modelled beside the gradient artifact."))
        if lost:
            why = (
                "come in nearly every volume, so their response cannot be told from the artifact"
                if settings.gradient.method == "auto"
                else "are not modelled by a plain template"
            )
            text = f"Events in step with the scanner ({', '.join(lost)}) {why}."
            notes.append(Note("warning", f"{text} Much of their average was removed with it."))
    return notes


def on_heart(found: Findings, heart: Heartbeats, settings: EegSettings) -> list[Note]:
    has_ecg = found.channels.of("ecg").any()
    if settings.pulse.method in published.WITHOUT_BEATS and removes_pulse(found, settings.pulse):
        return published.on_pulse(settings.pulse)
    if heart.source == "none":
        text = "No heartbeat was found in the EEG" + (" or the ECG" if has_ecg else "")
        if found.scans and settings.pulse.method != "none":
            advice = "In a scanner there should be one: give the beats in eeg.heartbeats.corrected."
            return [Note("warning", f"{text}, so no pulse artifact was removed. {advice}")]
        return [Note("info", f"{text}, so no pulse artifact was removed.")]
    text = {
        "ECG and EEG": "found in the ECG, with the EEG's pulse artifact as second evidence",
        "ECG": "found in the ECG",
        "EEG": "found in the EEG's own pulse artifact",
        "user": "taken from a corrected list",
    }[heart.source]
    notes = [Note("method", f"Heartbeats were {text}.")]
    if heart.source == "EEG":
        why = "The ECG shows no usable heartbeat" if has_ecg else "There is no ECG"
        text = f"{why}, so the beats come from the EEG and are off the R peaks by a constant."
        notes.append(Note("warning" if has_ecg else "info", text))
    ratios = np.abs(np.diff(np.log(np.diff(heart.onsets_s))))
    if len(ratios) and (share := np.mean(ratios > np.log(1.5))) > IRREGULAR_SHARE:
        text = f"{share:.0%} of the intervals between beats differ by half from the one before."
        notes.append(Note("warning", f"{text} Check the beats, or correct them by hand."))
    if heart.agreement is not None and heart.agreement < LOW_AGREEMENT:
        text = f"Only {heart.agreement:.0%} of the listed beats agree with those in the recording."
        notes.append(Note("warning", f"{text} Check that the list belongs to this run."))
    if found.pulse_s is None and found.scans and settings.pulse.method != "none":
        text = "The EEG was recorded in a scanner, yet shows no pulse artifact at the beats"
        return [*notes, Note("warning", f"{text}, so none was removed. Check the beats.")]
    if found.pulse_s is None:
        return [*notes, Note("info", "The EEG shows no pulse artifact, so none was removed.")]
    if settings.pulse.method == "none" and settings.loops.method == "lms":
        return notes
    if settings.pulse.method == "none":
        return [*notes, Note("warning", "The pulse artifact was left in, as the settings ask.")]
    if settings.pulse.method != "auto":
        return [*notes, *published.on_pulse(settings.pulse)]
    return [
        *notes,
        Note(
            "method",
            "The mean pulse artifact was removed by deconvolution, and its variation from beat to "
            "beat by Wiener filters that follow the cardiac phase.",
        ),
        Note(
            "info",
            "Pulse removal takes out whatever is locked to the heart, and changes the EEG's power "
            "over the heart cycle. To study either, use eeg.pulse.method=template or none.",
        ),
    ]


def on_the_rest(
    found: Findings, lines: list[Line], eyes: int | None, settings: EegSettings
) -> list[Note]:
    notes = []
    if found.channels.loops.any() and settings.loops.method != "lms":
        loops = ", ".join(found.channels.listed(found.channels.loops & found.usable))
        if settings.loops.method == "none":
            notes.append(Note("info", "The reference sensors were not used, as the settings ask."))
        elif loops:
            text = f"Lagged copies of the reference sensors {loops} were regressed out of the EEG."
            notes.append(Note("method", text))
        else:
            notes.append(Note("warning", "All reference sensors are flat or bad: none was used."))
    if lines:
        places = ", ".join(f"{line.peak_hz:.1f}" for line in lines)
        notes.append(Note("method", "Narrow spectral lines were removed by spatial filters."))
        text = "To keep a steady-state response among them, set eeg.lines.keep_hz."
        notes.append(Note("info", f"Lines were removed at {places} Hz. {text}"))
    if eyes:
        notes.append(Note("method", f"Ocular components found by FastICA were removed ({eyes})."))
    elif eyes == 0:
        text = "No independent component follows an EOG channel or looks like frontal blinks"
        notes.append(Note("warning", f"{text}, so none was removed."))
    if found.bad_channels:
        listed = ", ".join(f"{name} ({reason})" for name, reason in found.bad_channels.items())
        notes.append(Note("info", f"Bad channels: {listed}."))
    return notes


def on_quality(kept: float, residue_db: float | None, gains: Gains | None) -> list[Note]:
    notes = []
    if kept < LOW_KEPT:
        notes.append(
            Note("warning", f"Only {kept:.0%} of the time is left after marking bad data.")
        )
    if residue_db is not None and residue_db > HIGH_RESIDUE_DB:
        text = f"The slice harmonics still stand {residue_db:.0f} dB over their neighbours."
        notes.append(Note("warning", f"{text} Do not interpret power at those frequencies."))
    if gains is None:
        return notes
    shares = {f"{band} activity": gain for band, gain in gains.bands.items()}
    shares |= {} if gains.evoked is None else {"an evoked response": gains.evoked}
    if low := [f"{gain:.0%} of {what}" for what, gain in shares.items() if gain < LOW_GAIN]:
        text = f"In the self-check, the cleaning left only {', '.join(low)}."
        notes.append(Note("warning", f"{text} Real amplitudes are likely too small by as much."))
    if not gains.from_head_model:
        text = "Some electrodes have no standard position, so the self-check took its patterns"
        notes.append(Note("info", f"{text} from the cleaned EEG and may be too optimistic."))
    return notes

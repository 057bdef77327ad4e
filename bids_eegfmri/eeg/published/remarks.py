"""What the published methods tell the user: sentences for the methods, and warnings."""

from bids_eegfmri.eeg.published import lms, model_fit, obs, spatial_pca
from bids_eegfmri.eeg.removal import Findings, Removed
from bids_eegfmri.notes import Note
from bids_eegfmri.settings.eeg import EegSettings, GradientSettings, PulseSettings

WITHOUT_BEATS = ("model-fit", "spatial-pca")


def gradient_method(found: Findings, settings: GradientSettings) -> str:
    """Complete "The gradient artifact was removed by"."""
    if settings.method == "pca":
        count = settings.pca_components
        return f"subtracting each channel's mean volume and {count} temporal principal components"
    if not settings.is_fixed:
        return f"subtracting a sliding average of {settings.template_volumes} volumes"
    which = "all" if settings.template == "all" else f"the first {settings.template_volumes}"
    text = f"subtracting the average of {which} volumes at {found.source_rate_hz:g} Hz"
    if settings.template_median_s:
        text += f", followed by a median filter of {1e3 * settings.template_median_s:g} ms"
    return text


def on_exclusion(settings: GradientSettings) -> Note:
    return Note(
        "method",
        "Where the sum of the rectified channels rose faster than "
        f"{settings.exclude_uv_per_ms:g} µV/ms, the following {1e3 * settings.exclude_s:g} ms were "
        "left out as a gradient burst.",
    )


def on_pulse(settings: PulseSettings) -> list[Note]:
    notes = []
    if settings.method == "template":
        text = "A sliding template takes the heartbeat-locked residue to about 0 by design."
        notes.append(Note("info", f"{text} What varies between beats is left: see the traces."))
    how = {
        "template": f"subtracting a sliding average of {settings.template_beats} beats",
        "obs": f"fitting optimal basis sets of {obs.COMPONENTS} components to each beat (MNE)",
        "model-fit": f"fitting the channels' mean below {model_fit.MODEL_BELOW_HZ:g} Hz to each "
        "channel in amplitude, offset and shift, in cycles found by its autocorrelation",
        "spatial-pca": f"projecting out {spatial_pca.COMPONENTS} principal components of the "
        f"bipolar EEG below {spatial_pca.BELOW_HZ:g} Hz",
    }[settings.method]
    if settings.delay_s is not None and settings.method not in WITHOUT_BEATS:
        how += f", centred {settings.delay_s:g} s after each R peak"
    return [*notes, Note("method", f"The pulse artifact was removed by {how}.")]


def on_the_rest(found: Findings, removed: Removed, settings: EegSettings) -> list[Note]:
    notes = _on_loops(found, removed.cancelled, settings) if settings.loops.method == "lms" else []
    if removed.projection and not removed.projection.by_position:
        text = "Some electrodes have no standard position, so spatial-pca paired the channels"
        notes.append(Note("info", f"{text} in the file's order."))
    if found.fixed_artifact is not None and settings.self_check:
        text = "The self-check's probe enters after decimation, so it does not test the fixed"
        notes.append(Note("info", f"{text} template or a median filter."))
    if settings.lines.method == "notch" and found.mains_hz:
        text = f"The mains ({found.mains_hz:g} Hz) and its double were removed by notch filters."
        notes.append(Note("method", text))
    elif settings.lines.method == "notch":
        text = "No notch filter was applied. Give PowerLineFrequency in the EEG's sidecar."
        notes.append(Note("warning", text))
    for kind, hz in (("high", settings.highpass_hz), ("low", settings.lowpass_hz)):
        if 0 < hz < found.rate_hz / 2:
            text = f"The EEG was {kind}-passed at {hz:g} Hz by a Hamming-windowed FIR filter."
            notes.append(Note("method", text))
    return notes


def _on_loops(
    found: Findings, cancelled: lms.Cancelled | None, settings: EegSettings
) -> list[Note]:
    if not found.in_field:
        return [Note("info", "The EEG shows no artifact of a scanner, so no loop was cancelled.")]
    if cancelled is None:
        text = (
            f"Nothing was cancelled: no good wire loop is among {', '.join(found.channels.names)}."
        )
        return [Note("warning", f"{text} Name them in eeg.loops.channels.")]
    loops = ", ".join(found.channels.listed(found.channels.loops & found.usable))
    text = (
        f"What the wire loops {loops} recorded was cancelled by LMS filters of "
        f"±{1e3 * settings.loops.lms_reach_s:g} ms, in passes over the recording until its RMS "
        f"changed by less than {100 * settings.loops.lms_tolerance:g}%."
    )
    notes = [Note("method", text), Note("info", f"LMS took {cancelled.passes} passes.")]
    if not cancelled.settled:
        text = f"LMS had not settled after {cancelled.passes} passes, so artifact may remain."
        notes.append(Note("warning", f"{text} Try another eeg.loops.lms_step."))
    if cancelled.capped:
        text = f"The LMS step would have overshot in {cancelled.capped:.1%} of the samples"
        notes.append(Note("info", f"{text}, and was cut there."))
    return notes

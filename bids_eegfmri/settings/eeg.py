"""Settings for cleaning the EEG."""

from pathlib import Path
from typing import Literal

from pydantic import Field

from bids_eegfmri.settings.base import Names, Section


class VolumesSettings(Section):
    """Finding the scanner's volumes in the EEG."""

    marker: str | None = Field(
        default=None,
        description="The marker or trigger channel that the scanner sends with each volume or "
        "slice, such as `R128`. Recognised by its timing when not set.",
    )
    dummies: int | None = Field(
        default=None,
        ge=0,
        description="Volumes that the EEG shows before the first stored one. When not set, "
        "markers decide, and without them all surplus volumes are taken to be at the start.",
    )
    scan: int | None = Field(
        default=None,
        ge=1,
        description="Which scan belongs to the BOLD file, counted from 1, where an EEG file "
        "holds several. Chosen by repetition time and length when not set.",
    )


class GradientSettings(Section):
    """Removing the gradient artifact."""

    method: Literal["auto", "template", "none"] = Field(
        default="auto",
        description="`auto` follows head movement from volume to volume; `template` subtracts "
        "a sliding average of volumes.",
    )
    template_volumes: int = Field(
        default=25, ge=2, description="Volumes in the sliding average of `template`."
    )


class HeartbeatsSettings(Section):
    """Finding the heartbeats."""

    corrected: Path | None = Field(
        default=None,
        description="A folder of your own `RUN_desc-heartbeats_events.tsv` files, or one such "
        "file. Its `onset` column replaces the detected beats of the run that it is named after.",
    )


class PulseSettings(Section):
    """Removing the pulse artifact."""

    method: Literal["auto", "template", "none"] = Field(
        default="auto",
        description="`auto` removes the mean response and its variation from beat to beat; "
        "`template` subtracts a sliding average of beats.",
    )
    template_beats: int = Field(
        default=25, ge=2, description="Beats in the sliding average of `template`."
    )


class LoopsSettings(Section):
    """Wire loops and other sensors that record artifacts but no EEG."""

    method: Literal["auto", "none"] = Field(
        default="auto", description="`auto` regresses the sensors out of the EEG, if there are any."
    )
    channels: Names = Field(
        default=(),
        description="The sensors' channels. When empty, names such as `CWL1` or `Loop2` are taken.",
    )


class LinesSettings(Section):
    """Narrow spectral lines from the mains, pumps and fans."""

    method: Literal["auto", "none"] = Field(
        default="auto", description="`auto` finds lines and lowers them to the spectrum around."
    )
    keep_hz: tuple[float, ...] = Field(
        default=(),
        description="Frequencies to leave alone with their harmonics, such as that of a "
        "steady-state stimulus.",
    )


class OcularSettings(Section):
    """Removing blinks."""

    method: Literal["none", "ica"] = Field(
        default="none", description="`ica` removes the independent components of the eyes."
    )


class EegSettings(Section):
    """Cleaning the EEG."""

    rate_hz: float = Field(
        default=250,
        ge=200,
        description="A faster recording is decimated by a whole factor to this rate or just "
        "above. Frequencies up to 0.4 of the rate are kept.",
    )
    self_check: bool = Field(
        default=True,
        description="Clean once more with a known probe signal added, and report how much of "
        "it survives.",
    )
    volumes: VolumesSettings = VolumesSettings()
    gradient: GradientSettings = GradientSettings()
    heartbeats: HeartbeatsSettings = HeartbeatsSettings()
    pulse: PulseSettings = PulseSettings()
    loops: LoopsSettings = LoopsSettings()
    lines: LinesSettings = LinesSettings()
    ocular: OcularSettings = OcularSettings()

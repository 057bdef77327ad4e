"""Settings for the BOLD branch."""

from pydantic import Field

from bids_eegfmri.settings.base import Section


class BoldSettings(Section):
    """Preprocessing the images."""

    dummy_scans: int | None = Field(
        None, ge=0, description="Stored volumes that are not yet steady. Detected when not set."
    )


class GlmSettings(Section):
    """The model of each BOLD run."""


class InferenceSettings(Section):
    """Thresholds for a participant's maps."""

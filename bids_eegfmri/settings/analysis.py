"""Settings for analysing the cleaned EEG and for carrying it into the BOLD model."""

from bids_eegfmri.settings.base import Section


class EvokedSettings(Section):
    """Averaged responses."""


class TrialsSettings(Section):
    """Single trials."""


class PowerSettings(Section):
    """Band power."""


class FusionSettings(Section):
    """EEG regressors in the BOLD model."""

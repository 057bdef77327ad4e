"""Settings for cleaning the EEG."""

from bids_eegfmri.settings.base import Section


class EegSettings(Section):
    """Cleaning the EEG."""

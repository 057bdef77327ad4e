"""Settings for locating EEG sources."""

from bids_eegfmri.settings.base import Section


class SourcesSettings(Section):
    """EEG sources."""

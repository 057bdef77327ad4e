"""Settings for reading a dataset."""

from typing import Literal

from pydantic import Field

from bids_eegfmri.settings.base import Names, Section


class EventsSettings(Section):
    """Reading `events.tsv`."""

    type_column: str = Field("trial_type", description="The column that names each event's type.")
    ignore: Names = Field(
        (),
        description="Types that are no trials, such as a numeric code for the scanner's trigger.",
    )
    eeg_unit: Literal["seconds", "samples"] = Field(
        "seconds", description="The unit of onsets and durations in the tables under `eeg/`."
    )
    inherited_clock: Literal["auto", "eeg", "scanner"] = Field(
        "auto",
        description="What the onsets count from in a table that both modalities inherit. "
        "`auto` finds out from the recording's markers.",
    )


class PairingSettings(Section):
    """Which EEG belongs to which BOLD run."""

    pairs: dict[str, str] = Field(
        {},
        description="An EEG run's entities (`sub-01_task-rest_acq-a`), with those of the BOLD run "
        "that was recorded with it, or `none`. Runs not listed are paired by their names.",
    )

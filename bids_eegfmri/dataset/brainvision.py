"""BrainVision files, as renaming and copying leave them."""

import re
from pathlib import Path

import mne

from bids_eegfmri.dataset import limits
from bids_eegfmri.dataset.event_tables import HOUSEKEEPING
from bids_eegfmri.errors import InputError
from bids_eegfmri.notes import notice
from bids_eegfmri.tables import require

SAMPLE_BYTES = {"INT_16": 2, "INT_32": 4, "IEEE_FLOAT_32": 4}


def read_brainvision(header: Path) -> mne.io.BaseRaw:
    """Open the ``.eeg`` and ``.vmrk`` that share the header's name, whatever it says of them.

    A header keeps the names that the recorder gave. After renaming they lead nowhere or, worse,
    to another run.
    """
    data, markers = header.with_suffix(".eeg"), header.with_suffix(".vmrk")
    require(data)
    stated = dict(re.findall(r"(?m)^(\w+)=(.*?)\s*$", header.read_text(encoding="latin-1")))
    limits.check(header, channels=int(stated.get("NumberOfChannels", 1)))
    if not markers.exists():
        notice(f"{markers.name} is missing, so the recording was read without markers.")
    if stated.get("DataFormat") == "BINARY" and stated.get("BinaryFormat") in SAMPLE_BYTES:
        frame = int(stated["NumberOfChannels"]) * SAMPLE_BYTES[stated["BinaryFormat"]]
        samples, rest = divmod(data.stat().st_size, frame)
        if rest or samples < int(stated.get("DataPoints") or 0):
            raise InputError(f"{data.name} is cut off: its size does not fit {header.name}.")
    overrides = {"data_fname": data, "marker_fname": markers if markers.exists() else False}
    raw = mne.io.read_raw_brainvision(header, overrides=overrides, verbose="error")
    if markers.exists():
        listed = mne.read_annotations(markers, raw.info["sfreq"])
        beyond = listed.description[listed.onset > raw.duration + 1]
        text = (
            f"{data.name} is cut off: it ends at {raw.duration:.1f} s, before {len(beyond)} of the "
            f"markers in {markers.name}."
        )
        if not all(HOUSEKEEPING.fullmatch(name) for name in beyond):
            raise InputError(text)
        if len(beyond):
            notice(f"{text} None of them is an event; check that the file was copied whole.")
    return raw

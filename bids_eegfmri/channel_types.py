"""What a channel's name says of its type."""

import re

# Recorders call every channel EEG, and tables are often made from what they say.
TYPES_BY_NAME = {
    "ecg": r"E[CK]G",
    "eog": r"(^|[^A-Z])[HVLR]?EOG",
    "emg": r"EMG",
    "stim": r"^(STI|STATUS$|TRIG|TTL|MARKER)",
    "misc": r"^(RESP|GSR|EDA|PPG|PLETH|ACC)",
}


def channel_type(name: str, given: str) -> str:
    """Return MNE's type of a channel. Only ``eeg`` and ``misc`` give way to the name."""
    if given in ("eeg", "misc"):
        for kind, pattern in TYPES_BY_NAME.items():
            if re.search(pattern, name, re.IGNORECASE):
                return kind
    return given

import pytest

from bids_eegfmri.channel_types import channel_type


@pytest.mark.parametrize(
    ("name", "given", "expected"),
    [
        ("EKG", "eeg", "ecg"),
        ("ecg2", "misc", "ecg"),
        ("vEOG", "eeg", "eog"),
        ("left EOG", "eeg", "eog"),
        ("Status", "eeg", "stim"),
        ("Resp", "eeg", "misc"),
        ("FCz", "eeg", "eeg"),
        ("ECG", "emg", "emg"),
    ],
)
def test_a_name_decides_only_where_the_type_says_little(name, given, expected):
    assert channel_type(name, given) == expected

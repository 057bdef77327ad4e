import re

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bids_eegfmri import events
from bids_eegfmri.errors import InputError


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("eyes closed", "eyesClosed"),
        ("eyesClosed", "eyesClosed"),
        ("GO_left", "goLeft"),
        ("été", "ete"),
    ],
)
def test_labels_are_lower_camel_case(name, expected):
    assert events.label(name) == expected


@settings(derandomize=True, database=None, deadline=None)
@given(st.sets(st.text(min_size=1) | st.text("aAb_- /.", min_size=1), max_size=8))
def test_any_trial_types_get_distinct_labels_fit_for_a_path(names):
    labels = events.labels(names).values()
    assert len({label.lower() for label in labels}) == len(names)
    assert all(re.fullmatch("[A-Za-z0-9]{1,70}", label) for label in labels)


def test_selection_matches_numbers_however_spelt_and_lists_columns_when_wrong():
    table = pd.DataFrame({"correct": [1.0, 0.0, None], "hand": ["Left", "left", "left"]})
    assert events.selected(table, {"correct": ["1"], "hand": ["left"]}).tolist() == [1, 0, 0]
    with pytest.raises(InputError, match="correct, hand"):
        events.selected(table, {"corect": [1]})

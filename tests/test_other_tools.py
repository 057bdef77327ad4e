"""The cleaned EEG in mne-bids, in MNE, and as our own input."""

import re
import shutil
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest

from bids_eegfmri.dataset import read_eeg
from bids_eegfmri.dataset.event_tables import read_events, trials_of
from bids_eegfmri.dataset.find import find_participants
from bids_eegfmri.dataset.layout import Selection
from bids_eegfmri.eeg.cleaning.annotations import marked_by_user
from bids_eegfmri.settings import Settings
from tests.studies import small_study

RUN = "sub-01/eeg/sub-01_task-oddball"


@pytest.fixture(scope="module")
def cleaned(tmp_path_factory, run_app):
    bids, out = (tmp_path_factory.mktemp("tools") / name for name in ("bids", "out"))
    small_study(bids, bold=False, recording={"volumes": 30})
    events = pd.read_csv(path := bids / f"{RUN}_events.tsv", sep="\t")
    spoilt_s = events.onset[7]
    cough = pd.DataFrame({"onset": [spoilt_s + 0.1], "duration": 0.2, "trial_type": "BAD_cough"})
    pd.concat([events, cough]).to_csv(path, sep="\t", index=False, na_rep="n/a")
    channels = pd.read_csv(path := bids / f"{RUN}_channels.tsv", sep="\t")
    channels["status"] = np.where(channels.name == "Fz", "bad", "good")
    channels.to_csv(path, sep="\t", index=False, na_rep="n/a")
    run_app(bids, out, "participant", "--nprocs", 1)
    return out, events, spoilt_s


def kept_s(epochs):
    return epochs.events[:, 0] / epochs.info["sfreq"]


@pytest.mark.filterwarnings("ignore:participants.tsv file not found")
def test_the_manuals_mne_bids_example_gives_types_bad_channels_and_bad_stretches(cleaned):
    out, events, spoilt_s = cleaned
    manual = (Path(__file__).parents[1] / "docs/outputs.md").read_text("utf-8")
    exec(re.search(r"```python\n(.*?)```", manual, re.DOTALL)[1], found := {"OUTPUT_DIR": out})
    raw, epochs = found["raw"], found["epochs"]
    assert (raw.info["bads"], raw.get_channel_types()[-1]) == (["Fz"], "ecg")
    trials = raw.annotations[np.isin(raw.annotations.description, ["standard", "target"])]
    assert list(trials.description) == list(events.trial_type)
    np.testing.assert_allclose(trials.onset, events.onset, atol=1e-5)
    assert epochs.drop_log[7] == ("BAD_cough",)
    assert np.abs(kept_s(epochs) - spoilt_s).min() > 0.5
    assert len(epochs) > 0.8 * len(events)


def test_mnes_own_reader_rejects_the_bad_stretches(cleaned):
    out, events, spoilt_s = cleaned
    raw = mne.io.read_raw(out / f"{RUN}_desc-clean_eeg.vhdr", verbose="error")
    stimuli = mne.events_from_annotations(raw, regexp="Stimulus", verbose="error")[0]
    epochs = mne.Epochs(raw, stimuli, preload=True, verbose="error")
    assert np.abs(kept_s(epochs) - spoilt_s).min() > 0.5
    assert len(stimuli) == len(events) > len(epochs) > 0.8 * len(events)


@pytest.mark.parametrize("with_events", [True, False])
def test_as_our_own_input_it_has_the_same_trials_and_faults(cleaned, tmp_path, with_events):
    out, events, _ = cleaned
    (tmp_path / RUN).parent.mkdir(parents=True)
    for path in out.glob(f"{RUN}_desc-clean_*"):
        if with_events or "_events" not in path.name:
            shutil.copy(path, (tmp_path / RUN).with_name(path.name.replace("_desc-clean", "")))
    (person,) = find_participants(tmp_path, Selection(), Settings(), validate=False)
    raw = read_eeg(eeg := person.runs[0].eeg)
    ours = pd.read_csv(out / f"{RUN}_desc-bad_events.tsv", sep="\t")
    again = pd.DataFrame(sorted(marked_by_user(raw)))
    np.testing.assert_allclose(again[[0, 1]], ours[["onset", "duration"]], atol=0.005)
    assert (list(again[2]), raw.info["bads"]) == (list(ours.reason), ["Fz"])
    if with_events:
        trials = trials_of(read_events(eeg.events), eeg.reading)
        assert list(trials.trial_type) == list(events.trial_type)

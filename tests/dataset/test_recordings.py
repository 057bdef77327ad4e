import json

import edfio
import mne
import nibabel as nib
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bids_eegfmri.dataset import DataFile, bold_timing, read_bold, read_eeg
from bids_eegfmri.errors import InputError
from bids_eegfmri.notes import InputNotice

NAMES = ["Cz", "Pz", "EKG", "Loop"]
DATA_UV = np.random.default_rng(0).normal(0, 50, (4, 2500))


def recording(folder, extension=".vhdr", **more):
    raw = mne.io.RawArray(DATA_UV * 1e-6, mne.create_info(NAMES, 250, "eeg"), verbose="error")
    raw.set_annotations(mne.Annotations([2.0, 9.0], 0, "R128"))
    path = folder / f"sub-1_task-a_eeg{extension}"
    if extension == ".bdf":
        signals = [
            edfio.BdfSignal(row, 250, label=name, physical_dimension="uV")
            for row, name in zip(DATA_UV, NAMES, strict=True)
        ]
        marks = [edfio.EdfAnnotation(onset, None, "R128") for onset in (2, 9)]
        edfio.Bdf(signals, annotations=marks).write(path)
    else:
        raw.export(path, verbose="error")
    return DataFile(folder, path, {"sub": "1", "task": "a"}, **more)


@pytest.mark.parametrize("extension", [".vhdr", ".edf", ".bdf", ".set"])
def test_every_format_gives_the_samples_markers_and_ecg(tmp_path, extension):
    raw = read_eeg(recording(tmp_path, extension))
    np.testing.assert_allclose(raw.get_data() * 1e6, DATA_UV, atol=0.02)
    np.testing.assert_allclose(raw.annotations.onset, [2, 9], atol=1e-6)
    assert raw.get_channel_types() == ["eeg", "eeg", "ecg", "eeg"]


def test_channels_are_matched_by_name_and_bad_events_become_annotations(tmp_path):
    channels, events = tmp_path / "channels.tsv", tmp_path / "events.tsv"
    channels.write_text(
        "name  type status\n'Loop' MISC good\n'PZ’ EEG BAD\nEKG EEG n/a\nCz EEG good"
    )
    events.write_text("onset\tduration\ttrial_type\n3\t1\tBAD_cough\n5\t0\ttarget")
    raw = read_eeg(recording(tmp_path, channels=channels, events=events))
    assert raw.get_channel_types() == ["eeg", "eeg", "ecg", "misc"]
    assert raw.info["bads"] == ["Pz"]
    assert [(a["onset"], a["duration"]) for a in raw.annotations][1:-1] == [(3, 1)]


def test_a_header_that_names_other_files_is_not_followed(tmp_path):
    file = recording(tmp_path)
    file.path.write_text(file.path.read_text().replace("sub-1_task-a_eeg", "other"))
    (tmp_path / "other.eeg").write_bytes(bytes(40000))
    np.testing.assert_allclose(read_eeg(file).get_data() * 1e6, DATA_UV, atol=0.02)


@pytest.mark.parametrize(
    ("extension", "cut", "size"),
    [
        (".vhdr", ".eeg", 0),
        (".vhdr", ".eeg", 39999),
        (".vhdr", ".eeg", 16000),
        (".edf", ".edf", 9000),
        (".set", ".set", 900),
    ],
)
def test_a_cut_off_recording_is_refused_by_name(tmp_path, extension, cut, size):
    file = recording(tmp_path, extension)
    part = file.path.with_suffix(cut)
    part.write_bytes(part.read_bytes()[:size])
    with pytest.raises(InputError, match=part.name):
        read_eeg(file)


def series(folder, header_tr=2.0, **metadata):
    image = nib.Nifti1Image(np.random.default_rng(0).random((9, 9, 3, 4)), np.eye(4))
    image.header.set_zooms((1, 1, 1, header_tr))
    image.to_filename(folder / "x_bold.nii.gz")
    (folder / "x_bold.json").write_text(json.dumps(metadata))
    return DataFile(folder, folder / "x_bold.nii.gz", {}, (folder / "x_bold.json",))


def test_timing_from_sidecars(tmp_path):
    file = series(
        tmp_path, 2000, RepetitionTime=2, SliceTiming=[0, 0.2, 0.4], SliceEncodingDirection="k-"
    )
    timing = bold_timing(file)
    assert timing.onsets_s.tolist() == [0, 2, 4, 6]
    assert timing.slice_times_s.tolist() == [0.4, 0.2, 0]
    assert timing.acquisition_s == pytest.approx(0.6)
    assert bold_timing(series(tmp_path, VolumeTiming=[0, 1, 5, 6])).onsets_s[2] == 5
    with pytest.warns(InputNotice, match="taken to be unset"):
        assert bold_timing(series(tmp_path, 1, RepetitionTime=3)).tr_s == 3


@pytest.mark.parametrize(
    ("metadata", "message"),
    [
        ({"RepetitionTime": 2.5}, "header says 2 s"),
        ({"RepetitionTime": 2000}, "in seconds"),
        ({"RepetitionTime": "slow"}, "no number"),
        ({"RepetitionTime": 2, "SliceTiming": [0, 1]}, "3 slices"),
        ({"RepetitionTime": 2, "SliceTiming": [0, 600, 1200]}, "in seconds"),
        ({"VolumeTiming": [0, 1]}, "4 rising times"),
    ],
)
def test_wrong_timing_names_the_file(tmp_path, metadata, message):
    with pytest.raises(InputError, match=f"x_bold.nii.gz.*{message}"):
        bold_timing(series(tmp_path, **metadata))


def test_a_cut_off_or_absent_image_is_refused(tmp_path):
    file = series(tmp_path)
    file.path.write_bytes(file.path.read_bytes()[:-900])
    with pytest.raises(InputError, match="cut off"):
        read_bold(file)
    file.path.unlink()
    file.path.symlink_to("annex")
    with pytest.raises(InputError, match="get the data first"):
        read_bold(file)


def brainvision(folder, markers="", orientation="MULTIPLEXED", kind="INT_16", unit="µV", count=4):
    step = {"µV": 0.5, "mV": 0.0005, "nV": 500, "uV": 0.5, "": 0.5}[unit]
    path = folder / "x_eeg.vhdr"
    path.write_text(
        "Brain Vision Data Exchange Header File Version 1.0\n[Common Infos]\nCodepage=UTF-8\n"
        f"DataFile=old.eeg\nMarkerFile=old.vmrk\nDataFormat=BINARY\nDataOrientation={orientation}\n"
        f"NumberOfChannels={count}\nSamplingInterval=4000\n[Binary Infos]\nBinaryFormat={kind}\n"
        "[Channel Infos]\n"
        + "".join(f"Ch{i}={n},,{step},{unit}\n" for i, n in enumerate(NAMES, 1)),
        encoding="utf-8",
    )
    path.with_suffix(".vmrk").write_text(
        "Brain Vision Data Exchange Marker File, Version 1.0\n[Common Infos]\nCodepage=UTF-8\n"
        f"[Marker Infos]\nMk1=New Segment,,1,1,0\n{markers}",
        encoding="utf-8",
    )
    samples = np.round(2 * DATA_UV).astype({"INT_16": "<i2", "INT_32": "<i4"}.get(kind, "<f4"))
    (samples.T if orientation == "MULTIPLEXED" else samples).tofile(path.with_suffix(".eeg"))
    return DataFile(folder, path, {})


@settings(derandomize=True, database=None, deadline=None, max_examples=40)
@given(
    markers=st.dictionaries(
        st.integers(0, 2499), st.sampled_from(["S  1", "R128", "größer"]), max_size=6
    ),
    surplus=st.sampled_from(["", ",", ",0,0", ",,note"]),
    newline=st.sampled_from(["\n", "\r\n", "\n\n"]),
    orientation=st.sampled_from(["MULTIPLEXED", "VECTORIZED"]),
    kind=st.sampled_from(["INT_16", "INT_32", "IEEE_FLOAT_32"]),
    unit=st.sampled_from(["µV", "uV", "mV", "nV", ""]),
)
def test_brainvision_in_every_dialect(
    tmp_path_factory, markers, surplus, newline, orientation, kind, unit
):
    lines = (
        f"Mk{i}=Stimulus,{n},{at + 1},1,0{surplus}" for i, (at, n) in enumerate(markers.items(), 2)
    )
    raw = read_eeg(
        brainvision(tmp_path_factory.mktemp("x"), newline.join(lines), orientation, kind, unit)
    )
    np.testing.assert_allclose(raw.get_data() * 1e6, DATA_UV, atol=0.26)
    assert raw.get_channel_types()[:2] == ["eeg", "eeg"]
    found = {round(250 * a["onset"]): a["description"] for a in raw.annotations}
    assert found == {at: f"Stimulus/{name}" for at, name in markers.items()}


def test_a_pause_is_marked_bad(tmp_path):
    raw = read_eeg(brainvision(tmp_path, "Mk2=New Segment,,1251,1,0,20200101120000000000"))
    (pause,) = [mark for mark in raw.annotations if mark["description"] == "BAD_pause"]
    assert pause["onset"] < 5 < pause["onset"] + pause["duration"]


def test_headers_that_claim_too_much_are_refused(tmp_path):
    with pytest.raises(InputError, match="claims 1,000,000,000 channels"):
        read_eeg(brainvision(tmp_path, count=10**9))
    for shape, message in (((9, 9, 3, 30000), "30,000 volumes"), ((300, 300, 300, 999), "cut off")):
        header = nib.Nifti1Header()
        header.set_data_shape(shape)
        header["vox_offset"] = 352
        (tmp_path / "x.nii").write_bytes(header.binaryblock + bytes(1000))
        with pytest.raises(InputError, match=message):
            read_bold(DataFile(tmp_path, tmp_path / "x.nii", {}))

import json

import nibabel as nib
import numpy as np
import pytest

from bids_eegfmri.dataset import fieldmaps
from bids_eegfmri.dataset.find import find_participants
from bids_eegfmri.dataset.layout import Selection
from bids_eegfmri.errors import InputError
from bids_eegfmri.settings import Settings

RUN = "func/sub-1_task-a_bold"
MEANT = {"IntendedFor": f"{RUN}.nii"}
UP, DOWN = ({"PhaseEncodingDirection": way} for way in ("j", "j-"))


def person(root, files, **selection):
    (root / "dataset_description.json").write_text("{}")
    for name, sidecar in ({RUN: DOWN} | files).items():
        path = root / "sub-1" / f"{name}.nii"
        path.parent.mkdir(parents=True, exist_ok=True)
        affine = np.diag([1.0, -1 if "flipped" in name else 1, 1, 1])
        nib.Nifti1Image(np.zeros((2, 11, 2, 3), np.float32), affine).to_filename(path)
        text = sidecar if isinstance(sidecar, str) else json.dumps(sidecar)
        path.with_suffix(".json").write_text(text)
    return find_participants(root, Selection(**selection), Settings())[0]


def chosen(root, files, **selection):
    """Return the last run's field maps, each as its files' names after the participant's."""
    found = person(root, files, **selection)
    return [
        entry if isinstance(entry, str) else [file.path.name[6:-4] for file in entry.files]
        for entry in fieldmaps.field_maps_for(found.runs[-1].bold, found.fieldmaps)
    ]


def maps(**sidecars):
    return {f"fmap/sub-1_{name.replace('__', '-')}": own for name, own in sidecars.items()}


@pytest.mark.parametrize(
    "intended",
    [f"{RUN}.nii", [f"bids::sub-1/{RUN}.nii"], ["dwi/x.nii", "func\\sub-1_task-a_bold.nii.gz"]],
)
def test_intended_for_in_each_spelling(tmp_path, intended):
    files = maps(
        run__1_phasediff={"IntendedFor": "func/sub-1_task-ab_bold.nii"},
        run__2_phasediff={"IntendedFor": intended},
        run__1_magnitude1={},
        run__2_magnitude1={},
    )
    assert chosen(tmp_path, files) == [["run-2_phasediff", "run-2_magnitude1"]]


def test_the_identifier_goes_before_intended_for(tmp_path):
    files = maps(acq__x_fieldmap=MEANT, phase1={"B0FieldIdentifier": ["b", "c"]}, phase2={})
    assert chosen(tmp_path, files | {RUN: {"B0FieldSource": "b"}}) == [["phase1", "phase2"]]


def test_an_identifier_that_each_session_repeats_means_the_own_session(tmp_path):
    files = {f"ses-{n}/fmap/sub-1_ses-{n}_fieldmap": {"B0FieldIdentifier": "b"} for n in (1, 2)}
    files["ses-2/func/sub-1_ses-2_task-a_bold"] = {"B0FieldSource": ["b"]}
    assert chosen(tmp_path, files, sessions=["2"]) == [["ses-2_fieldmap"]]


def test_a_field_map_for_any_echo_serves_the_run(tmp_path):
    files = {f"func/sub-1_task-b_echo-{n}_bold": {} for n in (1, 2, 3)}
    files |= maps(fieldmap={"IntendedFor": "func/sub-1_task-b_echo-1_bold.nii"})
    assert chosen(tmp_path, files) == [["fieldmap"]]


def test_the_filter_file_chooses_among_field_maps(tmp_path):
    files = maps(run__1_fieldmap=MEANT, run__2_fieldmap=MEANT)
    assert chosen(tmp_path, files, filters={"fmap": {"run": 2}}) == [["run-2_fieldmap"]]


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        (maps(dir__AP_epi=MEANT | DOWN, dir__PA_epi=MEANT | UP), ["dir-AP_epi", "dir-PA_epi"]),
        (maps(dir__PA_epi=MEANT | UP), ["dir-PA_epi", "task-a_bold"]),
        (maps(dir__flipped_epi=MEANT | DOWN), ["dir-flipped_epi", "task-a_bold"]),
        (
            {
                RUN: DOWN | {"B0FieldIdentifier": "b", "B0FieldSource": "b"},
                "func/sub-1_task-b_bold": UP | {"B0FieldIdentifier": "b"},
            },
            ["task-a_bold", "task-b_bold"],
        ),
    ],
)
def test_reversed_pairs(tmp_path, files, expected):
    assert chosen(tmp_path, files, tasks=["a"]) == [expected]


@pytest.mark.parametrize(
    ("files", "message"),
    [
        (maps(phasediff={}), "none lists this run in IntendedFor"),
        (maps(phase1=MEANT), "sub-1_phase1.nii has no phasediff, fieldmap, or phase1 and phase2"),
        (maps(dir__AP_epi=MEANT | DOWN), "sub-1_dir-AP_epi.nii has no partner"),
        (maps(dir__AP_epi=MEANT), "sub-1_dir-AP_epi.nii has no PhaseEncodingDirection"),
        (maps(fieldmap="{broken"), "sub-1_fieldmap.json, line 1: not JSON"),
        ({RUN: {"B0FieldSource": "b"}}, 'No image has the B0FieldIdentifier "b"'),
    ],
)
def test_a_field_map_of_no_use_says_why(tmp_path, files, message):
    (reason,) = chosen(tmp_path, files)
    assert message in reason


def test_other_files_under_fmap_are_no_field_maps(tmp_path):
    assert chosen(tmp_path, maps(TB1map=MEANT)) == []


@pytest.mark.parametrize(
    ("sidecar", "expected"),
    [
        (DOWN | {"TotalReadoutTime": 0.04, "EffectiveEchoSpacing": 0.001}, (1, -0.04)),
        (UP | {"EffectiveEchoSpacing": 0.001}, (1, 0.01)),
        (UP | {"EffectiveEchoSpacing": 0.001, "ReconMatrixPE": 21}, (1, 0.02)),
        ({"PhaseEncodingDirection": "k-", "TotalReadoutTime": "0.03"}, (2, -0.03)),
        (UP | {"TotalReadoutTime": 45}, "TotalReadoutTime is 45; it must be a time in seconds"),
        (UP | {"EffectiveEchoSpacing": 0.5}, "EffectiveEchoSpacing is 0.5"),
        (UP, "no TotalReadoutTime or EffectiveEchoSpacing"),
        ({"PhaseEncodingDirection": "AP", "TotalReadoutTime": 0.04}, 'Direction is "AP"'),
    ],
)
def test_the_readout(tmp_path, sidecar, expected):
    bold = person(tmp_path, {RUN: sidecar}).runs[0].bold
    if isinstance(expected, str):
        with pytest.raises(InputError, match=expected):
            fieldmaps.readout(bold)
    else:
        assert fieldmaps.readout(bold) == pytest.approx(expected)


def test_the_units_of_a_measured_field(tmp_path):
    files = maps(
        **{f"acq__{n}_fieldmap": {"Units": u} for n, u in enumerate(["Hz", "rad/s", "T", "n/a"])}
    )
    *known, unknown, _ = person(tmp_path, files).fieldmaps
    factors = [fieldmaps.hz_per_unit(file) for file in known]
    assert factors == pytest.approx([1, 0.15915, 42.58e6], rel=1e-3)
    with pytest.raises(InputError, match="Units is missing"):
        fieldmaps.hz_per_unit(unknown)

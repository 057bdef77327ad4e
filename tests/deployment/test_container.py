"""The image, as a stranger with a read-only root and input, no home and no network."""

import os
import shutil
import sys
import tempfile
from pathlib import Path

import mne
import nibabel as nib
import numpy as np
import pytest

from bids_eegfmri import __version__
from bids_eegfmri.derivatives.folder import find, participants
from bids_eegfmri.report.blocks import NOT_DRAWN
from tests.deployment.engines import PROGRAMS, ROOT, Buildah, Docker, call
from tests.importer import lab
from tests.studies import digests

pytestmark = pytest.mark.container

APP = f"{PROGRAMS}/bids-eegfmri"


@pytest.fixture(scope="module")
def folder():
    with tempfile.TemporaryDirectory() as name:
        Path(name).chmod(0o755)
        yield Path(name)


@pytest.fixture(scope="module")
def engine(folder):
    has_docker = shutil.which("docker") and not call("docker", "info", check=False).returncode
    made = Docker() if has_docker else Buildah(folder)
    made.build()
    return made


@pytest.fixture(scope="module")
def demo(folder):
    """The demo's input, and its results from outside the container."""
    call(Path(sys.executable).with_name("bids-eegfmri-demo"), folder / "demo")
    return folder / "demo/bids", folder / "demo/derivatives"


def for_everyone(path):
    path.mkdir()
    path.chmod(0o777)
    return path


def test_the_image_is_small_labelled_and_has_no_compiler(engine):
    config = engine.config()
    assert config["Entrypoint"] == [APP]
    assert config["Labels"]["org.opencontainers.image.version"] == __version__
    size_gb = int(engine.run("du", "-sxb", "/", check=False).stdout.split()[0]) / 1e9
    print(f"{type(engine).__name__}: {size_gb:.2f} GB")
    assert 0.3 < size_gb < 1.5
    tools = "for name in python cc gcc clang ld pip; do command -v $name; done; ls /run/cert*"
    assert engine.run("sh", "-c", tools, check=False).stdout.split() == [f"{PROGRAMS}/python"]


def test_the_conditions_are_as_hard_as_claimed(engine, demo):
    script = 'id -u; for d in / /tmp /var/tmp /data "$HOME"; do touch "$d/x" && echo "$d"; done'
    mounts = [(demo[0], "/data:ro")]
    assert engine.run("sh", "-c", script, mounts=mounts, check=False).stdout.split() == ["1234"]
    assert engine.run("tail", "-n", "+2", "/proc/net/route").stdout == ""


def test_both_levels_agree_with_a_run_outside(engine, demo, folder):
    (bids, outside), inside = demo, for_everyone(folder / "inside")
    mounts, before = [(bids, "/data:ro"), (inside, "/out")], digests(bids)
    assert (
        "EEG cleaning"
        in engine.run(APP, "/data", "/out", "participant", "--dry-run", mounts=mounts).stdout
    )
    for level in ("participant", "group"):
        assert engine.run(APP, "/data", "/out", level, mounts=mounts).stderr == ""
    assert digests(bids) == before
    assert_agreement(inside, outside, [*participants(outside), None])


def test_the_importer_writes_what_it_writes_outside(engine, folder):
    home, inside = folder / "visit", for_everyone(folder / "study")
    lab.write_vhdr(home / "eeg/a.vhdr", lab.recorded()[0], 0)
    lab.write_dicom(home / "mri", 5, "bold", 3, 16, after_s=5)
    mounts = [(home / "eeg", "/eeg:ro"), (home / "mri", "/mri:ro"), (inside, "/study")]
    options = ["--eeg", "/eeg", "--mri", "/mri", "--participant-label", "01", "--task", "oddball"]
    assert engine.run(f"{APP}-import", "/study/bids", *options, mounts=mounts).stderr == ""
    assert sorted(path.name for path in inside.iterdir()) == ["bids", "bids_sub-01_plan.tsv"]
    ours, theirs = inside / "bids/sub-01", lab.imported(home)
    assert digests(ours).keys() == digests(theirs).keys()
    assert digests(ours, "eeg/*.eeg") == digests(theirs, "eeg/*.eeg") != {}
    onsets_s = (lab.table(next(p.glob("func/*_events.tsv")))["onset"] for p in (ours, theirs))
    np.testing.assert_allclose(*onsets_s, atol=1e-4)


def test_the_defaults_follow_the_containers_limits(engine):
    if not isinstance(engine, Docker):
        pytest.skip("only Docker sets limits")
    code = "from bids_eegfmri.cli.machine import *; print(cores(), memory_mb())"
    done = engine.run("python", "-c", code, limits=["--cpus=1", "--memory=2g"])
    assert done.stdout.split() == ["1", "2048"]


@pytest.mark.skipif(not shutil.which("apptainer"), reason="apptainer is not on the PATH")
def test_the_definition_file_builds_an_image_that_agrees_too(engine, demo, folder):
    (bids, outside), inside = demo, for_everyone(folder / "apptainer")
    engine.save(folder / "bids-eegfmri.tar")
    call("apptainer", "build", "image.sif", ROOT / "singularity/bids-eegfmri.def", cwd=folder)
    print(f"Apptainer: {(folder / 'image.sif').stat().st_size / 1e9:.2f} GB")
    closed = ["--cleanenv", "--no-home", "--net", "--network=none"]
    closed.append("--unsquash")  # not every machine offers FUSE to its users
    binds = ["-B", f"{bids}:/data:ro", "-B", f"{inside}:/out"]
    options = ["/data", "/out", "participant", "--participant-label", "01"]
    # On a cluster nobody is root.
    user = (
        {"user": "nobody", "cwd": folder, "env": {"PATH": os.environ["PATH"]}}
        if not os.getuid()
        else {}
    )
    call("apptainer", "run", *closed, *binds, folder / "image.sif", *options, **user)
    assert_agreement(inside, outside, ["01"])


def assert_agreement(inside, outside, labels):
    """Python and some libraries differ, so the last digits may. A fit may then stop elsewhere,
    and a voxel get the next class of noise.
    """
    for label in labels:
        top = f"sub-{label}" if label else "group"
        assert digests(inside / top).keys() == digests(outside / top).keys() != set()
        assert NOT_DRAWN not in (inside / f"{top}.html").read_text()
        maps = zip(
            *(find(root, label, "statmap", stat="z") for root in (inside, outside)), strict=True
        )
        apart = [
            np.abs(nib.load(a.path).get_fdata() - nib.load(b.path).get_fdata()) for a, b in maps
        ]
        print(f"{top}: z differs by at most {np.max(apart):.2g} in {len(apart)} maps")
        assert np.percentile(apart, 99.9) < 0.1
        if label:
            a, b = (
                mne.io.read_raw(find(root, label, "clean")[0].path, verbose="error").get_data("eeg")
                for root in (inside, outside)
            )
            print(f"{top}: the cleaned EEG differs by {np.std(a - b) / np.std(b):.2g} of its RMS")
            assert np.std(a - b) < 1e-3 * np.std(b)

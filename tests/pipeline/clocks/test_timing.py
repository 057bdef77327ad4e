"""Where events end up on each clock, for every place in which a dataset may keep them."""

import json

import numpy as np
import pandas as pd
import pytest

from bids_eegfmri.dataset.find import find_participants
from bids_eegfmri.dataset.layout import Selection
from bids_eegfmri.derivatives import folder
from bids_eegfmri.derivatives.writer import Writer
from bids_eegfmri.eeg.cleaning.volumes.series import Series
from bids_eegfmri.engine.plan import Context
from bids_eegfmri.errors import InputError
from bids_eegfmri.notes import InputNotice
from bids_eegfmri.pipeline.clocks.first_volume import find_first_volume
from bids_eegfmri.pipeline.clocks.timing import relate_clocks
from bids_eegfmri.pipeline.results import CleanedRun
from bids_eegfmri.settings import Settings
from bids_eegfmri.simulate import Recording, Study, write_study
from bids_eegfmri.simulate.options import CAP_8

RECORDING = Recording(
    volumes=30, slices=8, voxel_mm=12, sfreq_hz=500, electrodes=CAP_8, clock_ppm=40
)


class Case:
    def __init__(self, root):
        self.root = root
        (truth,) = write_study(root, Study(1, recording=RECORDING, t1w=False)).values()
        self.truth, self.motion = truth.eeg, None
        self.show(truth.eeg.volumes_s)
        self.eeg, self.func = (next(root.glob(f"*/{k}/*_events.tsv")) for k in ("eeg", "func"))
        self.true_eeg, self.true_bold = (pd.read_csv(p, sep="\t") for p in (self.eeg, self.func))

    def show(self, volumes_s, **fields):
        series = Series(volumes_s, volumes_s[1] - volumes_s[0], **fields)
        self.cleaned = CleanedRun(
            self.root, None, True, volumes_s, None, self.truth.beats_s, series=series, period_s=2.0
        )

    def show_more(self, before, after=0):
        first_s, second_s = self.truth.volumes_s[:2]
        self.show(first_s + (second_s - first_s) * np.arange(-before, RECORDING.volumes + after))

    def written(self, kind):
        return folder.find(self.root / "out", "01", kind)[0]

    def write(self, path, table, shift_s=0):
        table.assign(onset=table.onset + shift_s).to_csv(path, sep="\t", index=False)

    def share(self, table, shift_s=0):
        self.write(self.root / "task-oddball_events.tsv", table, shift_s)
        self.eeg.unlink()
        self.func.unlink()

    def drop_markers(self):
        path = next(self.root.rglob("*.vmrk"))
        path.write_text(
            "".join(x for x in path.read_text().splitlines(True) if "Stimulus" not in x)
        )

    def relate(self, dummies=None, **events):
        settings = Settings(events=events, eeg={"volumes": {"dummies": dummies}})
        (run,) = find_participants(self.root, Selection(), settings)[0].runs
        self.context = context = Context(self.root, Writer(self.root / "out"))
        given = {"run": run, "cleaned": self.cleaned}
        join = self.cleaned and find_first_volume(
            context,
            **given,
            motion=self.motion,
            volumes=settings.eeg.volumes,
            events=settings.events,
            watched=[],
        )
        return relate_clocks(context, **given, join=join, settings=settings.events, tables=[])

    @property
    def warnings(self):
        return [note.text for note in self.context.notes if note.level == "warning"]

    def assert_right(self, timing):
        assert timing.problem is None
        np.testing.assert_allclose(timing.eeg_events.onset, self.true_eeg.onset, atol=0.003)
        np.testing.assert_allclose(timing.bold_events.onset, self.true_bold.onset, atol=0.003)


@pytest.fixture
def case(tmp_path):
    return Case(tmp_path)


def test_own_tables_and_the_drift_between_the_clocks(case):
    timing = case.relate()
    case.assert_right(timing)
    assert timing.clock.rate == pytest.approx(1 + 40e-6, abs=1e-7)


@pytest.mark.parametrize("markers", [True, False])
@pytest.mark.parametrize("missing", ["eeg", "func"])
def test_one_table_serves_both(case, missing, markers):
    getattr(case, missing).unlink()
    if not markers:
        case.drop_markers()
    case.assert_right(case.relate())


@pytest.mark.parametrize("clock", ["true_eeg", "true_bold"])
def test_an_inherited_table_is_placed_by_the_markers(case, clock):
    case.share(getattr(case, clock))
    case.assert_right(case.relate())


def test_an_inherited_table_without_markers_asks_for_the_setting(case):
    case.share(case.true_eeg)
    case.drop_markers()
    with pytest.warns(InputNotice, match="events.inherited_clock"):
        assert case.relate().eeg_events is None
    case.assert_right(case.relate(inherited_clock="eeg"))


@pytest.mark.parametrize("layout", ["both", "func only", "other names", "inherited"])
def test_a_shift_by_one_volume_stops_the_join(case, layout):
    table = case.true_bold.assign(trial_type="x") if layout == "other names" else case.true_bold
    case.write(case.func, table, RECORDING.tr_s)
    if layout == "func only":
        case.eeg.unlink()
    if layout == "inherited":
        case.share(table, RECORDING.tr_s)
    timing = case.relate()
    assert timing.clock is None
    assert timing.beats_scanner_s is None
    assert "2.00 s" in timing.problem
    np.testing.assert_allclose(timing.eeg_events.onset, case.true_eeg.onset, atol=0.003)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda v: v[1:], "29 volumes"),
        (lambda v: v * 1.05, "times as far apart"),
        (lambda v: v + 0.3 * (v > v[14]), "fit the sidecar's nowhere"),
    ],
)
def test_volumes_that_do_not_fit_the_image_stop_the_join(case, change, message):
    volumes_s = change(case.cleaned.volumes_s)
    case.show(volumes_s, steady=np.ptp(np.diff(volumes_s)) < 0.01)
    case.eeg.unlink()
    case.drop_markers()
    timing = case.relate()
    assert timing.clock is None
    assert message in timing.problem
    assert len(timing.bold_events) == len(case.true_bold)


def test_onsets_in_samples_name_the_setting(case):
    case.write(case.eeg, case.true_eeg.assign(onset=case.true_eeg.onset * 500))
    with pytest.raises(InputError, match=r"events\.eeg_ticks_per_second"):
        case.relate()
    case.assert_right(case.relate(eeg_ticks_per_second=500))


def test_the_bold_keeps_its_events_when_the_eeg_failed(case):
    case.cleaned = None
    assert len(case.relate().bold_events) == len(case.true_bold)


def test_the_events_confirm_the_dummy_volumes(case):
    case.show_more(3)
    case.assert_right(timing := case.relate())
    assert (timing.assumption, case.warnings) == (None, [])
    listed_s = case.written("volumes").table().onset.to_numpy()
    assert listed_s == pytest.approx(case.truth.volumes_s, abs=1e-5)
    evidence = {one["Source"]: one for one in case.written("timing").sidecar()["Evidence"]}
    assert (evidence["Volumes"]["AllowedOnsets"], evidence["Events"]["AllowedOnsets"]) == (4, 1)


def test_an_offset_that_nothing_confirms_is_called_assumed(case):
    case.show_more(3)
    case.func.unlink()
    case.assert_right(timing := case.relate())
    assert case.warnings == [timing.assumption]
    for kind in ("timing", "volumes", "bold_events"):
        assert "first 3 were taken to be dummy" in case.written(kind).sidecar()["Assumption"]
    assert case.written("eeg_events").sidecar()["Assumption"] is None
    assert case.relate(dummies=3).assumption is None


def test_a_table_that_was_made_by_assumption_confirms_nothing(case):
    case.show_more(3)
    case.func.with_suffix(".json").write_text('{"FirstVolumeAssumed": true}')
    timing = case.relate()
    assert timing.assumption
    assert timing.carried == "bold"


def test_the_sidecar_and_a_noise_file_account_for_the_surplus(case):
    case.show_more(7, 30)
    case.func.unlink()
    (image,) = case.func.parent.glob("*_bold.nii.gz")
    image.with_name(image.name.replace("bold", "noRF")).write_bytes(image.read_bytes())
    sidecar = next(case.root.rglob("*_bold.json"))
    counts = {"NumberOfVolumesDiscardedByScanner": 3, "NumberOfVolumesDiscardedByUser": 4}
    sidecar.write_text(json.dumps(json.loads(sidecar.read_text()) | counts))
    case.assert_right(case.relate())
    assert not case.warnings


def test_volumes_are_listed_without_an_image(case):
    next(case.func.parent.glob("*_bold.nii.gz")).unlink()
    case.relate()
    listed_s = case.written("volumes").table().onset.to_numpy()
    assert listed_s == pytest.approx(case.truth.volumes_s, abs=1e-6)

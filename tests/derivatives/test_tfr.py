import mne
import numpy as np

from bids_eegfmri.derivatives import tfr


def test_mne_reads_what_we_write_and_we_what_mne_writes(tmp_path):
    info = mne.create_info(["Cz", "Pz"], 25, "eeg").set_montage("fsaverage_1005")
    times, hz, rng = np.arange(4) / 25, np.array([4.0, 8, 16]), np.random.default_rng(0)
    given = [
        mne.time_frequency.AverageTFRArray(
            info, rng.normal(size=(2, 3, 4)), times, hz, nave=count, comment=name
        )
        for name, count in (("go/левый", 7), ("12", 9))
    ]
    first, second, theirs = (tmp_path / f"{name}_tfr.h5" for name in "abc")
    tfr.write(first, given, None)
    tfr.write(second, given, like=first)
    mne.time_frequency.write_tfrs(theirs, given)
    by_mne = [mne.time_frequency.read_tfrs(path) for path in (first, second)]
    for found in (*by_mne, tfr.read(second), tfr.read(theirs)):
        for one, true in zip(found, given, strict=True):
            for key in ("comment", "data", "freqs", "times", "nave", "ch_names"):
                np.testing.assert_equal(getattr(one, key), getattr(true, key))
    np.testing.assert_equal(by_mne[1][1].info["chs"][1]["loc"], info["chs"][1]["loc"])

"""``python -m bids_eegfmri``."""

from bids_eegfmri.cli import command

if __name__ == "__main__":
    raise SystemExit(command())

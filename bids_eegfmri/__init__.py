"""A BIDS App for simultaneous EEG-fMRI. The public Python API is listed in docs/python.md."""

__version__ = "0.1.0"

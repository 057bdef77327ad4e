"""The EEG carried into the model of the BOLD signal."""

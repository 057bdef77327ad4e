"""What is measured in the cleaned EEG: evoked responses, single trials and band power."""

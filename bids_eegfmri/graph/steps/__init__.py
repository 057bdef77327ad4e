"""Steps read files, call the science and write derivatives. None of them knows nipype."""

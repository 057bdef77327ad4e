"""The nipype graph: thin steps and their wiring."""

"""The group level: tests over participants, from their derivatives alone."""

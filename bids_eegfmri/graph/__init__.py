"""The nipype graph: thin steps and their wiring."""

import os

# nipype asks a server for its latest version on import unless this is set first.
os.environ["NIPYPE_NO_ET"] = "1"

"""The BOLD branch: motion, anatomy, registration, confounds, the GLM and its thresholds."""

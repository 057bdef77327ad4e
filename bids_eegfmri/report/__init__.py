"""Reports: figures, templates and the methods paragraph, from the derivatives alone."""

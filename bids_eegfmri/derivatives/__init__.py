"""BIDS out: the names of all outputs, writing them whole, and finding them again."""

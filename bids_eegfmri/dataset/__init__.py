"""BIDS in: find and pair runs, read recordings and events, relate the clocks."""

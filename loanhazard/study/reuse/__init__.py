"""Keeping the results of a run's stages, so that a later run need not repeat them."""

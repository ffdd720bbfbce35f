"""Checks of the engine and of a fitted model against the structural models."""

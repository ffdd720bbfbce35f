"""Termination curves, speeds and risk profiles, observed and predicted."""

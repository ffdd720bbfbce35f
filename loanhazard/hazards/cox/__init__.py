"""Cause-specific Cox proportional hazards."""

"""The simulated economy: its calibration, its dynamics and its paths."""

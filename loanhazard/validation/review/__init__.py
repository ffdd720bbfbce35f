"""Tests of a study as a whole: its data, its curves, its prices and its checks against theory."""

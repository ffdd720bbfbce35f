"""Calibration and ranking: sums that add up over partitions, and the scores made from them."""

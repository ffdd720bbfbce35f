"""Loans as they stand when the paths start."""

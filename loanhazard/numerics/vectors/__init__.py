"""Turning NumPy formulas into machine code that works on many paths, or many loans, at once."""

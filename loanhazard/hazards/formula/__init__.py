"""Formulas: from text to design columns, with nothing run as Python."""

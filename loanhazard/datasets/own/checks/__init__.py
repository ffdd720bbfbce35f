"""Warnings of values that do not fit each other, of ignored columns, and of other kinds of loan."""

"""Fitted models: their tables, predictions, tests and files."""

"""Invented loan books and markets whose truth is known."""

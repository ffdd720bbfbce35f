"""Moves between states of delinquency: observed and published roll rates, and a model of them."""

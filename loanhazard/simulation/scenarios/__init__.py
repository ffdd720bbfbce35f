"""Stated futures: shocks, replays of history and the Federal Reserve's tables."""

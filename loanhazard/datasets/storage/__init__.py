"""Panels on disk: the saved format, the cache, and sorting what does not fit in memory."""

"""The level of equity at which borrowers default."""

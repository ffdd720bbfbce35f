"""Guarantee fees: expected loss, a return on capital, expenses and levies."""

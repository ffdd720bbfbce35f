"""Shapes of table that become a row a loan-period: joined files, start/stop rows and dated exits."""

"""The loan modification that is worth most to the lender."""

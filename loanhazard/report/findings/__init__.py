"""The findings that open the report."""

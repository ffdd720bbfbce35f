"""What follows trouble: severity, re-default after a modification, and the default threshold."""

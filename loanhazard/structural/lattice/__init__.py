"""The lattice of Das, "The Principal Principle", and a mortgage's value on it."""

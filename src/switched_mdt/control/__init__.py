"""The parts of a `Controller`: its clock, its record, what it does in trouble, and its file."""

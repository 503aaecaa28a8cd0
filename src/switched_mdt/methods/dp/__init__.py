"""Dynamic programming over a lattice of states: the best possible schedule of a small plant."""

from .method import DP, value_function

__all__ = ["DP", "value_function"]

"""A search over sequences that needs no master sequence."""

from .search import Search

__all__ = ["Search"]

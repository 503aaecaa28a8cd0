"""Digests of text, and of the package, whose version does not change with each edit."""

import functools
import hashlib
from pathlib import Path


def digest(*parts: str) -> str:
    """It starts with a letter, so that a spreadsheet never takes it for a number."""
    return "h" + hashlib.sha256("\0".join(parts).encode()).hexdigest()[:15]


@functools.cache
def package_source() -> str:
    """A digest of every source file of the package."""
    files = sorted(Path(__file__).parent.parent.rglob("*.py"), key=Path.as_posix)
    return digest(*(path.read_text(encoding="utf-8") for path in files))

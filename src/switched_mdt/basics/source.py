"""Which build of the package this is. Its version does not change with each edit."""

import functools
import hashlib
from pathlib import Path


@functools.cache
def package_source() -> str:
    """A digest of every source file of the package."""
    files = sorted(Path(__file__).parent.parent.rglob("*.py"), key=Path.as_posix)
    texts = (path.read_text(encoding="utf-8") for path in files)
    return hashlib.sha256("\0".join(texts).encode()).hexdigest()

"""What a result was computed with, and on."""

import functools
import platform
from importlib import metadata
from pathlib import Path


@functools.cache
def versions(*extra: str) -> str:
    found = [f"python {platform.python_version()}"]
    for name in ("switched-mdt", "casadi", "numpy", "scipy", "daqp", "highspy", *extra):
        try:
            found.append(f"{name} {metadata.version(name)}")
        except metadata.PackageNotFoundError:
            found.append(f"{name} unknown")
    return " / ".join(found)


@functools.cache
def hardware() -> str:
    details = Path("/proc/cpuinfo")
    lines = details.read_text("utf-8").splitlines() if details.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return (
        f"{names[0] if names else platform.processor()} / {platform.machine()} {platform.system()}"
    )

"""The claims of the paper's section 4, each judged from a sweep by a stated criterion."""

import statistics
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .records import Record

# The paper's words have no numbers, so these are our reading of them.
_CLOSE = 0.002  # relative difference in cost
_MUCH_FASTER = 3
_EFFICIENT_POWER = 1.5  # of N, in the CPU time


class Verdict(NamedTuple):
    reproduced: bool
    evidence: str


class Claim(NamedTuple):
    text: str
    criterion: str
    methods: tuple[str, ...]
    judge: Callable[..., Verdict]


def _binaries(minlp: list[Record]) -> Verdict:
    counts = sorted({row.binaries or 0 for row in minlp})
    return Verdict(len(counts) == 1, ", ".join(map(str, counts)))


def _efficient(minlp: list[Record]) -> Verdict:
    sizes, times = np.log([[row.nodes, row.cpu_time or np.nan] for row in minlp]).T
    slope = np.polyfit(sizes, times, 1)[0]
    stopped = sum(row.status != "converged" for row in minlp)
    evidence = f"{stopped} stopped" if stopped else f"N^{slope:.1f}"
    return Verdict(not stopped and slope <= _EFFICIENT_POWER, evidence)


def _excesses(first: list[Record], second: list[Record]) -> list[float]:
    costs = np.array([[a.cost, b.cost] for a, b in zip(first, second, strict=True)], dtype=float)
    return list((costs[:, 0] - costs[:, 1]) / np.abs(costs[:, 1]))


def _close(isto: list[Record], minlp: list[Record]) -> Verdict:
    worst = max(map(abs, _excesses(isto, minlp)))
    return Verdict(worst <= _CLOSE, f"{worst:.3%}")


def _higher(cia: list[Record], isto: list[Record]) -> Verdict:
    least = min(_excesses(cia, isto))
    return Verdict(least > 0, f"{100 * least:+.2g}%")


def _faster(factor: float) -> Callable[..., Verdict]:
    def judge(quick: list[Record], slow: list[Record]) -> Verdict:
        pairs = zip(quick, slow, strict=True)
        ratio = statistics.geometric_mean((b.cpu_time or 0) / (a.cpu_time or 0) for a, b in pairs)
        return Verdict(ratio > factor, f"{ratio:.2f}×" if ratio < 10 else f"{ratio:.0f}×")

    return judge


_FASTER = "ISTO's CPU time over CIA's, as a geometric mean over N, exceeds 1."
_HIGHER = "CIA costs more than ISTO at every N. Shown: the least excess."
CLAIMS = (
    Claim(
        "Binaries independent of N",
        "The MINLP has one number of binaries at all N.",
        ("minlp",),
        _binaries,
    ),
    Claim(
        "Bonmin efficient at large N",
        "It finishes within the time limit at every N, and a power law fitted to its CPU time "
        f"has a power of at most {_EFFICIENT_POWER}.",
        ("minlp",),
        _efficient,
    ),
    Claim(
        "ISTO close to Bonmin",
        f"Their costs differ by at most {_CLOSE:.1%} at every N. Shown: the greatest difference.",
        ("isto", "minlp"),
        _close,
    ),
    Claim(
        "ISTO much faster",
        f"Bonmin's CPU time over ISTO's, as a geometric mean over N, exceeds {_MUCH_FASTER}.",
        ("isto", "minlp"),
        _faster(_MUCH_FASTER),
    ),
    Claim("CIA faster than ISTO (pycombina)", _FASTER, ("pycombina", "isto"), _faster(1)),
    Claim("CIA faster than ISTO (our rounding)", _FASTER, ("cia", "isto"), _faster(1)),
    Claim("CIA's objective higher (pycombina)", _HIGHER, ("pycombina", "isto"), _higher),
    Claim("CIA's objective higher (our rounding)", _HIGHER, ("cia", "isto"), _higher),
)


def verdict(claim: Claim, records: Sequence[Record], problem: str) -> Verdict | None:
    """The verdict on one problem, or None if the sweep has fewer than two N to judge by."""
    series = [
        {row.nodes: row for row in records if (row.problem, row.method) == (problem, method)}
        for method in claim.methods
    ]
    nodes = sorted(set.intersection(*map(set, series)))
    if len(nodes) < 2:
        return None
    if missing := sum(rows[n].cost is None for rows in series for n in nodes):
        return Verdict(False, f"{missing} without a result")
    return claim.judge(*([rows[n] for n in nodes] for rows in series))

import importlib.util
import itertools
import json
import sys

import numpy as np
import pytest
from truth import DATA, integrator

import switched_mdt as sm
from switched_mdt.numerics.rounding import dynamic, exact

CASES = json.loads((DATA / "cia_cases.json").read_text("utf-8"))


def eta_of(times, weights, indices):
    drift = np.cumsum((weights - np.eye(weights.shape[1])[indices]) * np.diff(times)[:, None], 0)
    return np.abs(drift).max()


def holds(times, indices, least, last_mode):
    runs = [
        (v, sum(h for _, h in run))
        for v, run in itertools.groupby(zip(indices, np.diff(times), strict=True), lambda p: p[0])
    ]
    return all(
        length >= least[v] - 1e-9 for v, length in runs[: None if last_mode == "held" else -1]
    )


@pytest.mark.parametrize("last_mode", ["held", "free"])
@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_reference_cases(case, last_mode):
    weights = np.array(case["weights"])
    times = np.linspace(0, case["horizon"], len(weights) + 1)
    result = sm.round_cia(times, weights, case["min_dwell"], last_mode)
    assert result.proven
    assert result.eta == pytest.approx(case[f"eta_last_mode_{last_mode}"], abs=2e-6)
    assert result.eta == pytest.approx(eta_of(times, weights, result.indices))
    assert holds(times, result.indices, [case["min_dwell"]] * 3, last_mode)


# HiGHS is first, so that the quick tests run it on the oldest highspy.
@pytest.mark.parametrize("route", ["highs", "programme", "colliding hashes"])
@pytest.mark.parametrize("seed", range(24))
def test_against_brute_force(seed, route, monkeypatch):
    # A poor first pass leaves the exact pass something to find.
    monkeypatch.setattr(exact, "_NARROW", 1)
    if route == "highs":
        monkeypatch.setattr(dynamic, "_MAX_STATES", 0)
    if route == "colliding hashes":
        monkeypatch.setattr(dynamic, "_mixer", lambda count: np.zeros(count + 1, int))
    rng = np.random.default_rng(seed)
    values = 2 + seed % 3
    cells, last_mode = (10, 7, 6)[seed % 3], ("held", "free")[seed // 2 % 2]
    times = np.cumsum(rng.uniform(0.3, 1.7, cells + 1) if seed % 2 else np.ones(cells + 1))
    weights, least = rng.dirichlet(np.ones(values), cells), rng.uniform(0, 3, values)
    best = min(
        eta_of(times, weights, list(indices))
        for indices in itertools.product(range(values), repeat=cells)
        if holds(times, indices, least, last_mode)
    )
    result = sm.round_cia(times, weights, least, last_mode)
    assert (result.eta, result.proven) == (pytest.approx(best, rel=1e-6), True)
    assert holds(times, result.indices, least, last_mode)


@pytest.mark.parametrize(
    "times", [np.linspace(0, 1.2, 13), np.cumsum([0] + [0.1] * 12), 1e6 + 0.1 * np.arange(13)]
)
def test_three_tenths_is_three_cells(times):
    pattern = [0, 0, 0, 1, 1, 1] * 2
    assert sm.round_cia(times, np.eye(2)[pattern], 0.3).indices.tolist() == pattern
    assert sm.round_cia(times, np.eye(2)[pattern], 0.3001).eta > 0.05


def test_noise_is_accepted():
    weights = [[1 + 1e-7, -1e-8], [0.0, 1 - 2e-6]]
    assert sm.round_cia([0, 1, 2], weights, 0).indices.tolist() == [0, 1]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (([0, 1], [[0.4, 0.4]], 0), "sum 0.8"),
        (([0, 1], [[1.5, -0.5]], 0), "nothing negative"),
        (([0, 1, 2], [[1, 0]], 0), "a row for each"),
        (([0, 1], [[1, 0]], 2), "exceeds"),
        (([0, 1], [[1, 0]], [1, 1, 1]), "one for each value"),
        (([1, 0], [[1, 0]], 0), "increasing"),
        ((range(30_001), np.full((30_000, 2), 0.5), 0), "above the limit"),
    ],
)
def test_bad_input(arguments, words):
    with pytest.raises(sm.ProblemError, match=words):
        sm.round_cia(*arguments)


def test_a_limit_gives_an_admissible_rounding_that_claims_no_proof():
    weights = np.random.default_rng(0).dirichlet(np.ones(6), 300)
    result = sm.round_cia(np.arange(301), weights, 8, time_limit=1e-3)
    assert not result.proven
    assert holds(np.arange(301), result.indices, [8] * 6, "held")


def test_missing_pycombina_is_explained(monkeypatch):
    monkeypatch.setitem(sys.modules, "pycombina", None)
    with pytest.raises(sm.ProblemError, match=r"pycombina\.readthedocs\.io"):
        sm.solve(integrator(), sm.CIA(rounding="pycombina"))


@pytest.mark.skipif(not importlib.util.find_spec("pycombina"), reason="pycombina is not installed")
def test_real_pycombina(capfd):
    problem = sm.benchmark("dts")
    theirs = sm.solve(problem, sm.CIA(rounding="pycombina"), nodes=50)
    ours = sm.solve(problem.replace(last_mode="free"), "cia", nodes=50)
    assert theirs.stats.eta == pytest.approx(ours.stats.eta)
    assert theirs.short_last_mode
    assert theirs.schedule.dwell_times[-1] < 0.5
    assert capfd.readouterr() == ("", "")


@pytest.mark.skipif(not importlib.util.find_spec("pycombina"), reason="pycombina is not installed")
def test_real_pycombina_keeps_a_dwell_time_just_above_whole_cells():
    problem = sm.benchmark("trj").replace(min_dwell=0.6666667)
    solution = sm.solve(problem, sm.CIA(rounding="pycombina"), nodes=30)
    assert solution.schedule.dwell_times[:-1].min() == pytest.approx(1)

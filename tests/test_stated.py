"""The package against a separate reading of random problems that mix every feature."""

import collections
import dataclasses
import re

import numpy as np
import pytest
from stated import TICK, Stated
from truth import Fixed

import switched_mdt as sm
from switched_mdt.numerics.feasibility import feasible_sequence

SEEDS = range(200)
RULES = {"MinDwell", "MaxDwell", "MaxSwitches", "Forbid", "Unavailable", "add up to"}


def proposing(stated):
    edges = TICK * np.arange(len(stated.ticks) + 1)
    controls = stated.u[:, None][:, : int(stated.has_control)]
    return Fixed(edges, [stated.values.index(v) for v in stated.ticks], controls, x0=stated.x0)


def controls_of(stated):
    times = stated.time(np.arange(len(stated.ticks) + 1))
    return sm.Controls(times, stated.u) if stated.has_control else None


def test_the_draws_keep_and_break_everything():
    faults = [Stated(seed).faults()[0] for seed in SEEDS]
    counts = collections.Counter(word for own in faults for word in own)
    assert set(counts) == Stated(0).faults()[1]
    assert min(counts.values()) >= 5
    assert faults.count(set()) >= 50


@pytest.mark.parametrize("seed", SEEDS)
def test_the_gate_the_simulation_and_the_files(seed, tmp_path):
    """One test, since building and solving the problem take most of the time."""
    stated = Stated(seed)
    problem, (faults, words) = stated.problem(), stated.faults()
    assert_the_windows_are_the_bans(stated, problem.rulebook)
    if "add up to" not in faults:
        run = sm.simulate(problem.replace(x0=stated.x0), stated.schedule(), controls_of(stated))
        assert (run.cost, run.soft_cost) == pytest.approx(stated.costs(), abs=1e-5)
        assert run.x[-1] == pytest.approx(stated.states()[-1, -1], abs=1e-7)
    broken = " ".join(problem.rulebook.broken(stated.schedule()))
    assert {word for word in words if word in broken} == faults & RULES
    if not faults:
        solution = sm.solve(problem, proposing(stated))
        assert solution.cost == pytest.approx(run.cost, abs=1e-6)
        assert_it_survives_the_files_and_serves_as_a_start(stated, problem, solution, tmp_path)
    elif "initial state" in faults:
        with pytest.raises(sm.SolveError, match="initial state"):
            sm.solve(problem, proposing(stated))
    else:
        with pytest.raises(sm.SolveError) as error:
            sm.solve(problem, proposing(stated))
        assert {word for word in words if word in str(error.value)} == faults


def assert_the_windows_are_the_bans(stated, book):
    middles = np.arange(TICK / 2, book.latest_end, TICK)
    for value in stated.values:
        opens, closes = book.windows_of(value).T[..., None]
        is_open = ((opens < middles) & (middles < closes)).any(axis=0)
        assert (~is_open).tolist() == [stated.is_banned(value, k) for k in range(len(middles))]


def assert_it_survives_the_files_and_serves_as_a_start(stated, problem, solution, tmp_path):
    assert feasible_sequence(problem.rulebook).sequence
    solution.save(tmp_path / "s.json")
    loaded = sm.load(tmp_path / "s.json")
    for field in dataclasses.fields(solution):
        own, read = getattr(solution, field.name), getattr(loaded, field.name)
        np.testing.assert_equal(*(vars(a) if field.name == "controls" else a for a in (own, read)))
    assert (loaded.cost, loaded.soft_cost) == pytest.approx(stated.costs(), abs=1e-5)

    sm.write_schedule(stated.schedule(), tmp_path / "s.csv")
    stated.schedule().to_pandas().to_csv(tmp_path / "p.csv")
    assert (
        sm.read_schedule(tmp_path / "s.csv")
        == sm.read_schedule(tmp_path / "p.csv")
        == loaded.schedule
    )

    kept = sm.solve(problem, Fixed([0, 1e-3], control=proposing(stated).controls[:1]), start=loaded)
    assert (kept.cost, kept.status) == (pytest.approx(solution.cost, abs=1e-6), "stalled")


@pytest.mark.parametrize("seed", SEEDS[:100])
def test_what_remains_after_a_while_owes_what_the_whole_did(seed):
    stated = Stated(seed)
    stated.periodic, stated.ends, stated.first_x = False, None, None
    stated.rules = [rule for rule in stated.rules if not isinstance(rule, sm.MaxSwitches)]
    problem, count = stated.problem(), len(stated.ticks)
    done = stated.random.randint(1, count - 1)
    run = sm.simulate(problem, stated.schedule(), controls_of(stated))
    later = sm.advance(problem, run, TICK * done)
    assert later.x0 == pytest.approx(stated.states()[done, 0], abs=1e-7)
    assert (later.start_time, later.horizon) == (stated.time(done), problem.horizon)

    stated.past, stated.ticks = stated.past + stated.ticks[:done], stated.ticks[done:]
    stated.start = stated.time(done)
    stated.bans = [(group, first - done, stop - done) for group, first, stop in stated.bans]
    stated.switches = None
    broken = " ".join(later.rulebook.broken(stated.schedule()))
    assert set(re.findall("|".join(RULES), broken)) == stated.faults()[0] & RULES | {"add up to"}

"""Results in the plant's own words: names, tables, the parts of the cost, and no states."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad
from truth import Fixed, integrator

import switched_mdt as sm

PRICE = sm.Series([0, 2, 4, 6], [3, 1, 2, 2], "hold")
RUN = sm.Schedule([(0, 0), (1, 0), (1, 1)], [1, 3, 2]), sm.Controls([0, 3, 6], [[1.0], [0.5]])


def station(**changes):
    keywords = {
        "dynamics": lambda t, x, u, v: [v.pump * u[0] - 0.25, x[0]],
        "running_cost": lambda t, x, u, v: v.pump * PRICE(t) * u[0] + 0.1 * x[0] ** 2,
        "terminal_cost": lambda x: -x[0],
        "path_constraints": lambda t, x, u, v: {"dry": -x[0], "low": sm.Soft(1 - x[0], price=2)},
        "terminal_constraints": lambda x: {"refill": sm.Soft(sm.Equal(x[0], 2), price=3)},
        "x0": [0.5, 0], "horizon": 6, "values": sm.Switches(pump=[0, 1], mixer=[0, 1]),
        "control_bounds": [(0, 1)], "switch_cost": {"pump": 0.5, "mixer": 0.125},
        "state_names": ["level", "_age in $"], "control_names": ["speed"],
    }  # fmt: skip
    return sm.Problem(**keywords | changes)


def level(t):
    return np.interp(t, [0, 1, 3, 6], [0.5, 0.25, 1.75, 2.5])


@pytest.fixture(scope="module")
def solution():
    return sm.solve(station(), lambda problem, nodes: RUN)


def test_the_parts_of_the_cost(solution):
    def integral(function):
        return quad(function, 0, 6, points=[1, 2, 3, 4])[0]

    energy = 3 * 1 + 1 * 1 + 1 * 0.5 + 2 * 2 * 0.5
    expected = sm.Costs(
        running=energy + integral(lambda t: 0.1 * level(t) ** 2),
        terminal=-2.5,
        switching=0.625,
        soft=integral(lambda t: 2 * max(1 - level(t), 0)) + 3 * 0.5,
    )
    for result in solution, sm.simulate(station(), *RUN):
        assert result.costs == pytest.approx(expected, rel=1e-7)
        assert sum(result.costs) == pytest.approx(result.cost, rel=1e-12)
        assert result.soft_cost == result.costs.soft


def test_the_parts_follow_new_params_and_count_a_switch_from_the_past():
    problem = integrator(
        dynamics=lambda t, x, u, v, p: [v], running_cost=lambda t, x, u, v, p: p.rate,
        terminal_cost=lambda x, p: p.rate * x[0], switch_cost=5, previous=(0, 1),
        path_constraints=lambda t, x, u, v, p: [sm.Soft(x[0] - p.top, price=1)],
        terminal_constraints=lambda x, p: [sm.Soft(x[0] - p.top, price=10)],
        params={"rate": 1.0, "top": 9.0},
    ).replace(params={"rate": 3.0, "top": 2.0})  # fmt: skip
    assert sm.simulate(problem, sm.Schedule([1], [4])).costs == pytest.approx((12, 12, 5, 2 + 20))


def test_the_table_has_the_plants_columns(solution, tmp_path):
    table = solution.to_pandas()
    assert list(table) == ["t", "level", "_age in $", "speed", "pump", "mixer"]
    assert table.level.to_numpy() == pytest.approx(level(table.t))
    assert (table.speed == np.where(table.t < 3, 1, 0.5)).all()
    assert (table.pump == (table.t >= 1)).all()
    assert (table.mixer == (table.t >= 4)).all()
    solution.to_csv(tmp_path / "run.csv")
    written = pd.read_csv(tmp_path / "run.csv")
    assert (written.level.tolist(), written.shape) == (pytest.approx(table.level), table.shape)


def test_dates_follow_the_clock_through_a_change_of_summer_time(solution):
    table = solution.to_pandas(origin="2025-10-26", unit="h", tz="Europe/Berlin")
    assert str(table.t[table.mixer == 1].iloc[0]) == "2025-10-26 03:00:00+01:00"
    assert str(solution.to_pandas("2025-10-26", "15min").t.iloc[-1]) == "2025-10-26 01:30:00"
    with pytest.raises(sm.ProblemError, match="unit must be"):
        solution.to_pandas(origin="2025-10-26")


def test_a_numbered_column_gives_way_to_a_name():
    run = sm.simulate(station(state_names=["u1", "b"], control_names=None), *RUN)
    assert list(run.to_pandas())[1:4] == ["u1", "b", "control 1"]


def test_plots_show_the_names(solution):
    def legends(figure):
        figure.canvas.draw()
        return [[text.get_text() for text in axis.get_legend().texts] for axis in figure.axes[:2]]

    assert legends(solution.plot()) == [["level", "_age in $"], ["speed"]]
    assert legends(solution.plot(np.array(["a", "b"])))[0] == ["a", "b"]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"path_constraints": lambda t, x, u, v: {"full": x[0] - 1}}, "['full'] is 1 at t = 4"),
        ({"terminal_constraints": lambda x: {"band": [-x[0], x[0] - 1]}}, "['band'][1] is 1"),
        ({"periodic": True, "state_names": ["level"]}, "periodic state level is 2"),
        (
            {"path_constraints": lambda t, x, u, v: {"on": x[0] - 1} if v else {"off": x[0] - 9}},
            "one, path_constraints['on'] is 1 at t = 4.",
        ),
    ],
)
def test_messages_use_the_names(changes, words):
    with pytest.raises(sm.SolveError) as error:
        sm.solve(integrator(**changes), Fixed([0, 2, 4]))
    assert words in str(error.value)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"state_names": "level"}, "state_names has 1 entries. Give 2"),
        ({"control_names": [3]}, "entry of control_names"),
        ({"state_names": ["a", "speed"]}, "two columns named 'speed'"),
        ({"state_names": ["pump", "b"]}, "two columns named 'pump'"),
        ({"terminal_constraints": lambda x: {0: x[0]}}, "key of terminal_constraints"),
    ],
)
def test_bad_names_are_explained(changes, words):
    with pytest.raises(sm.ProblemError, match=words):
        station(**changes)


def test_the_new_fields_are_saved(solution, tmp_path):
    bounded = replace(solution, stats=replace(solution.stats, lower_bound=1.25))
    bounded.save(tmp_path / "s.json")
    loaded = sm.load(tmp_path / "s.json")
    assert (loaded.costs, loaded.stats.lower_bound) == (solution.costs, 1.25)
    assert loaded.to_pandas().equals(solution.to_pandas())
    assert "no schedule costs less than 1.25" in str(loaded)


def tariff(**changes):
    """Running pays 0.5 an hour from 2 to 4, and costs at other times."""
    keywords = {"x0": [], "running_cost": lambda t, x, u, v: v * (PRICE(t) - 1.5)}
    return sm.Problem(**keywords | {"horizon": 6, "values": [0, 1], "min_dwell": 1} | changes)


def test_a_gap_says_how_much_of_it_is_switching_costs():
    # The relaxed problem earns 1. The grid leaves 0.75 of that, and two switches take 0.2.
    text = str(sm.solve(tariff(switch_cost=0.1, grid=0.75)))
    assert "gap 45.00%" in text
    assert "20.00 points of it are switching costs" in text
    assert "switching" not in str(sm.solve(tariff(grid=0.75)))


@pytest.mark.parametrize(
    "method", ["search", "isto", "minlp", "cia", "dp", sm.STO([0, 1, 0]), sm.GridMINLP()], ids=str
)
def test_every_method_solves_a_problem_with_no_states(method):
    found = sm.solve(tariff(), method, nodes=12)
    assert (found.cost, found.x.shape[1]) == (pytest.approx(-1), 0)


def test_a_result_with_no_states_is_shown_saved_and_advanced(tmp_path):
    problem = tariff()
    sm.solve(problem).save(tmp_path / "s.json")
    loaded = sm.load(tmp_path / "s.json")
    assert list(loaded.to_pandas()) == ["t", "value"]
    assert [axis.get_ylabel() for axis in loaded.plot().axes] == ["value"]
    later = sm.advance(problem, loaded, 3).replace(horizon=3)
    assert sm.solve(later, start=loaded).cost == pytest.approx(-0.5)
    assert sm.relax(problem, 12).cost == pytest.approx(-1, rel=1e-6)

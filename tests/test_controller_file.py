"""A controller across a restart and an upgrade."""

import enum
import json
import pickle

import numpy as np
import pytest
from test_controller import OFF, ON, metered, scripted
from test_real_clock import BERLIN, load, relay_of, tank, two_units
from truth import DATA

import switched_mdt as sm
from switched_mdt import controller as module


def sample_plant():
    units = sm.Switches(pump=[0, 1], fan=["off", "on"])
    return two_units(
        dynamics=lambda t, x, u, v, p: [v.pump - u[0]],
        x0=[2],
        state_names=["level"],
        control_bounds=[(0.4, 0.4)],
        rules=[sm.MaxStarts(1, units.where(pump=1), per=24)],
    )


def sample():
    """What `data/controller_v1.json` was saved from."""
    controller = sm.Controller(sample_plant(), **BERLIN)
    prices = {"price": sm.Series(range(9), [1, -2] * 4 + [1], "hold")}
    for t in 0.75, 1, 1.25:
        controller.step(t, [2], prices)
    controller.step(1.5, [2.1], value={"pump": 0, "fan": "on"})
    return controller


def test_a_file_of_version_1_opens_whole():
    controller = sm.Controller(sample_plant(), **BERLIN)
    controller.restore(DATA / "controller_v1.json")
    assert controller.applied == sm.Schedule([(0, "off"), (1, "on")], [0.25, 0.5], 0.75)
    assert (controller.value, controller.control.tolist()) == ((0, "on"), [0.4])
    assert controller.costs == pytest.approx((-2, 0, 0, 0))
    assert controller.to_pandas().level.tolist() == [2, 2, 2, 2.1]
    assert "not planned" in controller.log[3].notes[-1]
    plan = controller.step(1.75, [2])
    assert controller.costs.running == pytest.approx(-2.5)
    assert {value.pump for value in plan.schedule.sequence} == {0}


def test_todays_file_has_the_keys_of_the_sample(tmp_path):
    sample().save(path := tmp_path / "state.json")
    new, old = (json.loads(each.read_bytes()) for each in (path, DATA / "controller_v1.json"))
    for part in (lambda c: c), (lambda c: c["steps"][0]), (lambda c: c["log"][0]):
        assert list(part(new)) == list(part(old))


def restarted(controller, problem, path, **keywords):
    controller.save(path)
    (new := sm.Controller(problem, **keywords)).restore(path)
    return new


def test_the_model_and_its_params_are_todays(tmp_path):
    old = load(running_cost=lambda t, x, u, v, p: p.gain * v, params={"gain": 1, "gone": np.inf})
    controller = sm.Controller(old)
    controller.step(0, [], {"gain": 2, "gone": [[np.inf, 1]]})
    edited = load(running_cost=lambda t, x, u, v, p: 1 - p.gain * v, params={"gain": 3})
    assert restarted(controller, edited, tmp_path / "c").step(0.25, []).cost == pytest.approx(-6)


def test_the_order_of_switches_and_of_values_may_change(tmp_path):
    controller = sm.Controller(two_units())
    controller.step(1, [])
    controller.step(1.25, [], value={"pump": 0, "fan": "on"})
    other = two_units(values=sm.Switches(fan=["on", "off"], pump=[1, 0]))
    new = restarted(controller, other, tmp_path / "c")
    assert (new.value, new.log[0].value) == (("on", 0), ("on", 1))
    assert new.step(1.5, []).value(1.5) == ("on", 0)


def test_another_origin_is_allowed_for(tmp_path):
    problem = load(rules=[sm.MaxStarts(1, [ON], per=24)])
    controller = sm.Controller(problem, **BERLIN)
    relay_of(controller, [26.75, 27])
    controller.step(27.25, [], {"price": sm.Series(range(27, 31), [-2, 1, 1, 1], "hold")})
    new = restarted(controller, problem, tmp_path / "c", **BERLIN | {"origin": "2025-10-26"})
    assert new.to_pandas().equals(controller.to_pandas())
    assert new.step(3.5, []).schedule == sm.Schedule([ON, OFF], [0.5, 2.5], 3.5)
    assert new.costs.running == pytest.approx(-0.75)
    assert new.problem.params["price"].end == 100


def test_the_data_of_the_last_step_move_with_the_origin(tmp_path):
    controller = sm.Controller(load(), **BERLIN)
    controller.step(27, [], {"price": sm.Series([27, 28], [-2, 1], "hold")})
    new = restarted(controller, load(), tmp_path / "c", **BERLIN | {"origin": "2025-10-26"})
    assert (new.problem.params["price"].times.tolist(), new.problem.params["price"].end) == (
        [3, 4],
        5,
    )


def test_peaks_enums_failed_steps_and_the_last_plan_come_back(tmp_path):
    path, gear = tmp_path / "c", enum.Enum("Gear", "LOW HIGH")
    controller = sm.Controller(metered(grid=1))
    controller.step(0, [0, 9])
    assert restarted(controller, metered(grid=1), path).step(1, [1]).x[0, 1] == pytest.approx(9)

    problem = load(values=list(gear), running_cost=None, previous=None)
    nothing = sm.SolveError("Nothing.")
    controller = restarted(sm.Controller(problem), problem, path, method=scripted(nothing))
    with pytest.raises(sm.SolveError):
        controller.step(0, [])
    controller = restarted(controller, problem, path, method=scripted((list(gear), [1, 2])))
    controller.step(1, [])
    controller = restarted(controller, problem, path, method=scripted(nothing))
    assert controller.step(2, []).value(2) is gear.HIGH
    assert controller.to_pandas().status.tolist() == ["failed", "feasible", "fallback"]


@pytest.mark.parametrize(
    ("changes", "clock", "words"),
    [
        ({"values": [0, 1, 2]}, BERLIN, "its values are"),
        ({"values": [0, 2]}, BERLIN, "its values are"),
        ({"state_names": ["volume"]}, BERLIN, r"state_names \['level'\]"),
        ({"state_names": None, "x0": [1, 1], "dynamics": lambda *_: [0, 0]}, BERLIN, "states 1"),
        ({"control_bounds": [(0, 1)]}, BERLIN, "controls 0"),
        ({}, BERLIN | {"unit": "min"}, "unit_seconds 3600"),
    ],
)
def test_the_file_of_another_plant_is_refused(changes, clock, words, tmp_path):
    (controller := sm.Controller(tank(), **BERLIN)).step(0, [2])
    with pytest.raises(sm.ProblemError, match=words):
        restarted(controller, tank(**changes), tmp_path / "c", **clock)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"data": {', "", "not JSON"),
        ("mdt.controller", "mdt.solution", "not a saved controller"),
        ('"version": 1', '"version": 2', "Upgrade"),
        ('"modes": [[', '"modes": [[9', "damaged"),
        ('"t": 1.0,', '"t": 9.0,', "do not increase"),
        ('"x": [2.1]', '"x": [2.1, 3]', "too many"),
        ('"is_late"', '"late"', "'is_late' is missing"),
    ],
)
def test_a_damaged_file_is_refused_and_changes_nothing(old, new, words, tmp_path):
    text = (DATA / "controller_v1.json").read_text("utf-8")
    (path := tmp_path / "c").write_text(text.replace(old, new), "utf-8")
    controller = sm.Controller(sample_plant(), **BERLIN)
    before = vars(controller).copy()
    with pytest.raises(sm.ProblemError, match=words):
        controller.restore(path)
    assert vars(controller) == before


def test_a_save_that_fails_leaves_the_last_file(tmp_path, monkeypatch):
    (controller := sm.Controller(load())).save(path := tmp_path / "c")
    before = path.read_bytes()
    assert controller.step(0, []).value(0) == OFF

    def full(_):
        raise OSError(28, "No space left")

    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(OSError, match="No space"):
        controller.save(path)
    assert (list(tmp_path.iterdir()), path.read_bytes()) == ([path], before)


def test_a_pickle_of_another_build_is_refused(monkeypatch):
    content = pickle.dumps(sm.Controller(load()))
    monkeypatch.setattr(module, "package_source", lambda: "edited")
    with pytest.raises(sm.ProblemError, match=r"another version.*save and restore"):
        pickle.loads(content)

"""The repository's files agree with each other, with the data and with the package."""

import csv
import inspect
import re
import statistics
import tomllib
from dataclasses import replace

import pytest
from truth import BEST_IN_MASTER, ROOT

import switched_mdt as sm
from switched_mdt.experiments.chapters import figure1_rows
from switched_mdt.experiments.claims import CLAIMS, verdict
from switched_mdt.experiments.figures import plot_sweep
from switched_mdt.experiments.records import Record
from switched_mdt.model import checks

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def test_the_environments_agree():
    conda = (ROOT / "environment.yml").read_text()
    assert f"python={PROJECT['requires-python'].removeprefix('>=')}" in conda
    assert set(re.search(r"-e \.\[(.*)\]", conda)[1].split(",")) == set(
        PROJECT["optional-dependencies"]
    )
    oldest = dict(re.findall(r"(\S+)==(\S+)", (ROOT / "tests/oldest.txt").read_text()))
    declared = dict(line.split(">=") for line in PROJECT["dependencies"])
    assert {name: v.removesuffix(".0") for name, v in oldest.items()} == declared
    pinned = (ROOT / "constraints.txt").read_text()
    for line in sum(PROJECT["optional-dependencies"].values(), PROJECT["dependencies"]):
        assert f"\n{line.split('>=')[0]}==" in pinned
    assert f"version: {sm.__version__}" in (ROOT / "CITATION.cff").read_text()


@pytest.mark.parametrize("name", sm.__all__)
def test_every_public_name_is_in_the_book(name):
    assert re.search(rf":: {name}$", (ROOT / "book/api.md").read_text(), re.MULTILINE)
    item = getattr(sm, name)
    if "Parameters\n" in (doc := inspect.getdoc(item)):
        assert set(inspect.signature(item).parameters) <= set(doc.splitlines())


def test_the_books_examples_run(capsys):
    for block in re.findall(r"```python\n(.*?)```", (ROOT / "book/code.md").read_text(), re.DOTALL):
        exec(block, {})
    assert re.findall(r"cost ([\d.]{6})\d*,", capsys.readouterr().out) == ["1.3056", "1.3827"]


def test_the_book_states_the_limits():
    text = (ROOT / "book/guarantees.md").read_text().partition("## Sizes")[2]
    limits = {f"{amount:,}" for name, amount in vars(checks).items() if name.startswith("MAX_")}
    assert set(re.findall(r"\d[\d,]*", text)) == limits


def test_the_readmes_figures_are_the_datas():
    readme = (ROOT / "README.md").read_text()
    runs = list(csv.DictReader((ROOT / "data/methods.csv").read_text().splitlines()))

    def seconds(way):
        return statistics.geometric_mean(float(r["seconds"]) for r in runs if r["way"] == way)

    rows = re.findall(r"^\| ([\w, ]+) \| ([\d.]+)× \| ([\d.]+) \|", readme, re.MULTILINE)
    assert len(rows) >= 4
    for way, speed, cost in rows:
        assert float(speed) == float(f"{seconds('plain ISTO') / seconds(way):.2g}")
        (run,) = (r for r in runs if (r["way"], r["problem"]) == (way, "trj"))
        assert cost == f"{float(run['cost']):.4f}"


def test_the_stored_sweep_is_complete_and_its_costs_are_true():
    rows = figure1_rows()
    assert len(rows) >= 4 * 4 * 5
    for row in (row for row in rows if row.method != "relaxed"):
        schedule = sm.Schedule(row.sequence, row.dwell_times)
        assert sm.simulate(sm.benchmark(row.problem), schedule).cost == pytest.approx(
            row.cost, rel=1e-7
        )
        if row.method == "isto":
            assert row.cost == pytest.approx(BEST_IN_MASTER[row.problem], rel=2e-3)


def made_up(**changes):
    """A sweep in which every claim holds."""
    figures = {"minlp": (1.0, 10), "isto": (1.001, 1), "cia": (1.2, 0.1), "pycombina": (1.2, 0.1)}
    rows = [
        Record("p", method, n, "multiple", {}, "converged", cost, 0.0, time * n, binaries=10)
        for method, (cost, time) in figures.items()
        for n in (50, 100)
    ]
    return [replace(r, **changes.get(r.method, {})) if r.nodes == 100 else r for r in rows]


@pytest.mark.parametrize(
    ("changes", "failing"),
    [
        ({}, []),
        ({"minlp": {"binaries": 20}}, [0]),
        ({"minlp": {"status": "time_limit"}}, [1]),
        ({"minlp": {"solve_time": 2000}}, [1]),
        ({"isto": {"cost": 1.01}}, [2]),
        ({"isto": {"solve_time": 2000}}, [3]),
        ({"pycombina": {"solve_time": 2000}, "cia": {"cost": 1.0}}, [4, 7]),
        ({"cia": {"cost": None}}, [5, 7]),
    ],
)
def test_each_verdict_can_go_either_way(changes, failing):
    verdicts = [verdict(claim, made_up(**changes), "p") for claim in CLAIMS]
    assert [k for k, v in enumerate(verdicts) if not v.reproduced] == failing


def test_the_figure_marks_limits_and_short_last_modes():
    figure = plot_sweep(
        made_up(minlp={"status": "time_limit"}, pycombina={"short_last_mode": True})
    )
    labels = {text.get_text() for text in figure.legends[0].texts}
    assert {"stopped at a limit", "short last mode"} <= labels
    assert figure.axes[-1].get_yscale() == "log"

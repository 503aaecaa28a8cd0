"""The repository's files agree with each other, with the data and with the package."""

import csv
import doctest
import pkgutil
import re
import statistics
import tomllib

import pytest
from truth import ROOT

import switched_mdt as sm
from switched_mdt.basics import checks
from switched_mdt.sweeps.targets import cyclic_master

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]


def test_the_environments_agree():
    conda = (ROOT / "environment.yml").read_text("utf-8")
    assert f"python={PROJECT['requires-python'].removeprefix('>=')}" in conda
    assert set(re.search(r"-e \.\[(.*)\]", conda)[1].split(",")) == set(
        PROJECT["optional-dependencies"]
    )
    oldest = dict(re.findall(r"(\S+)==(\S+)", (ROOT / "tests/oldest.txt").read_text("utf-8")))
    declared = dict(line.split(">=") for line in PROJECT["dependencies"])
    assert {name: v.removesuffix(".0") for name, v in oldest.items()} == declared
    pinned = (ROOT / "constraints.txt").read_text("utf-8")
    for line in sum(PROJECT["optional-dependencies"].values(), PROJECT["dependencies"]):
        assert f"\n{line.split('>=')[0]}==" in pinned
    assert f"version: {sm.__version__}" in (ROOT / "CITATION.cff").read_text("utf-8")


@pytest.mark.parametrize("name", [*sm.__all__, "segments", "activation"])
def test_every_public_name_is_in_the_book_with_an_example(name):
    entries = (ROOT / "book/api.md").read_text("utf-8").split(".. auto")[1:]
    (entry,) = (entry for entry in entries if re.match(rf"\w+:: ([\w.]+\.)?{name}[(\n]", entry))
    assert re.search(rf"^   (>>>|\.\.\.) .*\b{name}\b", entry, re.MULTILINE)


@pytest.mark.lengthy
def test_the_examples_of_the_api_give_what_they_show(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    results = doctest.testfile(str(ROOT / "book/api.md"), module_relative=False, encoding="utf-8")
    assert results.failed == 0
    assert results.attempted > len(sm.__all__)


#: Every numbered item of the paper, and its two unnumbered ones that have names.
PAPER = [
    *(f"({number})" for number in range(1, 23)),
    *("Assumption", "Definition 2.1", "Theorem 2.2", "Proof 2.3", "Theorem 2.4", "Proof 2.5"),
    *(r"$\Phi_\text{exMDT}$", "Algorithm 1", "Definition 3.1", "Lemma 3.2", "Proof 3.3"),
    *("Theorem 3.4", "Proof 3.5", "Remark 3.6", "Remark 3.7", "Figure 1"),
]


@pytest.mark.parametrize("item", PAPER)
def test_each_item_of_the_paper_has_its_page_and_its_code(item):
    row = rf"^\| {re.escape(item)} \|.*\]\((.+)\) \| ?`?([\w.]*)`? \|$"
    ((page, code),) = re.findall(row, (ROOT / "book/paper.md").read_text("utf-8"), re.MULTILINE)
    shown = rf"\\tag\{{{item[1:-1]}a?\}}" if item[0] == "(" else re.escape(item.strip("$"))
    assert re.search(shown, (ROOT / "book" / page).read_text("utf-8"))
    if not item.startswith("Proof"):
        assert callable(pkgutil.resolve_name(f"switched_mdt.{code}"))


def test_the_books_examples_run(capsys):
    for block in re.findall(
        r"```python\n(.*?)```", (ROOT / "book/code.md").read_text("utf-8"), re.DOTALL
    ):
        exec(block, {})
    assert re.findall(r"cost ([\d.]{6})\d*,", capsys.readouterr().out) == [
        "1.3056",
        "1.4289",
        "1.3827",
    ]


@pytest.mark.lengthy
def test_the_readmes_plant_runs():
    section = (ROOT / "README.md").read_text("utf-8").partition("## Running a plant")[2]
    exec(re.search(r"```python\n(.*?)```", section, re.DOTALL)[1], names := {"sm": sm})
    plan = names["plan"]
    assert (plan.t[0], plan.x[0, 0]) == (0.25, 2.1)
    assert plan.schedule.edges % 0.25 == pytest.approx(0)


def test_the_book_states_the_limits():
    text = (ROOT / "book/guarantees.md").read_text("utf-8").partition("## Sizes")[2]
    limits = {f"{amount:,}" for name, amount in vars(checks).items() if name.startswith("MAX_")}
    assert set(re.findall(r"\d[\d,]*", text)) == limits


@pytest.mark.parametrize(
    ("words", "name"),
    [
        (r"(\S+) of the horizon \|", "basics.tolerances:TIME_TOLERANCE"),
        (r"(\S+) of the constraint's size", "numerics.tolerances:CONSTRAINT_TOLERANCE"),
        (r"at (\S+) or more samples", "gate.violations:_SAMPLES"),
        (r"needs more than (\S+) s", "numerics.rounding.pycombina:_BRIEF"),
        (r"may number up to ([\d,]+)", "symbolic.scanning:_MOST_CHANGES"),
        (r"over (\S+) of their range", "methods.probing:_KINK_RANGE"),
        (r"From (\S+) states on", "symbolic.plant:_LARGE"),
        (r"shorter than (\S+) of the horizon", "basics.tolerances:SHORTEST_MODE"),
        (r"which is (\S+) of the cost", "methods.search.settings:WORTHWHILE"),
    ],
)
def test_the_guarantees_give_the_codes_figures(words, name):
    text = " ".join((ROOT / "book/guarantees.md").read_text("utf-8").split())
    (stated,) = re.findall(words, text)
    assert float(stated.replace(",", "")) == pkgutil.resolve_name(f"switched_mdt.{name}")


def test_the_readmes_figures_are_the_datas():
    readme = (ROOT / "README.md").read_text("utf-8")
    runs = list(csv.DictReader((ROOT / "data/methods.csv").read_text("utf-8").splitlines()))

    def seconds(way):
        return statistics.geometric_mean(float(r["seconds"]) for r in runs if r["way"] == way)

    rows = re.findall(r"^\| ([\w, ]+) \| ([\d.]+)× \| (.+) \|$", readme, re.MULTILINE)
    names = re.search(r"Speed \| (.+) \|", readme)[1].lower().split(" | ")
    assert len(rows) >= 4
    assert set(names) == {r["problem"] for r in runs}
    for way, speed, costs in rows:
        assert float(speed) == float(f"{seconds('plain ISTO') / seconds(way):.2g}")
        measured = {r["problem"]: f"{float(r['cost']):.4f}" for r in runs if r["way"] == way}
        assert dict(zip(names, costs.split(" | "), strict=True)) == measured


@pytest.mark.parametrize("name", ["dts", "lvf", "vdp", "trj"])
def test_the_books_table_of_masters_is_the_packages(name):
    problem = sm.benchmark(name)
    master = ", ".join(f"{v:g}" for v in cyclic_master(problem, 10)).replace("-", "−")
    row = rf"{name}\.py\).*\| {master} \| {problem.min_dwell:g} \|"
    assert re.search(row, (ROOT / "book/notation.md").read_text("utf-8"))

"""The package's structure: which way imports run, and what the paper's folder may know."""

import ast
import graphlib
import re
from importlib.util import resolve_name

import pytest
from truth import ROOT

PACKAGE = ROOT / "src/switched_mdt"
LAYERS = [
    "errors", "status", "basics", "symbolic", "model", "results", "numerics", "gate", "paper",
    "methods", "simulating", "own_methods", "attempts", "solving", "control", "controller",
    "benchmarks", "sweeps", "experiments", "old_spellings",
]  # fmt: skip
SOURCES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts): path.read_text(encoding="utf-8")
    for path in PACKAGE.rglob("[a-z]*.py")
}


def imports(module):
    """The package's modules that `module` imports anywhere, for type checking too."""
    found, package = set(), f"top.{module}".rpartition(".")[0]
    for node in ast.walk(ast.parse(SOURCES[module])):
        if isinstance(node, ast.ImportFrom) and node.level:
            base = resolve_name("." * node.level + (node.module or ""), package)
            names = [base, *(f"{base}.{alias.name}" for alias in node.names)]
            found |= {name.removeprefix("top.") for name in names} & SOURCES.keys()
    return found


IMPORTS = {module: imports(module) for module in SOURCES}


def test_imports_run_one_way():
    def layer(module):
        return LAYERS.index(module.split(".")[0])

    assert "paper.sto" in IMPORTS["paper.isto"]
    upward = [(m, i) for m in IMPORTS for i in IMPORTS[m] if layer(i) > layer(m)]
    assert upward == []
    # This raises at a circle.
    assert set(graphlib.TopologicalSorter(IMPORTS).static_order()) == set(IMPORTS)


def test_the_book_lists_every_folder_in_order_with_about_its_size():
    table = re.findall(
        r"^\| `([\w/]+)/` \| ([\d,]+) \|", (ROOT / "book/code.md").read_text("utf-8"), re.M
    )
    sizes = {
        folder.relative_to(PACKAGE).as_posix(): sum(
            path.read_text("utf-8").count("\n") for path in folder.glob("*.py")
        )
        for folder in (path.parent for path in PACKAGE.glob("*/**/__init__.py"))
    }
    assert {name: int(lines.replace(",", "")) for name, lines in table} == pytest.approx(
        sizes, rel=0.15
    )
    layers = [LAYERS.index(name.split("/")[0]) for name, _ in table]
    assert layers == sorted(layers)


def reached_from(folder):
    """The folder's modules, and all that they import, however indirectly."""
    reached = {module for module in IMPORTS if module.startswith(f"{folder}.")}
    while more := set().union(*(IMPORTS[module] for module in reached)) - reached:
        reached |= more
    return reached


def test_the_papers_code_knows_nothing_of_the_tuned_path():
    reached = reached_from("paper")
    assert "numerics.multiple.ipopt" in reached
    assert not [module for module in reached if module.startswith(("numerics.single", "methods"))]


def test_the_gate_shares_no_transcription_with_the_methods():
    shared = {module for module in reached_from("gate") if module.startswith("numerics.")}
    plain = "buffers", "convexified", "plan", "proposal", "tolerances"
    assert shared == {f"numerics.{name}" for name in plain}


def test_dynamic_programming_and_the_search_know_nothing_of_each_other():
    for one, other in ("methods.dp", "methods.search"), ("methods.search", "methods.dp"):
        imported = set().union(*(IMPORTS[module] for module in IMPORTS if module.startswith(one)))
        assert imported
        assert not [module for module in imported if module.startswith(other)]


@pytest.mark.parametrize(
    ("module", "equation", "letters"),
    [("sto", 5, "abcde"), ("minlp", 18, "abcdef"), ("isto", 20, "abcdef")],
)
def test_each_line_of_an_equation_is_one_statement(module, equation, letters):
    labels = re.findall(rf"^ +nlp\..*  # \({equation}(\w)\)", SOURCES[f"paper.{module}"], re.M)
    assert "".join(labels) == letters

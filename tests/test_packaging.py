"""The package in a clean environment, away from the checkout."""

import os
import re
import shutil
import subprocess
import sys
import venv

import pytest
from truth import ROOT

pytestmark = pytest.mark.packaging


def test_a_wheel_and_a_git_url_install_without_a_compiler_or_the_books_tools(tmp_path):
    def call(*arguments, cwd=tmp_path):
        clean = {k: v for k, v in os.environ.items() if k != "PYTHONPATH"} | {
            "CC": "false",
            "CXX": "false",
        }
        result = subprocess.run(
            arguments, cwd=cwd, env=clean, capture_output=True, text=True, check=False
        )
        assert result.returncode == 0, result.stderr
        return result.stdout

    def installed_files():
        (package,) = (tmp_path / "env").glob("lib/*/site-packages/switched_mdt")
        files = (file for file in package.rglob("*.*") if file.suffix != ".pyc")
        return {file.relative_to(package).as_posix(): file.read_bytes() for file in files}

    # A repository of its own, so that the test sees the working tree and needs no history.
    source = tmp_path / "source"
    for folder in ("src", "data"):
        shutil.copytree(ROOT / folder, source / folder)
    for file in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / file, source)
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for step in (["init"], ["add", "."], [*identity, "commit", "-m", "Copy"]):
        call("git", *step, cwd=source)
    call(sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path, source)

    venv.create(tmp_path / "env", with_pip=True)
    python, command = (tmp_path / "env/bin" / name for name in ("python", "switched-mdt"))
    readme = (ROOT / "README.md").read_text("utf-8")
    example = "".join(re.findall(r"```python\n(.*?)```", readme, re.DOTALL))
    pip = [python, "-m", "pip", "install", "--no-compile", "-c", ROOT / "constraints.txt"]
    call(*pip, next(tmp_path.glob("*.whl")))
    assert "cost 1.4468" in call(python, "-c", example)
    assert (tmp_path / "study.csv").read_text("utf-8").count(",feasible,") == 2
    assert (tmp_path / "study.pdf").exists()
    assert "cost 1.354015" in call(command, "solve", "lvf", "--method", "isto")
    assert "1 rows, 0 without" in call(command, "sweep", "dts", "--methods=cia", "--out=dts.csv")
    assert not re.search("jupy|papermill|sphinx|dask|pandas", call(python, "-m", "pip", "freeze"))
    from_wheel = installed_files()
    assert {"py.typed", "data/figure1.csv"} <= set(from_wheel)

    call(python, "-m", "pip", "uninstall", "-y", "switched-mdt")
    assert not command.exists()
    call(*pip, f"git+{source.as_uri()}")
    assert installed_files() == from_wheel
    assert "cost 1.354015" in call(command, "solve", "lvf", "--method", "isto")

import os
import shutil

# The matrices are small, so threads only get in each other's way.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import matplotlib.pyplot as plt
import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption(
        "--first-cases",
        action="store_true",
        help="run only the first case of each test that is not marked every_case",
    )


def pytest_collection_modifyitems(config, items):
    if config.getoption("--first-cases"):
        kept = set({item.function: item for item in reversed(items)}.values())
        kept |= {item for item in items if item.get_closest_marker("every_case")}
        config.hook.pytest_deselected(items=[item for item in items if item not in kept])
        items[:] = [item for item in items if item in kept]


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="session")
def browser():
    from playwright.sync_api import sync_playwright  # noqa: PLC0415

    found = filter(None, map(shutil.which, ["chromium", "google-chrome", "chromium-browser"]))
    program = next(found, None)
    assert program, "Chromium must be on the path"
    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program)

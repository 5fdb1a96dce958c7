"""Options and fixtures for the whole suite."""

import os
from pathlib import Path

import pytest

# Before NumPy loads: the workers already fill the cores.
os.environ["OPENBLAS_NUM_THREADS"] = "1"


def pytest_addoption(parser):
    parser.addoption("--real-data", action="store_true", help="run the longest real cases instead")
    parser.addoption("--slow", action="store_true", help="run the slow tests instead")


def pytest_collection_modifyitems(config, items):
    """There are three groups: the quick suite, and one for each of the two options."""
    groups = ("real_data", "slow")
    wanted = next((name for name in groups if config.getoption(name)), None)

    def group_of(item):
        return next((name for name in groups if item.get_closest_marker(name)), None)

    other = [item for item in items if group_of(item) != wanted]
    config.hook.pytest_deselected(items=other)
    items[:] = [item for item in items if item not in other]


@pytest.fixture(scope="session")
def shared_data():
    """Recordings with known answers that are not in this repository."""
    beside = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("MTINV_FX_DATA", beside))
    assert folder.is_dir(), f"{folder} is missing: name the recordings' folder in MTINV_FX_DATA"
    return folder


@pytest.fixture(scope="session", autouse=True)
def private_store(tmp_path_factory, worker_id):
    """All workers share one store of Green's functions, and it is not the user's."""
    own = tmp_path_factory.getbasetemp()
    os.environ["MTINV_FX_STORE"] = str((own if worker_id == "master" else own.parent) / "store")

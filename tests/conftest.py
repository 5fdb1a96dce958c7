"""Options and fixtures for the whole suite."""

import os
from pathlib import Path

import pytest

# Before NumPy loads: the workers already fill the cores.
os.environ["OPENBLAS_NUM_THREADS"] = "1"


def pytest_addoption(parser):
    parser.addoption(
        "--real-data", metavar="FOLDER", help="run the checks on the real recordings in FOLDER"
    )


def pytest_collection_modifyitems(config, items):
    """The checks on real data are a group of their own: an option picks it or the rest."""
    wanted = config.getoption("--real-data") is not None
    other = [item for item in items if bool(item.get_closest_marker("real_data")) != wanted]
    config.hook.pytest_deselected(items=other)
    items[:] = [item for item in items if item not in other]


@pytest.fixture(scope="session")
def real_data(request):
    return Path(request.config.getoption("--real-data")).resolve()


@pytest.fixture(scope="session", autouse=True)
def private_store(tmp_path_factory, worker_id):
    """All workers share one store of Green's functions, and it is not the user's."""
    own = tmp_path_factory.getbasetemp()
    os.environ["MTINV_FX_STORE"] = str((own if worker_id == "master" else own.parent) / "store")

"""Options and fixtures for the whole suite."""

import os
from pathlib import Path

import pytest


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
def private_store(tmp_path_factory):
    """Tests share one store of Green's functions, and it is not the user's."""
    os.environ["MTINV_FX_STORE"] = str(tmp_path_factory.mktemp("store"))

"""One real inversion, which the tests of pictures share."""

from importlib.resources import files

import pytest

import mtinv_fx as mt


@pytest.fixture(scope="session")
def block2d():
    return mt.invert(mt.load_case(files("mtinv_fx") / "examples/block2d/case.toml"))

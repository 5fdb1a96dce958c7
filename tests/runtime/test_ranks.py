"""Which launches are another MPI's, by the variables that Slurm and the launchers set."""

import pytest

from mtinv_fx.model.errors import InputError
from mtinv_fx.runtime.ranks import world

STEP = {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "0"}
SHELL = STEP | {"SLURM_PTY_PORT": "40123"}


@pytest.mark.parametrize("variables", [SHELL, SHELL | {"PMI_SIZE": "4", "PMI_RANK": "0"}])
def test_a_command_in_an_interactive_shell_runs_alone(variables, monkeypatch):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert world().size == 1


@pytest.mark.parametrize(
    "variables",
    [
        STEP,
        SHELL | {"SLURM_PROCID": "1"},
        SHELL | {"OMPI_COMM_WORLD_SIZE": "2", "OMPI_COMM_WORLD_RANK": "1"},
    ],
)
def test_copies_that_would_each_do_all_the_work_are_refused(variables, monkeypatch):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    with pytest.raises(InputError, match="another MPI"):
        world()

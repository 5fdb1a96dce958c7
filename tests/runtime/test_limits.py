"""Limits from cgroups, Slurm, affinity and ulimit, and the refusals that name them."""

import os
import re

import pytest
from commands import PROGRAMS, run
from trials import EXAMPLES

from mtinv_fx.cli import main
from mtinv_fx.runtime import limits
from mtinv_fx.runtime.machine import Machine

JOB = "/slurm/job 7/step/task"
LAYOUTS = {
    "version 2": (
        f"0::{JOB}",
        ["/ {root}/v2 rw shared:4 - cgroup2 cgroup2 rw,nsdelegate"],
        {
            f"v2{JOB}/memory.max": "max",
            "v2/slurm/job 7/memory.max": "300000000",
            "v2/slurm/memory.max": "900000000",
            "v2/slurm/job 8/memory.max": "1000",
            f"v2{JOB}/cpu.max": "max 100000",
            "v2/slurm/cpu.max": "50000 100000",
        },
    ),
    "version 1": (
        f"4:memory:{JOB}\n2:cpu,cpuacct:{JOB}\n1:name=systemd:/other\n0::/",
        [
            "/ {root}/memory rw - cgroup cgroup rw,memory",
            "/ {root}/cpu rw - cgroup cgroup rw,cpu,cpuacct",
        ],
        {
            f"memory{JOB}/memory.limit_in_bytes": "9223372036854771712",
            "memory/slurm/job 7/memory.limit_in_bytes": "300000000",
            "cpu/cpu.cfs_quota_us": "-1",
            "cpu/cpu.cfs_period_us": "100000",
            f"cpu{JOB}/cpu.cfs_quota_us": "50000",
            f"cpu{JOB}/cpu.cfs_period_us": "100000",
        },
    ),
    "a container's part of the tree": (
        f"0::{JOB}",
        [r"/slurm/job\0407 {root}/v2 rw - cgroup2 cgroup2 rw"],
        {"v2/step/memory.high": "300000000", "v2/cpu.max": "50000 100000"},
    ),
}


@pytest.fixture
def refusal(tmp_path, capsys):
    def message():
        case = EXAMPLES / "block2d" / "case.toml"
        assert main(["invert", str(case), "--out", str(tmp_path / "out")]) == 2
        return capsys.readouterr().err

    return message


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_tightest_cgroup_above_the_process_counts(layout, tmp_path, monkeypatch, refusal):
    groups, mounts, files = LAYOUTS[layout]
    lines = [f"30 20 0:29 {mount.format(root=tmp_path)}" for mount in mounts]
    for name, text in (files | {"cgroup": groups, "mountinfo": "\n".join(lines)}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(limits, "_PROCESS", tmp_path)
    machine = Machine.here(1, 1)
    assert (machine.memory, machine.cores, limits.core_quota()) == (3e8, 1, 0.5)
    tightest = next(name for name, text in files.items() if text == "300000000")
    assert f"0.3 GB under the cgroup's limit {tmp_path / tightest}." in refusal()


@pytest.mark.parametrize(
    ("variables", "flag"),
    [
        ({"SLURM_MEM_PER_NODE": "200"}, "--mem."),
        ({"SLURM_MEM_PER_CPU": "50", "SLURM_CPUS_ON_NODE": "4"}, "--mem-per-cpu."),
    ],
)
def test_slurms_allocation_counts(variables, flag, monkeypatch, refusal):
    unlimited = Machine.here(1, 1).memory
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "0")
    assert Machine.here(1, 1).memory == unlimited
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert f"0.21 GB under Slurm's {flag}" in refusal()


def test_affinity_counts():
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(allowed)})
    try:
        assert Machine.here(1, 1).cores == 1
    finally:
        os.sched_setaffinity(0, allowed)


def test_a_ulimit_too_low_for_the_libraries_is_named():
    script = 'ulimit -v 600000; exec "$0" check "$1"'
    done = run(["bash", "-c", script, PROGRAMS / "mtinv-fx", EXAMPLES / "block2d" / "case.toml"])
    assert done.returncode == 2 and done.stderr.endswith("0.614 GB under ulimit -v\n")


@pytest.mark.slow
@pytest.mark.parametrize(("flag", "kilobytes"), [("-v", 1_450_000), ("-d", 700_000)])
def test_ulimit_refuses_a_band_and_the_band_that_it_names_runs(flag, kilobytes, tmp_path):
    main(["example", "block2d", str(tmp_path)])
    case = tmp_path / "case.toml"
    text = case.read_text().replace("events = 3", "events = 1")
    script = f'ulimit {flag} {kilobytes}; exec "$0" invert case.toml'

    def invert(band):
        case.write_text(re.sub(r"band = \[.*\]", f"band = {band}", text))
        return run(["bash", "-c", script, PROGRAMS / "mtinv-fx"], cwd=tmp_path)

    refused = invert("[40e3, 1.5e6]")
    assert refused.returncode == 2 and f"GB under ulimit {flag}." in refused.stderr
    done = invert(re.search(r"band = (\[.*\]) \(Hz\) would fit", refused.stderr)[1])
    assert done.returncode == 0, done.stderr

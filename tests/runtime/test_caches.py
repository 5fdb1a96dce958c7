"""Compiled code on machines with no locks, no home, and a read-only installation."""

import errno
import fcntl
import os
import shutil
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

import pytest
from commands import records_in, run

from mtinv_fx.fem import jit
from mtinv_fx.runtime import caches

ROOT = Path(__file__).parents[2]


@pytest.fixture
def folders(tmp_path, monkeypatch):
    """The user's cache, and the machine's temporary folder."""
    home, local = tmp_path / "home", tmp_path / "tmp"
    local.mkdir()
    monkeypatch.setenv("XDG_CACHE_HOME", str(home))
    monkeypatch.setattr(tempfile, "tempdir", str(local))
    return home, local


def compiled_in(number):
    library = jit.compile_library(f"int answer(void) {{ return {number}; }}")
    assert library.answer() == number
    return Path(library._name)


@pytest.mark.parametrize("lockless", ["home", "everywhere"])
def test_a_file_system_without_locks(lockless, folders, monkeypatch):
    home, local = folders
    assert compiled_in(1).is_relative_to(home)
    flock = fcntl.flock

    def refuse(file, operation):
        if lockless == "everywhere" or Path(file.name).is_relative_to(home):
            raise OSError(errno.ENOSYS, "Function not implemented")
        flock(file, operation)

    monkeypatch.setattr(fcntl, "flock", refuse)
    wanted = local / f"mtinv_fx-cache-{os.getuid()}" if lockless == "home" else None
    assert compiled_in(2).is_relative_to(wanted or caches.scratch_folder())


def test_code_is_not_kept_where_others_could_change_it(folders):
    home, local = folders
    home.write_text("not a folder")
    own = local / f"mtinv_fx-cache-{os.getuid()}"
    assert compiled_in(3).is_relative_to(own)
    own.chmod(0o777)
    assert compiled_in(3).is_relative_to(caches.scratch_folder())


@pytest.mark.slow
def test_a_wheel_in_a_read_only_folder_runs_the_example_with_no_home(tmp_path):
    source, site, work = tmp_path / "source", tmp_path / "site", tmp_path / "work"
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "mtinv_fx", source / "mtinv_fx", ignore=ignored)
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    build = "from setuptools.build_meta import build_wheel; build_wheel('..')"
    built = run([sys.executable, "-c", build], cwd=source)
    assert built.returncode == 0, built.stderr
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(site)

    def files_of(folder):
        return {path.relative_to(folder) for path in folder.rglob("*") if path.is_file()}

    packed = files_of(site / "mtinv_fx")
    assert packed == files_of(source / "mtinv_fx")
    (site / "home").mkdir()
    work.mkdir()
    for path in [site, *site.rglob("*")]:
        path.chmod(0o555)
    code = (
        "import os, mtinv_fx.cli as cli\n"
        f"assert cli.__file__.startswith({str(site)!r}) and not os.access({str(site)!r}, os.W_OK)\n"
        "exit(cli.main(['example', 'block2d', '.']) or cli.main(['invert', 'case.toml']))"
    )
    # Root writes anywhere, unless it gives that up.
    bound = ["setpriv", "--bounding-set=-dac_override"] if os.getuid() == 0 else []
    variables = {"HOME": site / "home", "TMPDIR": work, "PYTHONPATH": site}
    variables["PATH"] = os.environ["PATH"]
    done = subprocess.run(
        [*bound, sys.executable, "-c", code], cwd=work, env=variables, capture_output=True
    )
    assert done.returncode == 0, done.stderr.decode()
    assert [event["reliable"] for event in records_in(work / "results")[0]["events"]] == [True] * 3
    assert files_of(site / "mtinv_fx") == packed

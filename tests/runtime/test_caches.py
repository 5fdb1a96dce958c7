"""Compiled code on machines with no locks, no home, and a read-only installation."""

import errno
import fcntl
import os
import shutil
import subprocess
import sys
import tempfile
import threading
import types
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from commands import records_in, run

from mtinv_fx.fem import jit
from mtinv_fx.runtime import caches, compiled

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


def refuse(*_):
    raise OSError(errno.ENOSYS, "Function not implemented")


@pytest.mark.parametrize("flock", [refuse, lambda *_: None], ids=["no locks", "local locks"])
def test_compiles_at_the_same_time_keep_their_own_code(flock, folders, monkeypatch):
    monkeypatch.setattr(fcntl, "flock", flock)
    numbers, run_compiler = [1, 2, 2, 3], subprocess.run
    all_compiled = threading.Barrier(len(numbers))

    def compile_and_wait(*arguments, **options):
        run_compiler(*arguments, **options)
        all_compiled.wait(timeout=120)

    monkeypatch.setattr(subprocess, "run", compile_and_wait)
    with ThreadPoolExecutor(len(numbers)) as pool:
        list(pool.map(compiled_in, numbers))
    monkeypatch.setattr(subprocess, "run", refuse)
    kept = {compiled_in(number).parent for number in numbers}
    assert len(kept) == 3 and kept == {path.parent for path in folders[0].rglob("*.so")}


def test_a_library_that_was_cut_short_is_compiled_again(folders):
    compiled_in(4)
    (library,) = folders[0].rglob("*.so")
    whole = library.read_bytes()
    library.unlink()  # this process has it mapped
    library.write_bytes(whole[:4096])
    compiled_in(4)
    assert len(library.read_bytes()) == len(whole)


def numba_kernel(folder, number):
    """As a new run would import it. Only the file of the kernel that it calls holds `number`."""
    top = "from mtinv_fx.runtime.compiled import kernel\n@kernel()\n"
    sources = {
        "inner": f"{top}def inner(x):\n    return {number} * x\n",
        "outer": f"{top}def outer(x):\n    return inner(x)\n",
    }
    compiled._source_digest.cache_clear()
    module = types.ModuleType(__name__)
    for name, source in sources.items():
        (path := folder / f"{name}.py").write_text(source)
        exec(compile(source, path, "exec"), vars(module))
    return module.outer


def test_a_failed_save_does_not_bring_back_an_old_kernel(tmp_path, monkeypatch):
    assert numba_kernel(tmp_path, 2)(1) == 2
    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", refuse)
        assert numba_kernel(tmp_path, 3)(1) == 3
    for hits in (0, 1):
        function = numba_kernel(tmp_path, 3)
        assert function(1) == 3 and len(function.stats.cache_hits) == hits
    assert len(list(tmp_path.rglob("outer.*.nbc"))) == 1


@pytest.mark.parametrize("share", [0, 0.5])
def test_a_kernel_file_that_was_cut_short_is_compiled_again(tmp_path, share):
    numba_kernel(tmp_path, 2)(1)
    for path in (files := list(tmp_path.rglob("*.nbc"))):
        os.truncate(path, int(share * path.stat().st_size))
    assert len(files) == 2 and numba_kernel(tmp_path, 2)(1) == 2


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

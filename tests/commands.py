"""Running the product as its users do."""

import io
import json
import os
import shutil
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout
from importlib.resources import files
from pathlib import Path

from mtinv_fx.cli import main

PROGRAMS = Path(sys.executable).parent


def launch(words, ranks=1):
    prefix = [PROGRAMS / "mpirun", "-n", ranks] if ranks > 1 else []
    return [str(word) for word in (*prefix, *words)]


def run(words, *, ranks=1, cwd=None, timeout=300, **environment):
    return subprocess.run(
        launch(words, ranks),
        cwd=cwd,
        env=os.environ | environment,
        capture_output=True,
        text=True,
        timeout=timeout,
        check=False,
    )


def mtinv(*words, **options):
    return run([PROGRAMS / "mtinv-fx", *words], **options)


def mtinv_each(commands, *, ranks):
    """Runs several commands in one job, which saves seconds of starting for each.

    Each result holds what all ranks printed, and the status on which they agree.
    """
    commands = [[str(word) for word in words] for words in commands]
    if ranks == 1:
        reports = [[_captured(words) for words in commands]]
    else:
        done = run([sys.executable, __file__, json.dumps(commands)], ranks=ranks)
        assert (done.returncode, done.stderr) == (0, "")
        reports = json.loads(done.stdout)
    results = []
    for words, *by_rank in zip(commands, *reports, strict=True):
        statuses, outputs, errors = zip(*by_rank, strict=True)
        (status,) = set(statuses)
        results.append(subprocess.CompletedProcess(words, status, *map("".join, (outputs, errors))))
    return results


def _captured(words):
    with redirect_stdout(io.StringIO()) as output, redirect_stderr(io.StringIO()) as errors:
        status = main(words)
    return status, output.getvalue(), errors.getvalue()


def copy_block(folder, *replacements):
    """The block2d example in `folder`, with pairs of old and new text applied to its case file."""
    shutil.copytree(files("mtinv_fx") / "examples" / "block2d", folder, dirs_exist_ok=True)
    text = (folder / "case.toml").read_text()
    for old, new in replacements:
        assert old in text
        text = text.replace(old, new)
    (folder / "case.toml").write_text(text)
    return folder / "case.toml"


def records_in(folder):
    return json.loads((folder / "result.json").read_text())["records"]


if __name__ == "__main__":
    from mpi4py import MPI

    reports = MPI.COMM_WORLD.gather([_captured(words) for words in json.loads(sys.argv[1])])
    if reports:
        print(json.dumps(reports))

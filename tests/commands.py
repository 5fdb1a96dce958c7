"""Running the product as its users do."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

from trials import EXAMPLES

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


def copy_block(folder, *replacements):
    """The block2d example in `folder`, with pairs of old and new text applied to its case file."""
    shutil.copytree(EXAMPLES / "block2d", folder, dirs_exist_ok=True)
    text = (folder / "case.toml").read_text()
    for old, new in replacements:
        assert old in text
        text = text.replace(old, new)
    (folder / "case.toml").write_text(text)
    return folder / "case.toml"


def records_in(folder):
    return json.loads((folder / "result.json").read_text())["records"]

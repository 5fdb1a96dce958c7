"""Whether a case's test has begun."""

from __future__ import annotations

from contextlib import suppress

from mtinv_fx.io import sections as keys
from mtinv_fx.io.readers.paths import find_files
from mtinv_fx.io.text import parse_toml, read_text
from mtinv_fx.model.case import Case
from mtinv_fx.model.errors import InputError


def has_recordings(case: Case) -> bool:
    """Whether any of the files or folders that [waveforms] names exists. The case was read from a
    file, without its records."""
    assert case.path
    folder, section = case.path.parent, parse_toml(read_text(case.path)[0])
    for wanted in ("waveforms", "files"):
        section = next((v for key, v in section.items() if keys.keyword(key) == wanted), {})
    set_up = {keys.resolve(folder, name) for name in case.checksums}
    for pattern in keys.texts(section) if section else ():
        with suppress(InputError):
            if keys.resolve(folder, pattern).exists() or find_files(folder, [pattern], skip=set_up):
                return True
    return False

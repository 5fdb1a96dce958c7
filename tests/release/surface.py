"""Describes the public surface as JSON. With a release installed, run it to make its snapshot."""

import argparse
import dataclasses
import inspect
import json
import re
import sys
from pathlib import Path

import mtinv_fx
from mtinv_fx import cli, paper


def parameters(function):
    """[name, kind, default or None] of each."""
    try:
        found = inspect.signature(function).parameters.values()
    except ValueError:  # inherited from a built-in
        return []
    return [
        [each.name, each.kind.name, None if each.default is each.empty else shown(each.default)]
        for each in found
    ]


def shown(default):
    if isinstance(default, type) or callable(default):
        return default.__name__
    if dataclasses.is_dataclass(default):  # it may gain fields
        return type(default).__name__
    return re.sub(r" at 0x\w+", "", repr(default))


def python_names():
    """The parameters of each public name and of each class's members; None for what is no call."""
    found = {}
    for module in (mtinv_fx, paper):
        for name in module.__all__:
            value, title = getattr(module, name), f"{module.__name__}.{name}"
            found[title] = parameters(value) if callable(value) else None
            if isinstance(value, type) and not issubclass(value, Exception):
                fields = getattr(value, "__dataclass_fields__", {})
                for member in sorted({*dir(value), *fields}):
                    if not member.startswith("_"):
                        each = getattr(value, member, None)
                        call = callable(each) and member not in fields
                        found[f"{title}.{member}"] = parameters(each) if call else None
    return found


def commands():
    """Each flag, and each positional argument by its place."""
    parser, found = cli._parser(), {}
    (choice,) = (a for a in parser._actions if isinstance(a, argparse._SubParsersAction))
    for command, each in ({"mtinv-fx": parser} | choice.choices).items():
        places = iter(range(100))
        for action in each._actions:
            for flag in action.option_strings or [f"#{next(places)}"]:
                found[f"{command} {flag}"] = {
                    "nargs": action.nargs,
                    "required": action.required,
                    "default": str(action.default),
                    "choices": sorted(action.choices or ()),
                }
    return found


def case_keys():
    try:
        from mtinv_fx.io.case.file import _SECTIONS
    except ImportError:  # 0.1.0
        from mtinv_fx.io.case import _SECTIONS
    return sorted(f"{section}.{key}" for section, keys in _SECTIONS.items() for key in keys)


if __name__ == "__main__":
    parts = {"python": python_names(), "commands": commands(), "case": dict.fromkeys(case_keys())}
    lines = (
        f'"{part}": {{\n'
        + ",\n".join(f" {json.dumps(k)}: {json.dumps(v)}" for k, v in rows.items())
        for part, rows in parts.items()
    )
    Path(sys.argv[1]).write_text("{" + "\n},\n".join(lines) + "\n}}\n")

"""Bare numbers that cannot be SI: mm, g/cm³, km/s or GPa with the unit left out.

Only numbers without a unit are doubted, so stating the unit always gets a value accepted.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from mtinv_fx.io import sections as keys
from mtinv_fx.io.units import UNITS
from mtinv_fx.model.errors import InputError
from mtinv_fx.model.material import Material

_DENSEST = 25_000.0  # kg/m³: above osmium
_LIGHTEST, _LIGHTEST_STIFF = 3.0, 23.0  # kg/m³: aerogels; and foams that carry sound at `_STIFF`
_STIFF = 1200.0  # m/s
_FASTEST = 25_000.0  # m/s: above diamond
_SLOW = 20.0  # m/s. Only gels and loose foams are slower; no solid is faster in km/s.
_FOAM = 100.0  # kg/m³
# A gel has vp over 3 vs but not far above water's, and a shear modulus of 100 Pa or more.
_GEL_RATIO, _GEL_FASTEST, _GEL_SLOWEST = 3.0, 2000.0, 0.3
_SOFTEST = 15.0  # vp/vs, of all that is faster than a gel
_GAS, _LIQUID = 0.4, 900.0  # kg/m³ and m/s: at room pressure, a gas that fast is lighter
_LONGEST_PLATEN = 30  # times the specimen's diagonal
_SI = {"length": "m", "density": "kg/m³", "velocity": "m/s", "modulus": "Pa"}
# Other units that a number may have been meant in, and the range of usual values in SI.
_MEANT = {
    "length": (("mm",), 0, math.inf),
    "density": (("g/cm³",), 50, _DENSEST),
    "velocity": (("km/s", "cm/s", "mm/s"), 20, _FASTEST),
    "modulus": (("GPa", "MPa", "kPa"), 1e5, 1.3e12),
}


class _Bare(float):
    """A number of this `kind` that was written with no unit."""

    kind: str


def measured(kind: str) -> keys.Converter:
    """As `keys.quantity`, and the value remembers if it had no unit."""

    def converter(value: Any) -> float:
        number: float = keys.quantity(kind)(value)
        if isinstance(value, str) and value.strip().strip("+-.,0123456789eE"):
            return number
        bare = _Bare(number)
        bare.kind = kind
        return bare

    return converter


def check_plausible(values: Mapping[str, Any], material: Material, size: float) -> None:
    """`material` was built from `values`, for a body `size` metres across."""
    bare = {key: value for key, value in values.items() if isinstance(value, _Bare) and value}
    moduli = [key for key in bare if key != "density"]
    density, vp, vs = material.density, material.vp, material.vs
    is_gel = vp > _GEL_RATIO * vs and vs > _GEL_SLOWEST
    if vp < _SLOW and density < _LIGHTEST_STIFF:
        if 1 in (density, vs, vp) or size >= 1:
            return  # a dimensionless problem
        doubted = list(bare)
    elif density > _DENSEST or density < (_LIGHTEST_STIFF if vp > _STIFF else _LIGHTEST):
        doubted = [key for key in bare if key == "density"]
    elif vp > _FASTEST or (vp < _SLOW and density > _FOAM and not is_gel):
        doubted = moduli
    elif vp > max(_GEL_FASTEST, _SOFTEST * vs):
        doubted = [key for key in moduli if key in ("vs", "lame_mu", "c44")]
    else:
        shear = density * vs**2
        doubted = [k for k in moduli if bare[k].kind == "modulus" and abs(bare[k]) < 1e-6 * shear]
    shifted = None
    if doubted == ["vs"] and not _meant(bare["vs"]):  # no unit explains it, but lost digits may
        shifted = f'vs = "{vs * 10 ** round(math.log10(vp / 1.8 / vs)) / 1e3:g} km/s"'
    _refuse({key: bare[key] for key in doubted}, "no real material", shifted)


def check_fluid(values: Mapping[str, Any], size: float) -> None:
    """`values` are its density and its speed, round a body `size` metres across."""
    density, speed = values["density"], values["speed"]
    if speed < _SLOW and (speed == 1 or size >= 1):
        return  # a dimensionless problem
    is_light = _GAS < density < _LIGHTEST_STIFF and not _SLOW <= speed <= _LIQUID
    odd = {"density": is_light or density > _DENSEST, "speed": not _SLOW <= speed <= _FASTEST}
    _refuse({key: values[key] for key in odd if odd[key]}, "no real fluid")


def check_platens(lengths: Mapping[str, float], size: float) -> None:
    """`lengths` are their length and any radius, on a specimen `size` metres across."""
    huge = {key: value for key, value in lengths.items() if value > _LONGEST_PLATEN * size}
    _refuse(huge, f"far too large for a specimen {1e3 * size:.3g} mm across")


def _refuse(doubted: Mapping[str, Any], fault: str, guess: str | None = None) -> None:
    """An error, if any of the `doubted` values had no unit."""
    bare = {key: value for key, value in doubted.items() if isinstance(value, _Bare)}
    if not bare:
        return
    stated = " and ".join(f"{key} = {value:g}" for key, value in bare.items())
    meant = [f'{key} = "{value:g} {u}"' for key, value in bare.items() if (u := _meant(value))]
    guess, (key, value) = guess or ", ".join(meant), next(iter(bare.items()))
    raise InputError(
        f"{stated} would be {fault}, as numbers with no unit are SI. "
        + (f"Did you mean {guess}? " if guess else "")
        + f'If it is right, state the unit: {key} = "{value:g} {_SI[value.kind]}"'
    )


def _meant(value: _Bare) -> str:
    units, lowest, highest = _MEANT[value.kind]
    sizes = UNITS[value.kind]
    fitting = (u for u in units if lowest <= abs(value) * sizes[u.replace("³", "3")] <= highest)
    return next(fitting, "")

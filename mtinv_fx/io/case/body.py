"""The [specimen] and [material] sections of a case file."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from mtinv_fx.io import sections as keys
from mtinv_fx.io.text import located
from mtinv_fx.model.errors import InputError
from mtinv_fx.model.material import Material, Materials
from mtinv_fx.model.specimen import (
    SOLID_FILES,
    Box,
    BoxCut,
    Cut,
    Cylinder,
    CylinderCut,
    Disc,
    Fluid,
    Mesh,
    Platens,
    Rectangle,
    Specimen,
)

from .plausible import check_fluid, check_platens, check_plausible, measured

# For each shape: its class, the keys that it needs, and those that it may have.
_SHAPES: dict[str, tuple[Callable[..., Specimen], tuple[str, ...], tuple[str, ...]]] = {
    "rectangle": (Rectangle, ("size",), ("origin",)),
    "box": (Box, ("size",), ("origin", "platens", "cuts")),
    "disc": (Disc, ("radius",), ()),
    "cylinder": (Cylinder, ("radius", "height"), ("platens", "cuts")),
}
_SUPPORTS = ("clamped", "absorbing", "pinned")
_POINT = keys.listed(keys.length)
_CUTS: dict[str, tuple[Callable[..., Cut], dict[str, keys.Converter]]] = {
    "box": (BoxCut, {"origin": _POINT, "size": _POINT}),
    "cylinder": (CylinderCut, {"radius": keys.length, "start": _POINT, "end": _POINT}),
}
SPECIMEN_KEYS: dict[str, keys.Converter] = {
    "shape": keys.one_of(*_SHAPES),
    "size": keys.listed(keys.length),
    "origin": keys.listed(keys.length),
    "radius": keys.length,
    "height": keys.length,
    "platens": keys.table,
    "fluid": keys.table,
    "cuts": lambda value: _cuts(value),
    "mesh": keys.text,
    "geometry": keys.text,
    "mesh_unit": keys.unit("length"),
    "clamped": keys.texts,
    "absorbing": keys.texts,
    "pinned": keys.listed(keys.listed(keys.length)),
}

_STIFFNESS = ("c11", "c13", "c33", "c44", "c66")
_THOMSEN = ("epsilon", "delta", "gamma")
_MODULI: dict[tuple[str, ...], Callable[..., Material]] = {
    ("vp", "vs"): Material,
    ("lame_lambda", "lame_mu"): Material.from_lame,
    ("young", "poisson"): Material.from_young,
    _STIFFNESS: Material.from_stiffness,
}
_REGION_KEYS: dict[str, keys.Converter] = {
    "density": measured("density"),
    **dict.fromkeys(("vp", "vs"), measured("velocity")),
    **dict.fromkeys(("lame_lambda", "lame_mu", "young", *_STIFFNESS), measured("modulus")),
    **dict.fromkeys(("poisson", "q", *_THOMSEN), keys.number),
    "axis": keys.listed(keys.number),
    "q_frequency": keys.quantity("frequency"),
}
MATERIAL_KEYS = _REGION_KEYS | {
    "fit_speed": keys.flag,
    "regions": keys.table,
    "variation": keys.text,
}


def build_specimen(values: dict[str, Any], read: Callable[[str, float], Specimen]) -> Specimen:
    """From converted `values`. `read` takes a file's name as written, and the size of its unit."""
    if sum(key in values for key in ("shape", "geometry", "mesh")) != 1:
        raise InputError(f"give either a shape ({', '.join(_SHAPES)}), a geometry or a mesh")
    specimen, changes = (
        _bare_specimen(values, read),
        {k: values[k] for k in _SUPPORTS if k in values},
    )
    if not isinstance(specimen, Mesh):
        for key in {"clamped", "absorbing"} & set(changes):
            changes[key] = tuple(name.lower() for name in changes[key])
    for key, build in (("platens", _platens), ("fluid", _fluid)):
        if key in values:
            with located(key):
                changes[key] = build(values[key], specimen.diameter)
    return replace(specimen, **changes) if changes else specimen


def _bare_specimen(values: dict[str, Any], read: Callable[[str, float], Specimen]) -> Specimen:
    """Without all that holds or wets it."""
    _check_kind_of_file(values)
    for key, optional in (("mesh", ()), ("geometry", ("platens",))):
        if key in values:
            _only(values, (key, "mesh_unit", *optional), f"a {key}")
            return read(values[key], values.get("mesh_unit", 1.0))
    shape, needed, others = _SHAPES[values["shape"]]
    _only(values, ("shape", *needed, *others), f"a {values['shape']}")
    keys.require(values, *needed)
    return shape(**{key: values[key] for key in (*needed, "origin", "cuts") if key in values})


def _check_kind_of_file(values: dict[str, Any]) -> None:
    if values.get("mesh", "").lower().endswith(SOLID_FILES):
        raise InputError(f"{values['mesh']} is a solid and no mesh: give it as geometry")
    if "geometry" in values and not values["geometry"].lower().endswith(SOLID_FILES):
        raise InputError(f"geometry must be one of {', '.join(SOLID_FILES)}; give cells as mesh")


def _platens(section: Any, size: float) -> Platens:
    """For a specimen that is `size` metres across."""
    lengths = dict.fromkeys(("length", "radius"), measured("length"))
    values = keys.convert(section, _REGION_KEYS | lengths)
    keys.require(values, "length")
    stated = {key: values.pop(key) for key in lengths if key in values}
    check_platens(stated, size)
    return Platens(material=_material(values, stated["length"]), **stated)


def _fluid(section: Any, size: float) -> Fluid:
    values = keys.convert(section, {"density": measured("density"), "speed": measured("velocity")})
    keys.require(values, "density", "speed")
    fluid = Fluid(**values)
    check_fluid(values, size)
    return fluid


def _cuts(sections: Any) -> tuple[Cut, ...]:
    cuts = []
    for number, section in enumerate(sections if isinstance(sections, list) else [sections], 1):
        with located(f"cut {number}"):
            stated = {keys.keyword(key): value for key, value in keys.table(section).items()}
            keys.require(stated, "shape")
            shape, converters = _CUTS[keys.one_of(*_CUTS)(stated["shape"])]
            values = keys.convert(section, converters | {"shape": keys.text})
            keys.require(values, *converters)
            cuts.append(shape(**{key: values[key] for key in converters}))
    return tuple(cuts)


def _only(values: dict[str, Any], allowed: tuple[str, ...], what: str) -> None:
    for key in values:
        if key not in (*allowed, *_SUPPORTS, "fluid"):
            raise InputError(f"{key} does not apply to {what}, which takes {', '.join(allowed)}")


def build_materials(values: dict[str, Any], specimen: Specimen) -> Materials:
    """From converted `values`. The section's own moduli serve the regions that it does not name."""
    own = {key: value for key, value in values.items() if key in _REGION_KEYS}
    if not values.get("regions"):
        return _material(own, specimen.diameter)
    if not isinstance(specimen, Mesh):
        raise InputError("regions need a specimen that is a mesh")
    materials = {}
    for name, section in values["regions"].items():
        with located(f"regions.{name}"):
            materials[name] = _material(keys.convert(section, _REGION_KEYS), specimen.diameter)
    if not own:
        return materials
    if not any(key in own for moduli in _MODULI for key in moduli):
        raise InputError(f"regions do not inherit {', '.join(own)}; state it in each of them")
    return dict.fromkeys(specimen.regions, _material(own, specimen.diameter)) | materials


def _material(values: dict[str, Any], size: float) -> Material:
    """For a body that is `size` metres across."""
    given = [moduli for moduli in _MODULI if any(key in values for key in moduli)]
    if len(given) != 1:
        ways = "; ".join(", ".join(moduli) for moduli in _MODULI)
        raise InputError(f"give the moduli in exactly one of these ways: {ways}")
    keys.require(values, "density", *given[0])
    if given[0] == _STIFFNESS and any(key in values for key in _THOMSEN):
        raise InputError("c11 to c66 already fix epsilon, delta and gamma")
    try:
        material = _MODULI[given[0]](**values)
    except ArithmeticError as error:
        raise InputError("the moduli are out of range") from error
    check_plausible(values, material, size)
    return material

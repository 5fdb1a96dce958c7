"""A varying material in a file: arrays on a regular lattice, as NumPy's .npz or VTK's .vti."""

from __future__ import annotations

import os
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from mtinv_fx.model.arrays import Floats, Numbers
from mtinv_fx.model.errors import InputError, suggestion
from mtinv_fx.model.material import Material, Materials
from mtinv_fx.model.variation import Variation

from .files import atomic_write
from .text import check_file, located
from .units import UNITS

_MODULI = ("c11", "c13", "c33", "c44", "c66")
_SPEEDS = {"vp_along": "c33", "vp_across": "c11", "vs_along": "c44", "vs_across": "c66"}
_UNITS: dict[str, Mapping[str, float]] = {
    **dict.fromkeys(("origin", "spacing", "x", "y", "z"), UNITS["length"]),
    **dict.fromkeys(("vp", "vs", *_SPEEDS), UNITS["velocity"]),
    **dict.fromkeys(_MODULI, UNITS["modulus"]),
    "damping": {"/s": 1.0},
    **{name: {} for name in ("resolution", "filled")},  # of an image, and of no use here
}
_SPELLED = {
    f"{name}_{unit}".replace("/", "_per_").replace("__", "_").strip("_").lower(): (name, size)
    for name, units in _UNITS.items()
    for unit, size in {"": 1.0, **units}.items()
}
_FARTHEST = 25  # times the stated moduli, on average: beyond it the unit is wrong


def read_variation(path: str | os.PathLike[str], material: Materials) -> Material:
    """`material` with the speeds or the moduli that a .npz or .vti file gives on a lattice."""
    path = Path(path)
    check_file(path)
    with located(path):
        if not isinstance(material, Material):
            raise InputError("a file of speeds needs one material for the whole specimen")
        arrays = _in_si(_read_image(path) if _is_image(path) else _read_archive(path))
        origin, spacing, shape = _lattice(arrays)
        fields = {name: arrays[name] for name in (*_MODULI, "vp", "vs") if name in arrays}
        shape = shape or next((each.shape for each in fields.values()), ())
        for name, values in fields.items():
            if values.shape != shape or len(shape) != len(origin):
                raise InputError(
                    f"{name} has the shape {values.shape}, but needs one entry for each node of "
                    f"the lattice, indexed by {', '.join('xyz'[: len(origin)])}"
                )
            if not np.isfinite(values).all():
                raise InputError(f"{name} must be finite at every node, also outside the body")
        variation = Variation(
            origin=tuple(origin),
            spacing=tuple(spacing),
            factors=_factors(fields, material),
            damping=arrays.get("damping"),
        )
        return replace(material, variation=variation)


def write_variation(path: str | os.PathLike[str], material: Material) -> None:
    """The moduli and speeds of a varying `material`, as .npz or as .vti for ParaView."""
    path, variation = Path(path), material.variation
    if variation is None:
        raise InputError("the material has no variation to write")
    fields = lattice_fields(variation, np.array(list(material.moduli.values())), material.density)
    is_image = _is_image(path)
    with atomic_write(path) as file:
        if is_image:
            file.write(vtk_image(variation, fields))
        else:
            places = {"origin_m": variation.origin, "spacing_m": variation.spacing}
            np.savez_compressed(file, allow_pickle=False, **places, **fields)


def lattice_fields(variation: Variation, moduli: Floats, density: float) -> dict[str, Floats]:
    """The arrays (nx, ny, nz) of a file, for a `variation` about the `moduli` (5,) in Pa."""
    own = dict(zip(_MODULI, np.moveaxis(moduli * variation.factors, -1, 0), strict=True))
    fields = {f"{name}_m_per_s": np.sqrt(own[c] / density) for name, c in _SPEEDS.items()}
    fields |= {f"{name}_Pa": values for name, values in own.items()}
    return fields if variation.damping is None else fields | {"damping_per_s": variation.damping}


def vtk_image(variation: Variation, fields: Mapping[str, Floats]) -> bytes:
    """A .vti file of `fields` (nx, ny, nz) on the lattice of `variation`."""
    from vtkmodules.util.numpy_support import numpy_to_vtk
    from vtkmodules.vtkCommonDataModel import vtkImageData
    from vtkmodules.vtkIOXML import vtkXMLImageDataWriter

    image, writer, flat = vtkImageData(), vtkXMLImageDataWriter(), 3 - variation.dim
    image.SetDimensions(*variation.shape, *[1] * flat)
    image.SetOrigin(*variation.origin, *[0.0] * flat)
    image.SetSpacing(*variation.spacing, *[1.0] * flat)
    for name, values in fields.items():
        data = numpy_to_vtk(values.ravel(order="F"), deep=True)  # x runs fastest
        data.SetName(name)
        image.GetPointData().AddArray(data)
    writer.SetInputData(image)
    writer.SetDataModeToBinary()
    writer.WriteToOutputStringOn()
    writer.Write()
    return str(writer.GetOutputString()).encode()


def _is_image(path: Path) -> bool:
    if path.suffix.lower() not in (".npz", ".vti"):
        raise InputError("a varying material is a .npz or a .vti file")
    return path.suffix.lower() == ".vti"


def _read_archive(path: Path) -> dict[str, Numbers]:
    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
            return {name: np.asarray(values) for name, values in archive.items()}
    except (ValueError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"it is no .npz file of numbers: {error}") from error


def _read_image(path: Path) -> dict[str, Numbers]:
    """Values of cells stand at their centres. An image of one layer is 2D."""
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkCommonCore import vtkObject
    from vtkmodules.vtkIOXML import vtkXMLImageDataReader

    reader, shown = vtkXMLImageDataReader(), vtkObject.GetGlobalWarningDisplay()
    reader.SetFileName(str(path))
    vtkObject.SetGlobalWarningDisplay(0)
    is_read = reader.CanReadFile(str(path)) and reader.GetExecutive().Update()
    vtkObject.SetGlobalWarningDisplay(shown)
    image = reader.GetOutput()
    if not is_read or not image.GetNumberOfPoints():
        raise InputError("it is no VTK image, or is damaged")
    if not image.GetDirectionMatrix().IsIdentity():
        raise InputError("the image is turned; its axes must be x, y and z")
    data, shape = image.GetPointData(), np.array(image.GetDimensions())
    spacing, dim = np.array(image.GetSpacing()), 3 if shape[2] > 1 else 2
    origin = image.GetOrigin() + spacing * image.GetExtent()[::2]
    if not data.GetNumberOfArrays():
        data, shape, origin = image.GetCellData(), np.maximum(shape - 1, 1), origin + spacing / 2
    elif image.GetCellData().GetNumberOfArrays():
        raise InputError("the image has values of both points and cells; keep one kind")
    arrays = {"origin": origin[:dim], "spacing": spacing[:dim]}
    for number in range(data.GetNumberOfArrays()):
        name, values = data.GetArrayName(number), data.GetArray(number)
        if values is None or values.GetNumberOfValues() != shape.prod():
            raise InputError(f"{name} must have one number for each node")
        arrays[name] = vtk_to_numpy(values).reshape(shape[:dim], order="F")
    return arrays


def _in_si(arrays: Mapping[str, Numbers]) -> dict[str, Floats]:
    """By their names without the unit."""
    found: dict[str, Floats] = {}
    for written, values in arrays.items():
        if written.lower() not in _SPELLED:
            raise InputError(f"it has the unknown array '{written}'; {suggestion(written, _UNITS)}")
        name, size = _SPELLED[written.lower()]
        if name in found:
            raise InputError(f"it gives {name} twice")
        if values.dtype.kind not in "fiub":
            raise InputError(f"{written} must be an array of real numbers")
        found[name] = size * values.astype(float)
    if any(name in found for name in _SPEEDS) and not all(name in found for name in _MODULI):
        raise InputError("speeds along and across the axis leave c13 open: give c11 to c66")
    return found


def _lattice(arrays: Mapping[str, Floats]) -> tuple[Floats, Floats, tuple[int, ...]]:
    """The origin and the spacing (dim,) in m, and the shape if that is stated."""
    stated = [name for name in ("origin", "spacing", "x", "y", "z") if name in arrays]
    if stated == ["origin", "spacing"]:
        origin, spacing = arrays["origin"].ravel(), arrays["spacing"].ravel()
        return origin, spacing.repeat(len(origin)) if len(spacing) == 1 else spacing, ()
    if stated not in (["x", "y"], ["x", "y", "z"]):
        raise InputError("give the lattice either as origin and spacing, or as x, y and z")
    spacings = []
    for name in stated:
        steps = np.diff(arrays[name]) if arrays[name].ndim == 1 and arrays[name].size else [-1.0]
        spacings.append(np.mean(steps) if len(steps) else 1.0)
        if spacings[-1] <= 0 or not np.allclose(steps, spacings[-1], rtol=1e-3, atol=0):
            raise InputError(f"{name} must be a list that rises in equal steps")
    axes = [arrays[name] for name in stated]
    return np.array([each[0] for each in axes]), np.array(spacings), tuple(map(len, axes))


def _factors(fields: Mapping[str, Floats], material: Material) -> Floats:
    """(nx, ny, nz, 5) on the moduli of `material`. Speeds keep its Thomsen parameters."""
    own = material.moduli
    if tuple(fields) == _MODULI:
        moduli = dict(fields)
    elif fields and set(fields) <= {"vp", "vs"}:
        if min(each.min() for each in fields.values()) <= 0:
            raise InputError("speeds must be positive at every node, also outside the body")
        speeds = fields.get("vp", material.vp), fields.get("vs", material.vs)
        c33, c44 = (material.density * each**2 for each in np.broadcast_arrays(*speeds))
        coupling = np.maximum((c33 - c44) * (c33 - c44 + 2 * material.delta * c33), 0.0)
        moduli = {"c11": c33 * own["c11"] / own["c33"], "c13": np.sqrt(coupling) - c44}
        moduli |= {"c33": c33, "c44": c44, "c66": c44 * own["c66"] / own["c44"]}
    else:
        raise InputError(f"give either vp and vs, or all of {', '.join(_MODULI)}")
    for name in ("c33", "c44"):
        if not 1 / _FARTHEST < (ratio := np.median(moduli[name]) / own[name]) < _FARTHEST:
            raise InputError(
                f"its {name} is about {ratio:.2g} times the stated material's. Put the unit in "
                "each array's name, as in vp_km_per_s or c33_GPa"
            )
    if abs(own["c13"]) < 1e-9 * own["c33"]:
        raise InputError("the stated material has c13 = 0, which no factor changes: state another")
    return np.stack([moduli[name] / own[name] for name in _MODULI], axis=-1)

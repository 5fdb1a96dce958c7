"""Tomographic images for ParaView: `images.pvd`, and a VTK lattice for each in `images/`."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from mtinv_fx.io.files import atomic_write
from mtinv_fx.model.surveys import Image, SurveyedMaterial

SERIES_FILE, IMAGES_FOLDER = "images.pvd", "images"
_IMAGE_FILE = re.compile(r"survey-\d+\.vti")
_MODULI = ("c11", "c13", "c33", "c44", "c66")
_SPEEDS = {"vp_along": "c33", "vp_across": "c11", "vs_along": "c44", "vs_across": "c66"}


def save_images(folder: Path, materials: Sequence[SurveyedMaterial]) -> None:
    """Write those of the `materials` that vary in space, and remove any earlier ones.

    Surveys with the same image and moduli share the file of the first, counted from 1.
    """
    names: dict[tuple[Image, bytes], str] = {}
    steps = []
    for number, material in enumerate(materials, start=1):
        if material.image is None:
            continue
        key = material.image, material.moduli.tobytes()
        if key not in names:
            names[key] = f"survey-{number}.vti"
            (folder / IMAGES_FOLDER).mkdir(exist_ok=True)
            with atomic_write(folder / IMAGES_FOLDER / names[key]) as file:
                file.write(_lattice(material, material.image))
        time, link = float(material.time), f"{IMAGES_FOLDER}/{names[key]}"
        steps.append(f'<DataSet timestep="{time!r}" file="{link}"/>')
    if steps:
        lines = ['<VTKFile type="Collection">', "<Collection>", *steps, "</Collection>"]
        with atomic_write(folder / SERIES_FILE) as file:
            file.write("\n".join([*lines, "</VTKFile>\n"]).encode())
    else:
        (folder / SERIES_FILE).unlink(missing_ok=True)
    for path in (folder / IMAGES_FOLDER).glob("*.vti"):
        if _IMAGE_FILE.fullmatch(path.name) and path.name not in names.values():
            path.unlink()
            with suppress(OSError):  # unless it holds more
                path.parent.rmdir()


def _lattice(material: SurveyedMaterial, image: Image) -> bytes:
    from vtkmodules.util.numpy_support import numpy_to_vtk
    from vtkmodules.vtkCommonDataModel import vtkImageData
    from vtkmodules.vtkIOXML import vtkXMLImageDataWriter

    variation, flat = image.variation, 3 - image.variation.dim
    moduli = dict(
        zip(_MODULI, np.moveaxis(material.moduli * variation.factors, -1, 0), strict=True)
    )
    fields = {
        f"{name}_m_per_s": np.sqrt(moduli[c] / material.density) for name, c in _SPEEDS.items()
    }
    fields |= {f"{name}_Pa": values for name, values in moduli.items()}
    fields |= {"resolution": image.resolution, "filled": image.filled}
    if variation.damping is not None:
        fields["damping_per_s"] = variation.damping
    lattice, writer = vtkImageData(), vtkXMLImageDataWriter()
    lattice.SetDimensions(*variation.shape, *[1] * flat)
    lattice.SetOrigin(*variation.origin, *[0.0] * flat)
    lattice.SetSpacing(*variation.spacing, *[1.0] * flat)
    for name, values in fields.items():
        data = numpy_to_vtk(values.ravel(order="F"), deep=True)  # x runs fastest
        data.SetName(name)
        lattice.GetPointData().AddArray(data)
    writer.SetInputData(lattice)
    writer.SetDataModeToBinary()
    writer.WriteToOutputStringOn()
    writer.Write()
    return str(writer.GetOutputString()).encode()

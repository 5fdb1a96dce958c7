"""The images of tomography, which are too large for `result.json`: one file for each."""

from __future__ import annotations

import hashlib
import re
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

from mtinv_fx.model.errors import InputError
from mtinv_fx.model.surveys import Image, SurveyedMaterial

from .archives import read_stage, write_stage
from .images import IMAGES_FOLDER
from .plain import from_plain

IMAGE_FILE = re.compile(r"image-[0-9a-f]{32}\.npz")


def save_materials(folder: Path, materials: Sequence[SurveyedMaterial]) -> list[str | None]:
    """The name of each material's file in the output `folder`'s images. They may share one."""
    names: dict[int, str] = {}
    for image in (each.image for each in materials):
        if image is not None and id(image) not in names:
            digest = hashlib.sha256(f"{image.variation.digest} {image.q!r}".encode())
            digest.update(image.resolution.tobytes() + image.filled.tobytes())
            name = names[id(image)] = f"image-{digest.hexdigest()[:32]}.npz"
            (folder / IMAGES_FOLDER).mkdir(exist_ok=True)
            if read_stage(folder / IMAGES_FOLDER / name) is None:
                write_stage(folder / IMAGES_FOLDER / name, image)
    return [names.get(id(each.image)) for each in materials]


def load_materials(folder: Path, materials: Any) -> tuple[SurveyedMaterial, ...]:
    """From their plain data, in which an image is the name of its file."""

    @cache
    def image(name: str | None) -> Image | None:
        if name is None:
            return None
        if not IMAGE_FILE.fullmatch(name):
            raise ValueError(f"image cannot be {name!r:.80}")
        if (data := read_stage(folder / IMAGES_FOLDER / name)) is None:
            raise InputError(
                f"its image {IMAGES_FOLDER}/{name} is missing or damaged. Copy the folder "
                f"{IMAGES_FOLDER} with the result, or run the case again"
            )
        return from_plain(Image, data)

    return tuple(
        from_plain(SurveyedMaterial, each, image=image(dict(each).get("image")))
        for each in materials
    )

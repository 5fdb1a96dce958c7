"""Case files."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from mtinv_fx.io import sections as keys
from mtinv_fx.io.readers.dates import on_one_clock
from mtinv_fx.io.readers.listing import find_files, holds_raw_values, list_records
from mtinv_fx.io.readers.options import READER_KEYS, SHORTEST_HIT_WINDOW, Options
from mtinv_fx.io.streams.files import list_stream_files, stream_is_raw
from mtinv_fx.io.tables.responses import Response, parse_poles_zeros, read_response
from mtinv_fx.io.tables.sensors import read_sensors
from mtinv_fx.io.tables.shots import read_shots
from mtinv_fx.io.text import check_file, file_checksum, located, parse_toml, read_text
from mtinv_fx.io.variations import read_variation
from mtinv_fx.model.case import Case, Inversion, Solver
from mtinv_fx.model.errors import InputError, choice, suggestion
from mtinv_fx.model.limits import MAX_CASE_BYTES
from mtinv_fx.model.material import slowest_speed
from mtinv_fx.model.records import DERIVATIVES, LeftOut, Waveforms
from mtinv_fx.model.sensors import Sensor
from mtinv_fx.model.specimen import Specimen
from mtinv_fx.model.surveys import Surveys
from mtinv_fx.runtime.progress import Progress, silent

from .body import MATERIAL_KEYS, SPECIMEN_KEYS, build_materials, build_specimen

FORMAT_VERSION = 1
_OPTIONAL = ("inversion", "solver", "surveys")


def _left_out(value: Any) -> LeftOut:
    times = dict.fromkeys(("start", "end"), keys.quantity("time"))
    values = keys.convert(value, {"sensor": keys.text, "records": keys.texts, **times})
    keys.require(values, "sensor")
    return LeftOut(**values)


_SECTIONS: dict[str, dict[str, keys.Converter]] = {
    "specimen": SPECIMEN_KEYS,
    "material": MATERIAL_KEYS,
    "sensors": {
        "file": keys.text,
        "tolerance": keys.length,
        "diameter": keys.length,
        "learn": keys.flag,
        "fit_positions": keys.flag,
        "response": lambda value: (parse_poles_zeros if type(value) is dict else keys.text)(value),
        "length_unit": keys.unit("length"),
        **keys.TEXT_KEYS,
    },
    "waveforms": {
        "files": keys.texts,
        "quantity": keys.word,
        "window": keys.listed(keys.quantity("time")),
        "calibrated": keys.flag,
        "continuous": keys.flag,
        "left_out": keys.listed(_left_out),
        **READER_KEYS,
    },
    "surveys": {"files": keys.texts, "table": keys.text, **READER_KEYS},
    "inversion": {
        "band": keys.listed(keys.quantity("frequency")),
        **dict.fromkeys(("events", "max_events", "frequencies"), keys.count),
        "region": keys.listed(keys.listed(keys.length)),
        "synchronous": keys.flag,
        "source": keys.word,
        "force_direction": keys.listed(keys.number),
        "mechanism": keys.word,
        "fit_speed": keys.flag,
        "model_error": keys.number,
        "tomography": keys.flag,
    },
    "solver": {
        "accuracy": keys.number,
        "degree": keys.count,
        "cell_size": keys.length,
        "method": keys.word,
        "distribute": keys.flag,
        "memory": keys.quantity("memory"),
    },
}


def load_case(
    path: str | os.PathLike[str],
    *,
    read_mesh: Callable[[Path, float], Specimen],
    need_records: bool = True,
    progress: Progress = silent,
    find: Callable[..., Sequence[Path]] = find_files,
) -> Case:
    """Read a case file and the set-up files that it names. The records stay on disk.

    read_mesh: takes a mesh file and the size of its unit in metres.
    need_records: with False the waveform files are not looked at, and the case has no records.
    find: lists the waveform files.
    """
    path = Path(path)
    with located(path):
        document = _read_document(path)
    sections = {}
    for name in _SECTIONS:
        with located(f"{path} [{name}]"):
            sections[name] = _convert(name, document.get(name, {}))
    files = _SetupFiles(path)
    with located(f"{path} [specimen]"):
        specimen = build_specimen(
            sections["specimen"], lambda name, scale: read_mesh(files.find_mesh(name), scale)
        )
    with located(f"{path} [material]"):
        material = build_materials(sections["material"], specimen)
        if "variation" in sections["material"]:
            material = read_variation(files.find(sections["material"]["variation"]), material)
    with located(f"{path} [inversion]"):
        tomography = sections["inversion"].pop("tomography", None)
        inversion = _inversion(sections["inversion"], sections["material"])
    with located(f"{path} [solver]"):
        solver = Solver(**sections["solver"])
    with located(f"{path} [sensors]"):
        sensors = _sensors(sections["sensors"], files)
    with located(f"{path} [waveforms]"):
        values, crossing = sections["waveforms"], specimen.diameter / slowest_speed(material)
        values.setdefault("hit_window", max(2 * crossing, SHORTEST_HIT_WINDOW))
    surveys = None
    if need_records and "surveys" in document:
        with located(f"{path} [surveys]"):
            surveys = _surveys(sections["surveys"], values, sensors, files, progress)
    with located(f"{path} [waveforms]"):
        paths: Sequence[Path] = []
        if need_records:
            keys.require(values, "files")
            paths = find(files.folder, values["files"], skip=files.paths, progress=progress)
        waveforms, surveys = on_one_clock(_waveforms(values, sensors, paths, progress), surveys)
    with located(path):
        return Case(
            specimen,
            material,
            sensors,
            waveforms,
            inversion,
            solver=solver,
            sensor_tolerance=sections["sensors"].get("tolerance"),
            learn=sections["sensors"].get("learn", False),
            surveys=surveys,
            tomography=tomography,
            sensor_places=sections["sensors"].get("fit_positions"),
            path=path.absolute(),
            left_out=values.get("left_out", ()),
            checksums=files.checksums,
            reader_options=repr([_reader_options(sections[n]) for n in ("waveforms", "surveys")]),
        )


def _reader_options(values: dict[str, Any]) -> list[tuple[str, Any]]:
    return [(key, values[key]) for key in sorted(values) if key in READER_KEYS]


class _SetupFiles:
    """Finds the files that a case names, and keeps their checksums."""

    def __init__(self, case: Path) -> None:
        self.folder = case.absolute().parent
        self.checksums = {case.name: file_checksum(case)}
        self.paths = {case.absolute()}

    def find(self, name: str, folder: Path | None = None) -> Path:
        path = keys.resolve(folder or self.folder, name)
        if path not in self.paths:
            with located(path):
                check_file(path)
            self.checksums[str(path) if name in self.checksums else name] = file_checksum(path)
            self.paths.add(path)
        return path

    def find_mesh(self, name: str) -> Path:
        path = self.find(name)
        if path.suffix.lower() == ".xdmf" and path.with_suffix(".h5").is_file():
            self.find(name[:-5] + ".h5")  # which holds its arrays
        return path


def _read_document(path: Path) -> dict[str, Any]:
    written = parse_toml(read_text(path, limit=MAX_CASE_BYTES)[0])
    document = {keys.keyword(name): section for name, section in written.items()}
    if len(document) < len(written):
        raise InputError("a section is given twice, in different spellings")
    version = keys.count(document.pop("format_version", FORMAT_VERSION))
    if version != FORMAT_VERSION:
        raise InputError(
            f"format_version is {version!r}, but this release of mtinv_fx reads only "
            f"{FORMAT_VERSION}; a later format needs a later release"
        )
    for name in document:
        if name not in _SECTIONS:
            hint = _home(name) or suggestion(name, [*_SECTIONS, "format_version"])
            raise InputError(f"unknown key or section '{name}'; {hint}")
    if missing := [f"[{name}]" for name in _SECTIONS if name not in (*document, *_OPTIONAL)]:
        raise InputError(f"missing: {', '.join(missing)}")
    return document


def _convert(name: str, section: Any) -> dict[str, Any]:
    for key in map(keys.keyword, keys.table(section)):
        if key not in _SECTIONS[name] and not _is_slip(key, name) and _home(key):
            raise InputError(f"unknown key '{key}'; {_home(key)}")
    return keys.convert(section, _SECTIONS[name])


def _is_slip(key: str, section: str) -> bool:
    """Whether `key` differs from one of the section's own by a final s, as file and files do."""
    return key.removesuffix("s") in (known.removesuffix("s") for known in _SECTIONS[section])


def _home(key: str) -> str:
    return next((f"it belongs in [{name}]" for name in _SECTIONS if key in _SECTIONS[name]), "")


def _inversion(values: dict[str, Any], material: dict[str, Any]) -> Inversion:
    if "fit_speed" not in material:
        return Inversion(**values)
    if "fit_speed" in values:
        raise InputError("fit_speed is given in [material] too")
    return Inversion(**values, fit_speed=material["fit_speed"])


def _sensors(values: dict[str, Any], files: _SetupFiles) -> tuple[Sensor, ...]:
    keys.require(values, "file")
    path = files.find(values["file"])
    style = {key: values.get(key) for key in keys.TEXT_KEYS}

    def response(name: str, folder: Path | None = None) -> Response:
        return read_response(files.find(name, folder), **style)

    common = values.get("response")
    sensors = read_sensors(
        path,
        length_unit=values.get("length_unit"),
        response=response(common) if isinstance(common, str) else common,
        load_response=lambda name: response(name, path.parent),
        **style,
    )
    return tuple(replace(s, diameter=s.diameter or values.get("diameter")) for s in sensors)


def _surveys(
    values: dict[str, Any],
    waveforms: dict[str, Any],
    sensors: tuple[Sensor, ...],
    files: _SetupFiles,
    progress: Progress,
) -> Surveys:
    """The files are read with the keys of [waveforms], unless the section has its own."""
    keys.require(values, "files", "table")
    values = waveforms | {"continuous": False} | values
    style = {key: values.get(key) for key in keys.TEXT_KEYS}
    shots = read_shots(files.find(values["table"]), **style)
    paths = find_files(files.folder, values["files"], skip=files.paths)
    files.paths.update(paths)  # so that no pattern takes them for events
    return Surveys(_waveforms(values, sensors, paths, progress).records, shots)


def _waveforms(
    values: dict[str, Any], sensors: tuple[Sensor, ...], paths: Sequence[Path], progress: Progress
) -> Waveforms:
    keys.require(values, "quantity")
    choice("quantity", values["quantity"], DERIVATIVES)
    options = Options(
        sensors=tuple(sensor.name for sensor in sensors),
        quantity=values["quantity"],
        **{key: value for key, value in values.items() if key in READER_KEYS},
    )
    if any(abs(sensor.gain) != 1 or sensor.response is not None for sensor in sensors):
        values = {"calibrated": True} | values
    continuous = values.get("continuous", False)
    if "calibrated" not in values:
        is_raw = stream_is_raw if continuous else holds_raw_values
        values = values | {"calibrated": not is_raw(paths, options)}
        options = replace(options, expects_motion=values["calibrated"])
    return Waveforms(
        (list_stream_files if continuous else list_records)(paths, options, progress),
        values["quantity"],
        window=values.get("window"),
        calibrated=values["calibrated"],
        continuous=continuous,
    )

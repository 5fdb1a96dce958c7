"""Sensor tables."""

import csv
from ..model.sensors import Sensor


def read_sensors(path, **options):
    rows = csv.DictReader(path.read_text().splitlines())
    return tuple(
        Sensor(
            r["name"],
            tuple(float(r[k]) / 1000 for k in ("x_mm", "y_mm", "z_mm") if k in r),
            tuple(float(r[k]) for k in ("nx", "ny", "nz") if k in r) or None,
            gain=float(r.get("gain", 1)),
        )
        for r in rows
    )

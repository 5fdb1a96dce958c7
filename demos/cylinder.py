"""Beyond the paper: an unknown number of events in a 3D cylinder, from 12 uniaxial waveforms."""

import json
from dataclasses import replace
from importlib.resources import files

import numpy as np
from _common import Demo

import mtinv_fx as mt
from mtinv_fx import paper

demo = Demo(__doc__, paper_mesh=False)

folder = files("mtinv_fx") / "examples" / "cylinder"
case = mt.load_case(folder / "case.toml")
case = replace(case, inversion=replace(case.inversion, events="auto"))
demo.say("The first run solves the Green's functions and stores them; later ones take seconds.")
result = mt.invert(case, out=demo.options.out / "result", overwrite=True, comm=demo.comm)
(record,) = result.records
truth = json.loads((folder / "truth.json").read_text())["events"]


def cells(position, origin_time, moment):
    place = "({:.2f}, {:.2f}, {:.2f})".format(*1e3 * np.array(position))
    return place, f"{1e6 * origin_time:.2f}", f"{moment:.4f}"


rows, distances, angles, curves = [], [], [], {}
for number, event in enumerate(record.events, start=1):
    true = min(truth, key=lambda each: np.linalg.norm(event.position - each["position"]))
    tensor = [[true["moment_tensor"]["".join(sorted(a + b))] for a in "xyz"] for b in "xyz"]
    distances.append(np.linalg.norm(event.position - true["position"]))
    angles.append(mt.tensor_angle(np.array(tensor), event.moment_tensor))
    stated = cells(true["position"], true["origin_time"], true["scalar_moment"])
    found = cells(event.position, event.origin_time, event.scalar_moment)
    rows.append([f"{number} true", *stated, true["kind"]])
    rows.append([f"{number} found", *found, f"{1e3 * distances[-1]:.2f} mm, {angles[-1]:.1f}° off"])
    evidence = record.evidence
    curves[f"event {number}"] = evidence.frequencies / 1e3, abs(evidence.rates[:, number - 1])

title = f"{len(record.events)} events of {len(truth)}; variance reduction "
title += f"{record.variance_reduction:.4f}"
demo.table(title, ["event", "position, mm", "time, µs", "moment, N·m", ""], rows)
demo.numbers |= {"distances": distances, "angles": angles}
demo.pictures["rates"] = paper.Chart("frequency, kHz", "windowed moment-rate spectrum, N·m", curves)
demo.say(f"\nFor the 3D scene and the fits: mtinv-fx report {demo.options.out / 'result'}")
demo.finish()

"""Fails unless two results hold the same events. It needs only the standard library.

python .ci/same_events.py RESULTS OTHER_RESULTS [--truth truth.json]
"""

import argparse
import json
import math
import sys
from pathlib import Path
from typing import Any

# Far below any error bar, and above what the order of sums and single precision change.
LIMITS = {"position (m)": 1e-5, "origin time (s)": 1e-8, "moment tensor (share)": 5e-3}
FROM_TRUTH = 1e-3  # m


def events_of(folder: Path) -> dict[str, list[dict[str, Any]]]:
    records = json.loads((folder / "result.json").read_text())["records"]
    return {
        record["name"]: sorted(record["events"], key=lambda event: event["origin_time"])
        for record in records
    }


def numbers(value: Any) -> list[float]:
    """Those of a tensor, however it is nested."""
    if isinstance(value, dict):
        value = list(value.values())
    return [x for part in value for x in numbers(part)] if isinstance(value, list) else [value]


def differences(one: dict[str, Any], other: dict[str, Any]) -> tuple[float, float, float]:
    tensors = [numbers(event["moment_tensor"]) for event in (one, other)]
    return (
        math.dist(one["position"], other["position"]),
        abs(one["origin_time"] - other["origin_time"]),
        math.dist(*tensors) / math.hypot(*tensors[0]),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results", type=Path, nargs=2)
    parser.add_argument("--truth", type=Path, help="each of its events must have been found")
    arguments = parser.parse_args()
    first, second = map(events_of, arguments.results)
    for name in sorted(first.keys() | second.keys()):
        verdicts = [
            [event["reliable"] for event in each[name]] if name in each else None
            for each in (first, second)
        ]
        if verdicts[0] != verdicts[1]:
            sys.exit(f"record {name} has other events, or other reliable ones: {verdicts}")
    pairs = [pair for name in first for pair in zip(first[name], second[name], strict=True)]
    if not (reliable := [pair for pair in pairs if pair[0]["reliable"]]):
        sys.exit("no event is reliable")
    worst = [max(column) for column in zip(*(differences(*p) for p in reliable), strict=True)]
    print(f"{len(pairs)} events, of which {len(reliable)} are reliable. These differ at most by:")
    for (what, limit), difference in zip(LIMITS.items(), worst, strict=True):
        print(f"  {what}: {difference:.1e}, of {limit:g} allowed")
    if not all(found <= limit for found, limit in zip(worst, LIMITS.values(), strict=True)):
        sys.exit("the events differ")
    for true in json.loads(arguments.truth.read_text())["events"] if arguments.truth else ():
        miss = min(math.dist(true["position"], event["position"]) for event, _ in reliable)
        if not miss <= FROM_TRUTH:
            sys.exit(f"no reliable event is within {miss:g} m of {true['position']}")


if __name__ == "__main__":
    main()

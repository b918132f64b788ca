"""Each library protocol's rehearsal against its full run, on its own rig and on a worn one.

Usage: rehearsal_campaign.py [--keep FOLDER] [PROTOCOL...]
Where they differ, a second full run with other noise shows how far two full runs differ.
A folder keeps the full runs, which take most of the time, for the next call.
"""

import argparse
import json
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

from triaxctl.inputs.errors import InputError
from triaxctl.inputs.toml_files import PROTOCOLS, RIGS
from triaxctl.reduction.labels import HEADLINES
from triaxctl.runtime.rehearsal import rehearse
from triaxctl.runtime.run_setup import Setup, prepare
from triaxctl.runtime.run_test_session import ProgressListener

DURATIONS, RESULTS = 0.05, 0.02
Outline = dict[str, Any]


def worn_rig(protocol: str, folder: Path) -> Path:
    """The protocol's own rig, with the seal, frame and sensors of sim-worn."""
    own = PROTOCOLS.read(protocol).table.get("rig", "sim-triaxial")
    path = folder / "worn.toml"
    path.write_text(RIGS.read("sim-worn").text.replace('"sim-triaxial"', f'"{own}"'))
    return path


def outline(setup: Setup, in_full: bool) -> Outline:
    rehearsal = rehearse(setup, ProgressListener(), in_full)
    results = rehearsal.results
    return {
        "verdict": [results.status, results.cause, rehearsal.refusal is None],
        "ticks": results.ticks,
        "duration": results.duration_s,
        "stages": {stage["name"]: stage["duration_s"] for stage in results.stages},
        "peaks": {peak.what: [peak.used, peak.limit] for peak in rehearsal.peaks},
        "results": {key: one for key, one in results.results.items() if key in HEADLINES},
        "uncertainty": results.uncertainty,
        "warnings": results.warnings,
    }


def differences(full: Outline, short: Outline) -> dict[str, float]:
    """As shares of the full run's. A brief stage and a slight peak are judged as if greater."""
    found = {"duration": short["duration"] / full["duration"] - 1}
    for name, seconds in full["stages"].items():
        least_s = max(seconds, 0.1 * full["duration"])
        found[f"duration of {name}"] = (short["stages"].get(name, 0.0) - seconds) / least_s
    for what, (used, limit) in full["peaks"].items():
        found[what] = (short["peaks"].get(what, [0.0])[0] - used) / max(used, 0.02 * limit)
    for key in sorted(full["results"].keys() | short["results"].keys()):
        one, other = full["results"].get(key), short["results"].get(key)
        found[key] = 1.0 if one is None or other is None else (other - one) / (abs(one) or 1.0)
    return found


def misses(full: Outline, short: Outline) -> list[str]:
    told = [] if full["verdict"] == short["verdict"] else [f"verdict {short['verdict']}"]
    for name, share in differences(full, short).items():
        if abs(share) > (DURATIONS if name.startswith("duration") else RESULTS):
            told.append(f"{name} {share:+.1%}")
    return told


def full_run(setup: Setup, name: str, keep: Path) -> Outline:
    kept = keep / f"{name}-{setup.seed}.json"
    if not kept.exists():
        kept.write_text(json.dumps(outline(setup, in_full=True)))
    return json.loads(kept.read_text())


def compare(protocol: str, is_worn: bool, keep: Path) -> str:
    try:
        setup = prepare(protocol, worn_rig(protocol, keep) if is_worn else None, None, {})
    except InputError:
        return "refused before any rehearsal"
    name = f"{protocol}-worn" if is_worn else protocol
    full, short = full_run(setup, name, keep), outline(setup, in_full=False)
    told = f"{full['verdict'][1] or full['verdict'][0]}; {short['ticks']} ticks for {full['ticks']}"
    if not (missed := misses(full, short)):
        return f"{told}; alike"
    second = full_run(replace(setup, seed=1), name, keep)
    return f"{told}; {missed}\n    a second full run: {misses(full, second) or 'alike'}"


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--keep", type=Path)
    parser.add_argument("protocols", nargs="*", default=list(PROTOCOLS.files()))
    asked = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for protocol in asked.protocols:
            for is_worn in (False, True):
                found = compare(protocol, is_worn, asked.keep or Path(scratch))
                print(f"{protocol}{', worn' if is_worn else ''}: {found}", flush=True)


if __name__ == "__main__":
    main()

"""Rehearsing a test on the simulator, to see what it asks of the rig."""

import math
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

from triaxctl.inputs.errors import Problem
from triaxctl.records.layout import EVENTS, HEADER, SAMPLES, Status
from triaxctl.reduction.back_pressure_advice import back_pressure_needed
from triaxctl.reduction.labels import LABELS
from triaxctl.reduction.results import Results, reduce_run
from triaxctl.reduction.run import Run, load_run
from triaxctl.reduction.uncertainty.too_wide import MAIN_RESULTS, TOO_WIDE
from triaxctl.runtime.new_record import begin_record
from triaxctl.runtime.run_setup import Setup
from triaxctl.runtime.run_test_session import ProgressListener, run_test

_FIXES = {
    "time-out": "Give the stage a longer timeout, or let the specimen drain by a shorter path.",
    "b-not-reached": "Check that the soil file's saturation is that of the specimen.",
    "repeat-not-ended": "Give it a condition that this soil meets, or add times.",
    "soil-model": "Ask for less stress or strain, or check the soil file.",
    "plugin": "Mend the plug-in, or ask less of it.",
    "ram-not-coupled": "Or unload less, so that q stays above zero.",
}
_OTHER_PRESSURES = {
    "back_pressure": "Back pressure",
    "pore_pressure": "Pore pressure",
    "mid_pore_pressure": "Mid-height pore pressure",
    "base_pressure": "Base pressure",
    "inner_pressure": "Inner pressure",
    "air_pressure": "Air pressure",
}
_BACK_PRESSURE_STEP_KPA = 50.0


@dataclass(frozen=True)
class Peak:
    what: str
    used: float
    limit: float
    unit: str
    channel: str = ""  # if the limit depends on where this one starts, with the way that it goes
    way: int = 0


@dataclass(frozen=True)
class Rehearsal:
    results: Results
    peaks: list[Peak]
    refusal: Problem | None
    files: dict[str, bytes]  # its record
    run: Run


def rehearse(setup: Setup, listener: ProgressListener, in_full: bool = False) -> Rehearsal:
    """Unless it is `in_full`, its ticks lengthen where little happens."""
    with tempfile.TemporaryDirectory() as folder:
        begin_record(dry_run := replace(setup.simulated(), folder=Path(folder)))
        run_test(dry_run, listener, steerable=False, long_ticks=not in_full)
        run = load_run(Path(folder))
        files = {name: Path(folder, name).read_bytes() for name in (HEADER, EVENTS, SAMPLES)}
    results, refusal = reduce_run(run).results, None
    if results.status in (Status.STOPPED, Status.TIMED_OUT):
        place = setup.protocol.entries[run.stages[-1].number - 1].within if run.stages else ""
        if run.stages and run.stages[-1].whole and results.cause != "repeat-not-ended":
            place = ""  # it was the next stage that could not begin
        message = (
            f"{setup.rig.source} cannot finish this test on {setup.soil.name}. {results.reason}"
        )
        fix = _FIXES.get(results.cause or "", "Ask for less, or use another rig or specimen.")
        refusal = Problem(setup.protocol.document.source, place, None, message, fix)
    refusal = refusal or unresolved(setup, results)
    results = replace(results, warnings=[*_against_cavitation(setup, run), *results.warnings])
    return Rehearsal(results, _peaks(setup, run) if len(run.table) else [], refusal, files, run)


def unresolved(setup: Setup, results: Results) -> Problem | None:
    """For a test whose main result would be noise."""
    for stage in results.stages:
        for key in MAIN_RESULTS:
            if (reason := stage["absent"].get(key, "")).startswith(TOO_WIDE):
                why, _, cure = reason.partition(". ")
                message = (
                    f"{setup.rig.source} cannot resolve this on {setup.soil.name}. "
                    f"{LABELS[key].name}: {why}."
                )
                place = f'stage "{stage["name"]}"'
                return Problem(setup.protocol.document.source, place, None, message, f"{cure}.")
    return None


def _against_cavitation(setup: Setup, run: Run) -> list[str]:
    """The back pressure that would keep the pore water's air in solution, if this one did not."""
    needed = back_pressure_needed(run, setup.soil)
    if needed is None:
        return []
    needed = _BACK_PRESSURE_STEP_KPA * math.ceil(needed / _BACK_PRESSURE_STEP_KPA)
    advice = f"To avoid cavitation in this soil, use a back pressure of {needed:.0f} kPa or more."
    most = setup.rig.description.limits()
    effective = (run.table["cell_pressure_kpa"] - run.table["back_pressure_kpa"]).max()
    room = min(most["cell_pressure"].most - effective, most["back_pressure"].most)
    if needed > room:
        advice += (
            f" This rig has room for only {room:.0f} kPa, so end the shear at a smaller strain, "
            "or use another rig."
        )
    return [advice]


def _peaks(setup: Setup, run: Run) -> list[Peak]:
    rig, asked, table = setup.rig.description, setup.protocol.limits, run.table
    most = {name: limit.most for name, limit in rig.limits().items()}
    max_load = min(most["load"], asked.max_load or math.inf)
    max_pull = 0.0 if rig.frame.coupling == "none" else max_load
    travel = table["displacement_mm"]
    peaks = []
    if rig.cell:
        max_cell = min(most["cell_pressure"], asked.max_cell_pressure or math.inf)
        peaks.append(Peak("Cell pressure", table["cell_pressure_kpa"].max(), max_cell, "kPa"))
    peaks += [
        Peak(what, table[f"{channel}_kpa"].max(), most[channel], "kPa")
        for channel, what in _OTHER_PRESSURES.items()
        if channel in most and f"{channel}_kpa" in table
    ]
    peaks += [
        Peak("Load, pushing", table["load_n"].max(), max_load, "N"),
        Peak("Load, pulling", -table["load_n"].min(), max_pull, "N"),
        Peak("Travel down", travel.max(), most["travel_down"], "mm", "displacement", 1),
        Peak("Travel up", -travel.min(), most["travel_up"], "mm", "displacement", -1),
    ]
    if "torque" in most and "torque_nm" in table:
        peaks += [
            Peak("Torque", table["torque_nm"].abs().max(), most["torque"] / 1000, "N·m"),
            Peak("Twist", table["twist_deg"].abs().max(), math.degrees(most["twist"]), "°"),
        ]
    for name, pump in rig.pumps().items():
        if f"{name}_volume_mm3" in table and not (pump.refill or pump.can_be_reversed):
            content, label = table[f"{name}_volume_mm3"] / 1000, f"{name.capitalize()} pump volume"
            first = content.iloc[0]
            room, channel = pump.stroke / 1000 - first, f"{name}_volume"
            peaks.append(Peak(f"{label}, given", first - content.min(), first, "ml", channel, -1))
            peaks.append(Peak(f"{label}, taken", content.max() - first, room, "ml", channel, 1))
    return [peak for peak in peaks if peak.limit and peak.used > 0.001 * peak.limit]

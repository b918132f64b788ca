"""Reducing a whole run: each stage's findings, and the headline results."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from triaxctl.quantities.geometry import cylinder_diameter
from triaxctl.records.layout import Status
from triaxctl.reduction import (
    amendment_history,
    chosen_corrections,
    compression_index,
    incidents,
    passes,
    phase_relations,
    ram_contact,
    rig_changes,
    sensor_certificates,
)
from triaxctl.reduction.envelope import ENVELOPE_KEYS, put_envelope, stage_failures
from triaxctl.reduction.findings import Budget, Findings
from triaxctl.reduction.flow_coefficients import CV, MV
from triaxctl.reduction.incidents import why_spoiled
from triaxctl.reduction.labels import LABELS
from triaxctl.reduction.run import Run
from triaxctl.reduction.split_loading import shears_axially
from triaxctl.reduction.stage_data import StageData
from triaxctl.reduction.stage_report import report_of
from triaxctl.reduction.stage_traits import Loading
from triaxctl.reduction.stages import shear, torsion
from triaxctl.reduction.stages.saturation import pore_doubt
from triaxctl.reduction.uncertainty.sources import condition_at
from triaxctl.reduction.uncertainty.too_wide import withhold_the_too_wide

_NOT_IN_A_RECORD = (
    "The intervals leave out sample disturbance, the bedding of the ends, membrane penetration, "
    "and how one specimen differs from the next."
)
_NOT_IN_A_FILE = (
    "The intervals are from the scatter of the readings alone. The file does not give the "
    "sensors' accuracy, drift, friction, the frame's give, or the doubt in size and corrections, "
    "so the true intervals are wider."
)
_DESPITE_A_LEAK = ("cell_pressure_kpa", "back_pressure_kpa", "height_mm", "axial_strain")
_PHASES = (
    "void_ratio",
    "dry_density_mg_per_m3",
    "bulk_density_mg_per_m3",
    "water_content",
    "saturation",
)


@dataclass(frozen=True)
class Results:
    """What a run came to, with its `warnings` in order of importance.

    `absent` says why, for each result that the data cannot support. `lower_bounds` says why, for
    each result whose true size may be greater. `uncertainty` has the half-widths of 95 % intervals,
    and `uncertainty_budgets` what each source adds to them.
    """

    folder: Path
    status: str
    cause: str | None
    reason: str
    simulated: bool
    duration_s: float
    ticks: int | None
    stages: list[dict[str, Any]]
    results: dict[str, float]
    absent: dict[str, str]
    warnings: list[str]
    lower_bounds: dict[str, str] = field(default_factory=dict)
    uncertainty: dict[str, float] = field(default_factory=dict)
    uncertainty_budgets: dict[str, Budget] = field(default_factory=dict)
    uncertainty_leaves_out: str = ""
    rig_condition: dict[str, Any] | None = None
    review: dict[str, Any] = field(default_factory=dict)
    amendments: list[dict[str, Any]] = field(default_factory=list)
    repeats: list[dict[str, Any]] = field(default_factory=list)

    def as_dict(self) -> dict[str, Any]:
        """As `--json` prints it. It leaves the folder out, so equal runs give equal text."""
        told = {f.name: getattr(self, f.name) for f in fields(Results) if f.name != "folder"}
        return told | {"duration_s": None} if np.isnan(self.duration_s) else told


@dataclass(frozen=True)
class Reduced:
    run: Run
    findings: list[Findings]  # one for each stage of the run
    results: Results

    def stages(self) -> list[tuple[StageData, Findings]]:
        """A loading in pieces is given whole, with its findings, in its last piece's place."""
        return [
            (stage.joined or stage, found)
            for stage, found in zip(self.run.stages, self.findings, strict=True)
        ]


def reduce_run(run: Run) -> Reduced:
    whole = _initial_state(run)
    findings: list[Findings] = []
    for stage in run.stages:
        found = _stage_findings(run, stage, whole.results.get(CV))
        if stage.traits.is_cyclic:
            _forget_earlier(whole, findings, "cycles")
        if shear.is_shear(stage):
            _forget_earlier(whole, findings, "e50_mpa")
        if found.results.keys() & {"q_max_kpa", "tau_max_kpa"} or "tau_max_kpa" in found.absent:
            whole.forget(["plateau_length", "strain_at_tau_max"])
        _withhold_if_spoiled(stage.joined or stage, found)
        withhold_the_too_wide(found)
        whole.take(_for_the_run(stage, found, whole))
        findings.append(found)
    if MV not in whole.results:
        whole.results = {k: v for k, v in whole.results.items() if not k.startswith("mv_")}
    whole.warnings += _water_balance(run)
    whole.warnings += torsion.membrane_penetration(run)
    whole.warnings += ram_contact.warnings(run.stages)
    whole.warnings += rig_changes.warnings(run)
    whole.warnings += sensor_certificates.warnings(run)
    grave, slight = incidents.warnings(run)
    whole.warnings = [*run.losses, *grave, *whole.warnings, *slight]
    if sum(bool(found.tables.get("failure")) for found in findings) > 1:
        with whole.attempt(*ENVELOPE_KEYS):
            put_envelope(stage_failures(findings), whole, run.specimen.get("zero_cohesion", False))

    no_end = "The record has no end: the test is still running, or it was killed."
    last_s = run.record.samples.get("time_s", np.zeros(0)).max(initial=0.0)
    unended = {"status": Status.INTERRUPTED, "cause": None, "reason": no_end, "time_s": last_s}
    end: Mapping[str, Any] = next(reversed(run.record.events_of("end")), unended)
    results = Results(
        folder=run.record.folder,
        status=str(end["status"]),
        cause=end["cause"],
        reason=end["reason"],
        simulated=run.simulated,
        duration_s=float(end["time_s"]) if run.is_timed else np.nan,
        ticks=end.get("ticks"),
        stages=[
            _summary(run, stage, found) for stage, found in zip(run.stages, findings, strict=True)
        ],
        results=whole.results,
        absent=whole.absent,
        warnings=whole.warnings,
        lower_bounds=whole.lower_bounds,
        uncertainty=whole.uncertainty,
        uncertainty_budgets=whole.budgets,
        uncertainty_leaves_out=_NOT_IN_A_FILE if run.is_imported else _NOT_IN_A_RECORD,
        rig_condition=asdict(condition) if (condition := condition_at(run)) else None,
        review=_review(run),
        amendments=amendment_history.changes_of(run.record),
        repeats=passes.repeats_of(run, findings),
    )
    return Reduced(run, findings, results)


def _review(run: Run) -> dict[str, Any]:
    specimen, approval = run.specimen, amendment_history.approval_of([run.record])
    angle = specimen.get("shear_plane_angle")
    return {
        "failure": shear.chosen_criterion(run),
        "failure_mode": specimen.get("failure_mode", ""),
        "shear_plane_deg": round(float(np.degrees(angle)), 1) if angle else None,
        **chosen_corrections.chosen_for(specimen),
        "slip_from": specimen.get("slip_from"),
        "root_time_line_s": specimen.get("root_time_line"),
        "in_envelope": specimen.get("in_envelope", True),
        "zero_cohesion": specimen.get("zero_cohesion", False),
        "revision": approval.revision,
        "approved_by": next(iter(approval.by), None),
    }


def _stage_findings(run: Run, stage: StageData, cv: float | None) -> Findings:
    loading = stage.joined or stage
    report = report_of(stage)
    if report.loading not in (None, Loading.SHEAR):  # its pieces are reduced as one
        return Findings() if stage.is_continued else report.results(run, loading)
    found = report.results(run, stage)
    if shear.is_shear(stage):
        sheared = shear.shearing(run, loading, cv, pore_doubt(run, stage))
        found.take(sheared)
        found.tables |= sheared.tables
    elif shears_axially(stage):
        shear.check_rate(run, stage, cv, found)
    return found


def _for_the_run(stage: StageData, found: Findings, whole: Findings) -> Findings:
    """Those of a stage's findings that replace the run's."""
    keys = {*found.results, *found.absent}
    if stage.traits.only_for_the_run is not None:
        keys &= {*stage.traits.only_for_the_run}
    if compression_index.CC in whole.results and compression_index.CC in found.absent:
        keys.remove(compression_index.CC)  # a later reloading does not undo it
    results = {key: value for key, value in found.results.items() if key in keys}
    absent = {key: reason for key, reason in found.absent.items() if key in keys}
    return replace(found, results=results, absent=absent)


def _initial_state(run: Run) -> Findings:
    found, specimen = Findings(), run.specimen
    if (
        run.is_imported
        and "void_ratio" in run.record.samples
        and not phase_relations.is_weighed(specimen)
    ):
        found.put({"initial_void_ratio": run.stages[0].start["void_ratio"]})
        return found
    with found.attempt(*(f"initial_{key}" for key in _PHASES)):
        volume = phase_relations.first_volume(specimen)
        state = phase_relations.phase_results(specimen, volume, 0.0)
        found.put({f"initial_{key}": value for key, value in state.items()})
        if state["saturation"] > 1.05:
            found.warnings.append(
                f"The weighings give a degree of saturation of {state['saturation']:.0%}: "
                "check the masses, the size and the specific gravity."
            )
    return found


def _water_balance(run: Run) -> list[str]:
    weighed, state = phase_relations.final_water_content(run.specimen), Findings()
    if weighed is None or not run.stages or run.stages[-1].leak:
        return []
    with state.attempt():
        end = run.stages[-1].end
        later = sum(test.get("drained_mm3", 0.0) for test in run.record.events_of("leak test"))
        volume, water_out = end["volume_mm3"] - later, end["water_out_mm3"] + later
        state.put(phase_relations.phase_results(run.specimen, volume, water_out))
    counted = state.results.get("water_content", weighed)
    if abs(counted - weighed) < 0.03:
        return []
    return [
        f"The final water content was weighed as {weighed:.1%}, but the water drained leaves "
        f"{counted:.1%}: check the weighings, and look for a leak."
    ]


def _forget_earlier(whole: Findings, findings: list[Findings], marker: str) -> None:
    """Headline results of one sort all come from one stage: the last that has `marker`."""
    for found in findings:
        if marker in found.results | found.absent:
            whole.forget([*found.results, *found.absent])


def _summary(run: Run, stage: StageData, found: Findings) -> dict[str, Any]:
    end, state = stage.end, Findings()
    shown = (
        "cell_pressure_kpa",
        "height_mm",
        "axial_strain",
        "volumetric_strain",
        "vertical_eff_kpa",
        "radial_eff_kpa",
    )
    state.put({key: end[key] for key in (*shown, "back_pressure_kpa", "p_eff_kpa", "q_kpa")})
    state.put(
        {
            "diameter_mm": cylinder_diameter(
                end["volume_mm3"] + end.get("cavity_mm3", 0), end["height_mm"]
            )
        }
    )
    state.put({"void_ratio": end.get("void_ratio", np.nan)})
    with state.attempt():
        state.put(
            phase_relations.phase_results(run.specimen, end["volume_mm3"], end["water_out_mm3"])
        )
    if stage.leak:
        state.forget([key for key in state.results if key not in _DESPITE_A_LEAK])
    return {
        "name": stage.name,
        "kind": stage.kind,
        "ended_by": stage.ended_by,
        "duration_s": end["time_s"] - stage.start["time_s"] if run.is_timed else None,
        "end": state.results,
        "results": found.results,
        "absent": found.absent,
        "lower_bounds": found.lower_bounds,
        "uncertainty": found.uncertainty,
        **({"pieces": [piece.name for piece in stage.joined.pieces]} if stage.joined else {}),
        **found.tables,
    }


def _withhold_if_spoiled(stage: StageData, found: Findings) -> None:
    if not (why := why_spoiled(stage)):
        return
    found.lacks([key for key in (*found.results, *found.absent) if key in LABELS], why)
    found.forget(list(found.results))
    found.tables = {name: [] for name in found.tables}
    found.warnings.clear()

"""Consolidation, unloading, draining and stress paths: cv, mv, K0 and their plots."""

import math
from contextlib import suppress
from dataclasses import replace
from operator import itemgetter
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from triaxctl.quantities import consolidation_time, drainage_theory
from triaxctl.quantities.consolidation_time import (
    Construction,
    Unsupported,
    log_time,
    root_time,
    root_time_power,
)
from triaxctl.quantities.drainage_theory import Drainage
from triaxctl.quantities.duration_format import format_duration
from triaxctl.quantities.geometry import cylinder_diameter
from triaxctl.quantities.phase_relations import WATER_EXPANSION_PER_K
from triaxctl.quantities.stresses import mean_stress
from triaxctl.quantities.types import Array
from triaxctl.quantities.usual_doubts import USUAL_DAILY_SWING_K
from triaxctl.quantities.volume_drift import Tail, tail_of
from triaxctl.records.layout import NO_DRAINAGE, Ended, StepKind
from triaxctl.reduction import compression_index
from triaxctl.reduction.display_units import amount
from triaxctl.reduction.findings import Budget, Findings, column, denoised, total_of, with_all
from triaxctl.reduction.flow_coefficients import CV, M2_PER_YEAR, MV, K, permeability_m_per_s
from triaxctl.reduction.plots.style import ORANGE, Plots, plain_log_ticks, time_unit
from triaxctl.reduction.result_format import STRESS, Label, fixed, significant
from triaxctl.reduction.run import Run
from triaxctl.reduction.secondary_compression import put_c_alpha
from triaxctl.reduction.stage_data import Point, StageData, StepData, as_point
from triaxctl.reduction.stage_report import StageReport
from triaxctl.reduction.stage_traits import STRESS_PATH, LivePlot
from triaxctl.reduction.suction_lag import STILL_MOVING
from triaxctl.reduction.uncertainty.propagation import budget_of, scaled
from triaxctl.reduction.uncertainty.sources import SEAL, SIZE, WARMING, State

if TYPE_CHECKING:
    from matplotlib.axes import Axes

METHODS = ("root_time", "log_time")

_MOST_EXCESS_LEFT_KPA = 3.0
_FORGETTING_LOAD = 1.5
_K0_RADIAL_STRAIN, _K0_PER_RADIAL_STRAIN = 5e-4, 20.0
_K0_PER_FALSE_DRAINAGE = 0.3  # as a share of the true
_CONSTRUCTION_DOUBT, _WIDE_STEP_DOUBT = 0.15, 0.1
_MOST_SHUT_SHARE = 0.05  # of the time so far, for which a person may shut the drainage
_PUMP_LAG_S = 3.0


def consolidating(run: Run, stage: StageData) -> Findings:
    found = Findings()
    steps = stage.steps_named(StepKind.DRAIN)
    if steps:
        increments = [_increment(run, stage, step) for step in steps]
        found.tables["increments"] = [{**i.results, "absent": i.absent} for i in increments]
        found.take(increments[-1])
        found.results.pop("stress_kpa", None)
    for ramp in stage.steps_named(StepKind.RAMP):
        _ramp(run, stage, ramp, found)
    for hold in stage.steps_named(StepKind.HOLD)[-1:]:
        if not stage.traits.unloads and stage.settings.get("hold"):
            put_c_alpha(run, hold, hold, found)
    if stage.settings["path"] == "k0":
        put_k0(run, stage, found)
    if compression_index.CS in found.results:
        # Take the whole unloading: its ends have settled, as those of a ramp's chord have not.
        index = compression_index.index_of(stage.start, stage.end, "vertical_eff_kpa")
        found.put({compression_index.CS: index})
    excess = stage.end.get("excess_pore_pressure_kpa", 0.0)
    if stage.ended_by == Ended.STEADY_EXCESS:
        found.warnings.append(steady_excess_warning(stage))
    elif stage.whole and stage.ended_by not in (Ended.PRIMARY, Ended.FLOW):
        if abs(excess) > _MOST_EXCESS_LEFT_KPA:
            found.warnings.append(
                f'Stage "{stage.name}" was ended before primary consolidation was.'
            )
        elif not (steps and _has_settled(run, steps[-1])):
            found.warnings.append(
                f'Stage "{stage.name}" was ended before primary consolidation was seen to be over.'
            )
    return found


def steady_excess_warning(stage: StageData) -> str:
    excess = stage.end.get("excess_pore_pressure_kpa", 0.0)
    return (
        f'Stage "{stage.name}" ended on a steady excess pore pressure of {excess:.1f} kPa: '
        "check the transducers' zeros, and look for a leak."
    )


def draining(run: Run, stage: StageData) -> Findings:
    found, start, end = Findings(), stage.start, stage.end
    if stage.ended_by not in (Ended.PRIMARY, Ended.STEADY_EXCESS):
        why = "the stage ended before the water was seen to stop"
        found.lacks(["dissipated_kpa", "drained_strain"], why)
        return found
    dissipated = start["pore_pressure_kpa"] - end["pore_pressure_kpa"]
    found.put({"dissipated_kpa": dissipated, "drained_strain": end["volumetric_strain"]})
    return found


def drainage_curve(run: Run, step: StepData) -> tuple[Array, Array]:
    """Time since the valve opened, and the water moved, less any drift; positive either way."""
    times, moved = _water_out(run, step)
    moved = moved - _drift(run, step) * times
    return times, moved * (np.sign(moved[-1]) if len(moved) else 1)


def reviewed_step(run: Run) -> StepData | None:
    """The last load step, which gives the run's cv. Its root-time line can be moved."""
    loadings = [s for s in run.stages if s.traits.consolidates and not s.traits.unloads]
    steps = [step for stage in loadings for step in stage.steps_named(StepKind.DRAIN)]
    return steps[-1] if steps and run.is_timed else None


def taylors_line(run: Run, step: StepData) -> Construction:
    straight_s = run.specimen.get("root_time_line") if step is reviewed_step(run) else None
    return root_time(*drainage_curve(run, step), run.drainage, straight_s)


def _water_out(run: Run, step: StepData) -> tuple[Array, Array]:
    """It is known even in the rows in which the ram was off the cap."""
    rows = run.table.iloc[step.rows.start : step.rows.stop]
    age = 0.0 if run.is_imported else run.record.samples["reading_age_s"][rows.index]
    times = column(rows, "time_s") - age - step.start["time_s"]
    moved = column(rows, "water_out_mm3") - step.start["water_out_mm3"]
    sound = np.isfinite(moved) & (times > 0)
    return times[sound], moved[sound]


def _tail(run: Run, step: StepData) -> Tail | None:
    if not run.is_timed or run.untimed_outages(step.start["time_s"], step.end["time_s"]):
        return None
    return tail_of(*_water_out(run, step), run.drainage)


def _drift(run: Run, step: StepData) -> float:
    """Of the water out, in mm³/s."""
    tail = _tail(run, step)
    return tail.drift_mm3_per_s if tail else 0.0


def _has_settled(run: Run, step: StepData) -> bool:
    """A step that was ended for another reason may still show the end of primary on its curve."""
    if step.ended_by in (Ended.PRIMARY, Ended.STEADY_EXCESS):
        return True
    excess = step.end.get("excess_pore_pressure_kpa", 0.0)
    return not abs(excess) > _MOST_EXCESS_LEFT_KPA and _tail(run, step) is not None


def seated_end(stage: StageData, step: StepData) -> Point:
    """A ram that the specimen left behind gives the height only once it has caught up."""
    later = stage.steps[stage.steps.index(step) + 1 :][:2]
    return (
        later[1].end if [s.name for s in later] == [StepKind.APPROACH, StepKind.SEAT] else step.end
    )


def _increment(run: Run, stage: StageData, step: StepData) -> Findings:
    found = Findings()
    found.put({"stress_kpa": step.end["radial_eff_kpa"]})
    found.absent.clear()  # an imported record may not give it
    keys = [f"cv_{method}_m2_per_year" for method in METHODS]
    if not _has_settled(run, step):
        why = "the step ended before the end of primary consolidation was seen"
        found.lacks([CV, *keys, MV, K], why)
        return found
    end = _without_drift(run, stage, step, found)
    if _tail(run, step) and not _drift(run, step) and not stage.traits.unloads:
        put_c_alpha(run, step, step, found)
    if why := why_no_cv(run):
        found.lacks([CV, *keys], why)
        _compressibility(run, stage, (step.start, end), "radial_eff_kpa", found)
        return found
    times, volumes = drainage_curve(run, step)
    path = (drainage_path_mm(run, step.start) + drainage_path_mm(run, seated_end(stage, step))) / 2
    for key, method in zip(keys, METHODS, strict=True):
        with found.attempt(key):
            if math.isnan(path):
                raise Unsupported("the ram had not come back to the cap, which gives the height")
            _check_was_a_step(run, step)
            _check_pump_kept_up(run, times, volumes)
            _check_unbroken(run, step, times, volumes)
            is_taylors = method == "root_time"
            made = taylors_line(run, step) if is_taylors else log_time(times, volumes, run.drainage)
            cv = path**2 / made.time_scale_s * M2_PER_YEAR
            found.put({key: cv, f"t{100 * made.degree:.0f}_s": made.time_s})
            by_lag = {} if run.is_imported else {"the pump's lag": cv * _PUMP_LAG_S / made.time_s}
            by_step = _of_a_wide_step(step, cv) | _of_an_unsteady_load(run, step, made.time_s, cv)
            found.doubt(key, _cv_budget(run, cv) | by_step | by_lag)
            if is_taylors or CV not in found.results:
                found.put({CV: cv})
                found.doubt(CV, found.budgets.get(key, {}))
    if CV not in found.results:
        found.lacks([CV], found.absent[keys[0]])
    elif all(key in found.results for key in keys):
        apart = abs(found.results[keys[0]] - found.results[keys[1]])
        for key in (CV, *keys):
            found.doubt(key, found.budgets[key] | {"the gap between its two constructions": apart})
    _compressibility(run, stage, (step.start, end), "radial_eff_kpa", found)
    return found


def _cv_budget(run: Run, cv: float) -> Budget:
    """Soil stiffens as it drains, so no curve has quite the shape that the theory gives it."""
    return {"the theory behind its construction": _CONSTRUCTION_DOUBT * cv} | of_the_size(run, cv)


def of_the_size(run: Run, cv: float) -> Budget:
    """cv goes as the square of the drainage path."""
    if not (size_mm := run.specimen.get("size_doubt")):
        return {}
    drained_across = "diameter" if run.drainage is Drainage.SIDE_DRAINS else "height"
    return {SIZE: 2 * size_mm / run.specimen[drained_across] * cv}


def _of_a_wide_step(step: StepData, cv: float) -> Budget:
    """Over a wide range of stress the soil yields, and is no longer the one that began to drain."""
    ratio = step.end["radial_eff_kpa"] / max(step.start["radial_eff_kpa"], 1.0)
    width = abs(math.log(ratio)) - 1 if ratio > 0 else 0.0
    return {"the width of its step": _WIDE_STEP_DOUBT * width * cv} if width > 0 else {}


def _of_an_unsteady_load(run: Run, step: StepData, until_s: float, cv: float) -> Budget:
    """The theory has the load constant, but a ram with slack falls behind as the soil shrinks."""
    rows = run.rows(step).dropna(subset=["q_kpa"])
    q = column(rows[rows["time_s"] <= step.start["time_s"] + until_s], "q_kpa")
    step_kpa = abs(step.end["radial_eff_kpa"] - step.start["radial_eff_kpa"])
    if len(q) < 2 or not step_kpa > 0:
        return {}
    share = mean_stress(0.0, float(np.ptp(denoised(q)))) / step_kpa
    return {"the unsteadiness of its load": min(2 * share, 0.5) * cv}  # cv goes as its square


def _without_drift(run: Run, stage: StageData, step: StepData, found: Findings) -> Point:
    """The step's end, with the volume that primary consolidation alone would have left."""
    if not (drift := _drift(run, step)):
        return step.end
    found.warnings.append(
        f'In stage "{stage.name}" the volume drifted by a steady {3.6 * drift:.2g} ml an hour. '
        "That is taken off for cv and mv, but not for the specimen's size. Look for a leak."
    )
    volume = step.end["volume_mm3"] + drift * (step.end["time_s"] - step.start["time_s"])
    end = step.end | {"volume_mm3": volume}
    if "void_ratio" in end:
        end["void_ratio"] = (1 + end["void_ratio"]) * volume / step.end["volume_mm3"] - 1
    return end


def why_no_cv(run: Run) -> str:
    if "time_s" in run.stand_ins:
        return "the record lacks the time; import it with --set column.time, or interval"
    if "volume_mm3" in run.stand_ins:
        return "the record lacks the volume, or the size; import it with --set diameter and height"
    is_known = run.specimen.get("drainage_is_known", True)
    return (
        "" if is_known else 'the drainage is not known; import it with --set drainage="both ends"'
    )


def _check_was_a_step(run: Run, step: StepData) -> None:
    """An import's steps were told from its ramps when it was read."""
    first, last = (p["cell_pressure_kpa"] - p["back_pressure_kpa"] for p in (step.start, step.end))
    change = step.end["radial_eff_kpa"] - step.start["radial_eff_kpa"]
    if not run.is_imported and abs(last - first) > max(abs(change) / 2, 2.0):
        raise Unsupported("the stress was eased off, not stepped, for the soil might swell quickly")


def _check_pump_kept_up(run: Run, times: Array, volumes: Array) -> None:
    if np.isinf(run.max_flow):
        return
    flat_out = np.diff(volumes) > 0.8 * run.max_flow * np.diff(times)
    if flat_out.any() and volumes[1:][flat_out].max() > 0.2 * volumes[-1]:
        raise Unsupported("the pump, not the soil, set the rate of drainage")


def _check_unbroken(run: Run, step: StepData, times: Array, volumes: Array) -> None:
    opened_s = step.start["time_s"]
    if not len(times):
        raise Unsupported("the step has no readings of the volume")
    for start in run.untimed_outages(opened_s, step.end["time_s"]):
        if np.interp(start - opened_s, times, volumes) < 0.97 * volumes[-1]:
            raise Unsupported("the test was interrupted, for an unknown time, while it drained")
    shut_s = [e["time_s"] for e in run.record.events_of("rebase") if not e.get("reverses")]
    for pause in run.record.events_of("pause"):
        share = (pause["time_s"] - pause["from_s"]) / max(pause["time_s"] - opened_s, 1.0)
        if pause["why"] == NO_DRAINAGE and share > _MOST_SHUT_SHARE:
            shut_s.append(pause["from_s"])
    for start, end in run.pauses(opened_s, step.end["time_s"], holds=False):
        before, after = np.interp([start - opened_s, end - opened_s], times, volumes) / volumes[-1]
        was_shut = any(start <= time_s <= end for time_s in shut_s)
        if before < 0.97 and (was_shut or after - before > 0.03):
            raise Unsupported("the test was interrupted while the specimen drained")


def _ramp(run: Run, stage: StageData, ramp: StepData, found: Findings) -> None:
    rows = run.rows(ramp).dropna(subset=["q_kpa", "p_eff_kpa"])
    with found.attempt(CV, "cv_ramp_m2_per_year"):
        if why := why_no_cv(run):
            raise Unsupported(why)
        if "excess_pore_pressure_kpa" not in rows:
            raise Unsupported("no transducer measures the excess pore pressure")
        applied = rows["cell_pressure_kpa"] - rows["back_pressure_kpa"] + rows["q_kpa"]
        curve = column(rows, "time_s"), applied.to_numpy(), column(rows, "excess_pore_pressure_kpa")
        scale = consolidation_time.ramp_time_scale(*curve, run.drainage)
        late = _late_point(rows, 0.88)["time_s"], ramp.end["time_s"]
        if run.pauses(*late, holds=False) or run.untimed_outages(*late):
            raise Unsupported("the test was interrupted late in the ramp")
        cv = drainage_path_mm(run, _late_point(rows, 0.94)) ** 2 / scale * M2_PER_YEAR
        budget = _cv_budget(run, cv) | scaled(_doubts_of_a_ramp(run, rows, curve, scale), cv)
        found.put({CV: cv, "cv_ramp_m2_per_year": cv})
        for key in (CV, "cv_ramp_m2_per_year"):
            found.doubt(key, budget)
    if not stage.whole:
        found.lacks([MV, K], "the stage did not finish")
    elif len(rows) < 2:
        found.lacks([MV, K], "the ramp has too few readings of effective stress")
    else:
        ends = _late_point(rows, 0.88), stage.end
        _compressibility(run, stage, ends, "vertical_eff_kpa", found)


def _doubts_of_a_ramp(
    run: Run, rows: pd.DataFrame, curve: tuple[Array, Array, Array], scale_s: float
) -> Budget:
    """As shares of its cv."""
    early, middle, last = (_late_point(rows, share) for share in (0.88, 0.94, 1.0))
    state, excess = State(middle, drained=True), "excess_pore_pressure_kpa"
    excess_kpa = abs(float(rows.loc[rows["time_s"] >= early["time_s"], excess].mean()))
    by_excess = budget_of(run, itemgetter(excess), state)
    # cv goes as one over the excess, so the interval is that of its wider side.
    least_kpa = excess_kpa - total_of(by_excess)
    if not least_kpa > 2 * excess_kpa / 3:
        raise Unsupported("the ramp raised too little excess pore pressure to measure")
    if _scatter_of_excess(rows) > 0.4 * excess_kpa:
        raise Unsupported("the excess pore pressure rose and fell, as when the ram moves in jerks")
    budget = scaled(by_excess, 1 / least_kpa)
    if seal_kpa := budget_of(run, itemgetter("q_kpa"), state).get(SEAL):
        budget[SEAL] = seal_kpa / max(abs(last["vertical_eff_kpa"] - early["vertical_eff_kpa"]), 1)
    with suppress(Unsupported):
        times, stresses, excesses = (one[curve[0] <= early["time_s"]] for one in curve)
        earlier_s = consolidation_time.ramp_time_scale(times, stresses, excesses, run.drainage)
        budget["the unsteadiness of its ramp"] = min(abs(scale_s / earlier_s - 1), 0.5) / 2
    return budget


def _scatter_of_excess(rows: pd.DataFrame) -> float:
    """About its trend, over enough of the ramp to hold several jerks."""
    late = rows[rows["time_s"] >= _late_point(rows, 0.7)["time_s"]]
    late = with_all(late, "excess_pore_pressure_kpa")
    if len(late) < 3:
        return 0.0
    times, excess = column(late, "time_s"), column(late, "excess_pore_pressure_kpa")
    return float(np.std(excess - np.polynomial.Polynomial.fit(times, excess, 1)(times)))


def _late_point(rows: pd.DataFrame, share: float) -> Point:
    """The state so far along a ramp, by the logarithm of σ′v."""
    stress = denoised(column(rows, "vertical_eff_kpa"))
    progress = np.abs(np.log(np.maximum(stress, 0.1) / max(stress[0], 0.1)))
    at = int(np.argmax(progress >= share * progress[-1]))
    return as_point(rows.iloc[max(at - 3, 0) : at + 4].select_dtypes("number").mean())


def _compressibility(
    run: Run, stage: StageData, ends: tuple[Point, Point], stress: str, found: Findings
) -> None:
    start, end = ends
    with found.attempt(MV, K):
        if math.isnan(end[stress] - start[stress] + end["volume_mm3"]):
            raise Unsupported("the effective stress or the volume is not known")
        moved = start["volume_mm3"] - end["volume_mm3"]
        if not (
            abs(end[stress] - start[stress]) >= 2
            and abs(moved) >= consolidation_time.LEAST_VOLUME_MM3
        ):
            raise Unsupported("the change of stress or of volume is too small")
        mv = moved / start["volume_mm3"] / (end[stress] - start[stress])
        if mv <= 0:
            raise Unsupported("the volume did not change the way that the stress did")
        found.put({MV: 1000 * mv, "mv_from_kpa": start[stress], "mv_to_kpa": end[stress]})
        if "void_ratio" in start and moved < 0:
            found.put({compression_index.CS: compression_index.index_of(start, end, stress)})
        elif "void_ratio" in start:
            with found.attempt(compression_index.CC):
                index = compression_index.compression_index(run, stage, start, end, stress)
                found.put({compression_index.CC: index})
        if CV in found.results:
            found.put({K: permeability_m_per_s(found.results[CV], mv)})
        else:
            found.lacks([K], "it needs cv")


def lateral_column(rows: pd.DataFrame) -> str:
    """The radial strain that K0 control follows: the belt's, if there is one."""
    return "local_radial_strain" if "local_radial_strain" in rows else "radial_strain"


def put_k0(run: Run, stage: StageData, found: Findings) -> None:
    lateral = lateral_column(run.table)
    rows = run.stage_rows(stage).dropna(subset=[lateral])
    strains = denoised(column(rows, lateral))
    first = max(_since_recovery(run, stage, rows, strains), _since_breaking_away(stage, rows))
    strayed = float(np.abs(strains[first:]).max(initial=0.0))
    found.put({"k0_radial_strain": strayed})
    if not stage.whole:
        found.lacks(["k0"], "the K0 stage did not finish")
    elif "suction_kpa" in run.table and math.isnan(stage.end["radial_eff_kpa"]):
        found.lacks(["k0"], STILL_MOVING)
    elif strayed > _K0_RADIAL_STRAIN:
        found.lacks(["k0"], f"the radial strain reached {strayed:.3%}")
    else:
        k0 = stage.end["radial_eff_kpa"] / stage.end["vertical_eff_kpa"]
        found.put({"k0": k0, **({"k0_loading": k0} if stage.traits.compresses else {})})
        budget = budget_of(run, _stress_ratio, State(stage.end, drained=True))
        budget["the radial strain"] = _K0_PER_RADIAL_STRAIN * strayed
        if lateral == "radial_strain" and stage.traits.compresses:
            budget |= _of_the_pumps_warming(run, stage, rows)
        for key in ("k0", "k0_loading"):
            found.doubt(key, budget)


def _of_the_pumps_warming(run: Run, stage: StageData, rows: pd.DataFrame) -> Budget:
    """Water that swells in the pump is taken for drainage, so the ram follows it.

    Against the strain of the loading that the soil still remembers, that matters in stiff soil.
    """
    if run.is_imported or "suction_kpa" in rows:
        return {}
    stress = denoised(column(rows, "vertical_eff_kpa"))
    since = rows.iloc[int(np.argmax(stress > stage.end["vertical_eff_kpa"] / _FORGETTING_LOAD))]
    days = (stage.end["time_s"] - since["time_s"]) / 86400
    warming_k = USUAL_DAILY_SWING_K * math.sqrt(2) * math.sin(math.pi * min(days, 0.5))
    swelled_mm3 = WATER_EXPANSION_PER_K * warming_k * run.record.header["rig"]["back"]["stroke"] / 2
    drained_mm3 = max(since["volume_mm3"] - stage.end["volume_mm3"], swelled_mm3, 1.0)
    return {WARMING: _K0_PER_FALSE_DRAINAGE * swelled_mm3 / drained_mm3}


def _stress_ratio(point: Point) -> float:
    return point["radial_eff_kpa"] / (point["radial_eff_kpa"] + point["q_kpa"])


def _since_recovery(run: Run, stage: StageData, rows: pd.DataFrame, strains: Array) -> int:
    """The first row that counts. Soil forgets a pause once it is loaded well past it."""
    pauses = run.pauses(stage.start["time_s"], stage.end["time_s"], holds=False)
    if not pauses:
        return 0
    back = (column(rows, "time_s") > pauses[-1][1]) & (np.abs(strains) < _K0_RADIAL_STRAIN / 2)
    early = column(rows, "vertical_eff_kpa") < stage.end["vertical_eff_kpa"] / _FORGETTING_LOAD
    return int(np.argmax(back & early))


def _since_breaking_away(stage: StageData, rows: pd.DataFrame) -> int:
    """Likewise, it forgets the start of a ramp, where a sticking seal is much of the stress."""
    if "seal_friction_n" not in rows or rows.empty:
        return 0
    stress = denoised(column(rows, "vertical_eff_kpa"))
    return int(np.argmax(stress > stage.end["vertical_eff_kpa"] / _FORGETTING_LOAD))


def drainage_path_mm(run: Run, point: Point) -> float:
    diameter = cylinder_diameter(point["volume_mm3"], point["height_mm"])
    return drainage_theory.path_mm(run.drainage, point["height_mm"], diameter)


def time_scale_s(run: Run, point: Point, cv_m2_per_year: float) -> float:
    return drainage_path_mm(run, point) ** 2 / (cv_m2_per_year / M2_PER_YEAR)


def consolidation_plots(run: Run, stage: StageData, found: Findings) -> Plots:
    plots, steps = Plots(), stage.steps_named(StepKind.DRAIN)
    if not run.is_timed:
        return plots
    if steps:
        _plot_load_step(run, steps[-1], found, plots)
    else:
        plot_ramp(run, stage, plots)
    return plots


def _plot_load_step(run: Run, step: StepData, found: Findings, plots: Plots) -> None:
    times, volumes = drainage_curve(run, step)
    if len(times) < 2:
        return
    power, moved = root_time_power(run.drainage), "Water moved (ml)"
    which = f"the step to {amount(step.end['radial_eff_kpa'], 'kPa', '.0f')}"
    x_label = "√time (√min)" if power == 0.5 else f"Time in minutes, to the power {power}"
    with plots.axes(f"Root time, {which}", x_label, moved) as axes:
        axes.plot((times / 60) ** power, volumes / 1000)
        if "t90_s" in found.results:
            made = taylors_line(run, step)
            x, y = (made.time_s / 60) ** power, made.at_its_degree / 1000
            axes.plot([0, x], [made.zero / 1000, y], "--", color=ORANGE, linewidth=0.9)
            early_x = (1000 * y - made.zero) / made.early_slope / 60**power
            axes.plot([0, early_x], [made.zero / 1000, y], ":", color=ORANGE, linewidth=0.9)
            _mark(axes, x, y, "t90")
            axes.set_xlim(0, min(2.5 * x, axes.get_xlim()[1]))
        axes.set_ylim(1.05 * max(volumes.max(), 1) / 1000, 0)
    with plots.axes(f"Log time, {which}", "Time (min)", moved) as axes:
        axes.semilogx(times / 60, volumes / 1000)
        if "t50_s" in found.results:
            made = log_time(times, volumes, run.drainage)
            for level in (made.zero, made.full):
                axes.axhline(level / 1000, linestyle="--", color=ORANGE, linewidth=0.9)
            _mark(axes, made.time_s / 60, made.at_its_degree / 1000, "t50")
        plain_log_ticks(axes)
        axes.set_ylim(1.05 * max(volumes.max(), 1) / 1000, 0)


def _mark(axes: "Axes", x: float, y: float, name: str) -> None:
    axes.plot(x, y, "o", color=ORANGE)
    axes.annotate(name, (x, y), (7, 5), textcoords="offset points", color=ORANGE)


def plot_ramp(run: Run, stage: StageData, plots: Plots) -> None:
    rows = run.stage_rows(stage)
    elapsed = column(rows, "time_s") - stage.start["time_s"]
    seconds, label = time_unit(elapsed.max(initial=0))
    with plots.axes("Effective stresses", label, "Stress (kPa)") as axes:
        axes.plot(elapsed / seconds, rows["vertical_eff_kpa"], label="σ′v")
        axes.plot(elapsed / seconds, rows["radial_eff_kpa"], label="σ′h")
        if "excess_pore_pressure_kpa" in rows:
            axes.plot(
                elapsed / seconds, rows["excess_pore_pressure_kpa"], label="Excess pore pressure"
            )
    if stage.settings["path"] != "k0":
        with plots.axes("Strains", label, "Strain (%)") as axes:
            for name in ("axial", "radial", "volumetric"):
                axes.plot(elapsed / seconds, 100 * rows[f"{name}_strain"], label=name.capitalize())
        return
    with plots.axes("Radial strain, as measured", label, "Radial strain (%)") as axes:
        lateral = rows[lateral_column(rows)]
        axes.plot(elapsed / seconds, 100 * lateral, linewidth=0.5)
        reach = max(0.01, 110 * np.nanmax(np.abs(lateral.to_numpy()), initial=0))
        axes.set_ylim(-reach, reach)
        axes.locator_params(axis="y", nbins=4)


_HEADLINES = {
    "k0": Label("K0", "", fixed(3)),
    "k0_loading": Label("K0 at the end of loading", "", fixed(3)),
    "cv_m2_per_year": Label("Coefficient of consolidation, cv", "m²/year", significant),
    "mv_m2_per_mn": Label("Volume compressibility, mv", "m²/MN", significant),
    "c_alpha": Label("Secondary compression index, Cα", "", significant),
    "k_from_cv_m_per_s": Label("Permeability, from cv and mv", "m/s", significant),
}
_DETAILS = {
    "cv_root_time_m2_per_year": Label("cv by root time", "m²/year", significant),
    "cv_log_time_m2_per_year": Label("cv by log time", "m²/year", significant),
    "cv_ramp_m2_per_year": Label("cv from the ramp", "m²/year", significant),
    "compression_index": Label("Compression index, Cc", "", significant),
    "swelling_index": Label("Swelling index, Cs", "", significant),
    "t50_s": Label("t50", "", format_duration),
    "t90_s": Label("t90", "", format_duration),
    "k0_radial_strain": Label("Greatest radial strain, as measured", "%", fixed(4, 100)),
    "dissipated_kpa": Label("Pore pressure dissipated", "kPa", STRESS),
    "drained_strain": Label("Volumetric strain in draining", "%", fixed(3, 100)),
}
_LIVE_PLOTS = (
    LivePlot("drained_mm3", "root_time"),
    LivePlot("excess_pore_pressure_kpa"),
    STRESS_PATH,
    LivePlot("suction_kpa"),
    LivePlot("void_ratio", "vertical_eff_kpa"),
    LivePlot("water_content"),
)

_CONSOLIDATE = StageReport(
    kind="consolidate",
    results=consolidating,
    plots=consolidation_plots,
    headlines=_HEADLINES,
    details=_DETAILS,
    order=5,
    live_plots=_LIVE_PLOTS,
    must_run_to_its_end=True,
    consolidates=True,
)
REPORTS = [
    _CONSOLIDATE,
    # The run's cv, mv and k stay those of loading.
    replace(
        _CONSOLIDATE, kind="unload", unloads=True, only_for_the_run=("k0", compression_index.CS)
    ),
    StageReport(
        kind="drain",
        results=draining,
        live_plots=_LIVE_PLOTS,
        may_be_a_rest=True,
        must_run_to_its_end=True,
    ),
    StageReport(
        kind="stress-path",
        live_plots=(STRESS_PATH, LivePlot("q_kpa", "axial_strain"), *_LIVE_PLOTS[:2]),
        is_led_by_stress=True,
    ),
]

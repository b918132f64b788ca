"""Runs' results as AGS4: effective-stress, total-stress and cyclic tests."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from triaxctl.exchange.ags_format import Row, ascii_text, write_groups
from triaxctl.exchange.clients_samples import ClientsSamples
from triaxctl.inputs.errors import Problem, Problems
from triaxctl.inputs.laboratory_file import Laboratory, laboratory
from triaxctl.quantities.drainage_theory import Drainage
from triaxctl.records.layout import StepKind
from triaxctl.reduction import chosen_corrections
from triaxctl.reduction.amendment_history import approval_of
from triaxctl.reduction.envelope import ENVELOPE_KEYS, criterion_of, failure_point, failure_points
from triaxctl.reduction.findings import Findings
from triaxctl.reduction.incidents import for_the_client
from triaxctl.reduction.phase_relations import final_water_content
from triaxctl.reduction.report.tables import corrected_on_import
from triaxctl.reduction.results import Reduced
from triaxctl.reduction.sample_sets import Sample, SampleSet, Tested, by_sample, set_of, texts_given
from triaxctl.reduction.stage_data import StageData
from triaxctl.reduction.stages.cyclic import cycling_rows
from triaxctl.reduction.stages.shear import PEAK_Q, is_shear, row_at, total_failure

Rows = Iterator[tuple[str, Row]]

_SIMULATED = "SIMULATED: no soil was tested."
_ISOTROPIC_KPA = 5.0
_STEADY_CELL_KPA = 2.0
_TOTAL_STRESS = {
    "UU": "Unconsolidated quick undrained (single stage)",
    "UNC": "Unconfined Compressive test",
    "UUM": "Unconsolidated quick undrained (multi-stage)",
}
_SAMPLE_TYPES = {
    "B": "Bulk disturbed sample",
    "BLK": "Block sample",
    "C": "Core sample",
    "D": "Small disturbed sample",
    "L": "Liner sample (dynamic)",
    "P": "Piston sample",
    "TW": "Thin walled push in sample",
    "U": "Undisturbed sample - open drive",
    "UT": "Thin wall open drive tube sampler",
}
_DRAINAGES = {
    Drainage.ONE_END: "One end",
    Drainage.BOTH_ENDS: "Both ends",
    Drainage.SIDE_DRAINS: "Radial",
}
_OTHERS = {
    "ISOTROPIC": "Isotropic",
    "K0": "K0",
    "STRESS": "Stress path",
    "DRAINED": "Drained",
    "UNDRAINED": "Undrained",
}


def write_ags(runs: Sequence[Reduced], path: Path, clients: ClientsSamples | None = None) -> None:
    _check_has_groups(runs)
    lab, sets = laboratory(), [(set_of(its), its) for its in by_sample(runs).values()]
    samples = _keys_of([one.sample for one, _ in sets], clients)
    rows_by_run = {
        id(reduced): _rows_of(reduced, test, its_set, sample, lab)
        for (its_set, its_runs), sample in zip(sets, samples, strict=True)
        for reduced, test in zip(its_runs, its_set.tests, strict=True)
    }
    rows = [row for reduced in runs for row in rows_by_run[id(reduced)]]
    types = _SAMPLE_TYPES | (clients.types if clients else {})
    rows += [("ABBR", one) for group, row in rows for one in _abbreviations(group, row, types)]
    groups: dict[str, list[Row]] = defaultdict(list)
    for group, row in rows:
        groups[group].append(row)
    for group in groups.keys() & {"LOCA", "SAMP", "ABBR"}:
        groups[group] = list({repr(row): row for row in groups[group]}.values())
    project, client = (" + ".join(texts_given(runs, key)) for key in ("project", "client"))
    ours = {"ID": project or "Not stated", "NAME": project, "CLNT": client}
    theirs = clients.project if clients else {}
    groups["PROJ"] = [{key: theirs.get(f"PROJ_{key}") or text for key, text in ours.items()}]
    is_simulated = any(reduced.results.simulated for reduced in runs)
    approval = approval_of([reduced.run.record for reduced in runs])
    sent = {
        "ISNO": str(approval.revision),
        "DATE": date.today().isoformat(),
        "PROD": lab.name or "triaxctl",
        "STAT": "Final" if approval.by else "Draft",
        "DESC": f"Triaxial tests. {_SIMULATED if is_simulated else ''}",
        "RECV": client or theirs.get("PROJ_CLNT") or "Not stated",
    }
    groups["TRAN"] = [sent | {"AGS": "4.1.1", "DLIM": "|", "RCON": "+"}]
    write_groups(groups, path)


def _rows_of(
    reduced: Reduced, test: Tested, its_set: SampleSet, sample: dict[str, Any], lab: Laboratory
) -> list[tuple[str, Row]]:
    if not test.sample.is_named:  # specimens whose origin is not stated may be of any soil
        its_set = SampleSet(test.sample, [test])
    specimen = reduced.run.specimen
    keys = sample | {
        "SPEC_REF": test.name,
        "SPEC_DPTH": sample["SAMP_TOP"] if test.sample.depth_m is None else test.sample.depth_m,
        "SPEC_DESC": specimen["description"],
        "METH": specimen.get("method"),
        "LAB": lab.name,
        "CRED": lab.accreditation,
    }
    tested = [(g, keys | dict(row)) for g, row in (*_sheared(reduced, its_set), *_cycled(reduced))]
    return [("LOCA", {"ID": sample["LOCA_ID"]}), ("SAMP", sample), *tested]


def _check_has_groups(runs: Sequence[Reduced]) -> None:
    problems = Problems()
    for run in (reduced.run for reduced in runs):
        if {"shear_stress_kpa", "suction_kpa"} & {*run.table}:
            message = "AGS4 has no group for a hollow cylinder, or for a test under suction."
        elif not any(is_shear(stage) or _is_cycled(stage) for stage in run.stages):
            message = "AGS4's triaxial groups are for shear and cycles, and this run has neither."
            if any(stage.kind == "resilient-modulus" for stage in run.stages):
                message = "AGS4 has no group for a resilient modulus test."
        else:
            continue
        problems.append(Problem(str(run.record.folder), "", None, message, "Export it as xlsx."))
    problems.raise_any()


def _is_cycled(stage: StageData) -> bool:
    """AGS4 has no group for the pulses of a resilient modulus test."""
    return bool(stage.steps_named(StepKind.CYCLE)) and stage.kind != "resilient-modulus"


def _keys_of(samples: Sequence[Sample], clients: ClientsSamples | None) -> list[dict[str, Any]]:
    if not clients:
        return [_sample(sample) for sample in samples]
    problems, found = Problems(), list[dict[str, Any]]()
    for sample in samples:
        with problems.gathering():
            keys = clients.keys_of(sample)
            is_a_depth = re.fullmatch(r"\d+\.?\d*", keys["SAMP_TOP"])
            found.append(keys | ({"SAMP_TOP": float(keys["SAMP_TOP"])} if is_a_depth else {}))
    problems.raise_any()
    return found


def _sample(sample: Sample) -> dict[str, Any]:
    return {
        "LOCA_ID": ascii_text(sample.location) or "Not stated",
        "SAMP_TOP": sample.depth_m,
        "SAMP_REF": ascii_text(sample.sample),
        "SAMP_TYPE": _code(sample.sample_type),
        "SAMP_ID": ascii_text(sample.sample_id),
    }


def _code(text: str) -> str:
    """A + would join two codes."""
    return ascii_text(text).replace("+", "&")


def _abbreviations(group: str, row: Row, types: Mapping[str, str]) -> Iterator[Row]:
    for code in filter(None, str(row["SAMP_TYPE"]).split("+")) if group == "SAMP" else ():
        yield {"HDNG": "SAMP_TYPE", "CODE": code, "DESC": types.get(code) or code}
    if mode := row.get("MODE"):
        yield {"HDNG": f"{group}_MODE", "CODE": mode, "DESC": mode}
    for key in ("TYPE", "COND"):
        if code := str(row.get(key) or ""):
            yield {
                "HDNG": f"{group}_{key}",
                "CODE": code,
                "DESC": (_TOTAL_STRESS | _OTHERS).get(code) or _spelled_out(group, code),
            }


def _spelled_out(group: str, code: str) -> str:
    """In the words of the standard list."""
    if code in ("CDM", "CUM"):
        return (
            "Consolidated "
            f"{'drained' if code == 'CDM' else 'undrained with pwp measurement'} (multi-stage)"
        )
    how, drainage = (
        "Isotropically" if code[1] == "I" else "Anisotropically",
        "drained" if code[2] == "D" else "undrained",
    )
    if group == "CTRG":
        return f"Consolidated {how} {drainage.capitalize()} Cyclic Test"
    return (
        f"{how} consolidated {drainage} "
        f"{'compression' if code[3] == 'C' else 'extension'} with pwp measurement"
    )


def _kind(start: dict[str, float], drained: bool) -> str:
    is_isotropic = abs(start["q_kpa"]) < max(_ISOTROPIC_KPA, 0.05 * start["p_eff_kpa"])
    return f"C{'I' if is_isotropic else 'A'}{'D' if drained else 'U'}"


def _percent(fraction: float | None) -> float | None:
    return None if fraction is None else 100 * fraction


def _as_mounted(reduced: Reduced) -> dict[str, Any]:
    specimen, results = reduced.run.specimen, reduced.results.results
    first, last = (
        _percent(results.get("initial_water_content", specimen.get("water_content"))),
        _percent(final_water_content(specimen)),
    )
    return {
        "SDIA": specimen["diameter"],
        **dict.fromkeys(("LEN", "SLEN", "HIGT"), specimen["height"]),
        **{"IMC": first, "MCI": first, "FMC": last, "MCF": last},
        "BDEN": results.get("initial_bulk_density_mg_per_m3"),
        "DDEN": results.get("initial_dry_density_mg_per_m3"),
        "IVR": results.get("initial_void_ratio"),
    }


def _remarks(reduced: Reduced) -> str:
    results = reduced.results
    reason = for_the_client(results.cause, results.reason)
    return " ".join([(_SIMULATED if results.simulated else ""), reason, *results.warnings])


def _sheared(reduced: Reduced, its_set: SampleSet) -> Rows:
    shears = [(stage, found) for stage, found in reduced.stages() if is_shear(stage)]
    if not shears:
        return
    if not reduced.run.knows_effective_stress:
        single = "UNC" if shears[0][0].is_unconfined else "UU"
        yield "TRIG", {"TYPE": "UUM" if len(shears) > 1 else single, "REM": _remarks(reduced)}
        for number, (stage, found) in enumerate(shears, 1):
            failure = _failure(reduced, stage, found, is_effective=False)
            yield "TRIT", _shear(reduced, number, stage, found) | failure
        return
    stage = shears[0][0]
    code = _kind(stage.start, drained := stage.steps[-1].drained) + (
        "C" if stage.end["axial_strain"] > 0 else "E"
    )
    points = failure_points(reduced.results.stages)
    criterion = criterion_of(points) if points else reduced.results.review["failure"] or PEAK_Q
    secants = [found.results["phi_deg"] for _, found in shears if "phi_deg" in found.results]
    strength, how = _effective_strength(secants[-1], its_set) if points else ({}, "")
    general = {
        "TYPE": code if len(shears) == 1 else "CDM" if drained else "CUM",
        "FCR": criterion.capitalize(),
        "REM": f"{how} {_remarks(reduced)}",
    }
    yield "TREG", general | strength
    for number, (stage, found) in enumerate(shears, 1):
        failure = _failure(reduced, stage, found, is_effective=bool(points))
        yield "TRET", _shear(reduced, number, stage, found) | failure


def _effective_strength(secant_deg: float, its_set: SampleSet) -> tuple[dict[str, Any], str]:
    """c′ and φ′, and words that name the rows to which they were fitted."""
    found, points = its_set.findings(), its_set.points()
    if found.results:
        cohesion, phi = (found.results[key] for key in ENVELOPE_KEYS)
        names = ", ".join(dict.fromkeys(point["run"] for point in points))
        how = " ".join([f"Envelope of the failures of {names}.", *found.warnings])
        return {"COH": cohesion, "PHI": phi}, how
    how = "Secant angle of this specimen's last failure alone."
    if len(points) > 1:
        how += f" There is no envelope, because {found.absent[ENVELOPE_KEYS[0]]}."
    return {"COH": 0.0, "PHI": secant_deg}, how


def _shear(reduced: Reduced, number: int, stage: StageData, found: Findings) -> dict[str, Any]:
    """All of a shear's row that no criterion of failure changes."""
    start, results = stage.start, found.results
    rate = results.get("strain_rate_pct_per_min", math.nan)
    return _as_mounted(reduced) | {
        "TESN": str(number),
        **dict.fromkeys(("CONP", "CRP"), start["radial_eff_kpa"]),
        **{"CVP": start["vertical_eff_kpa"], "CELL": start["cell_pressure_kpa"]},
        **{"PWPI": start["pore_pressure_kpa"], "BACK": start["back_pressure_kpa"]},
        **{"STRR": 60 * rate, "RATE": rate, "DRN": _drainage(reduced)},
        "CU": results.get("su_kpa"),
        "MODE": _code(reduced.results.review["failure_mode"]).capitalize(),
        "E50": results.get("e50_mpa"),
        "BVAL": reduced.results.results.get("b_value"),
    }


def _drainage(reduced: Reduced) -> str:
    """The way that water leaves the specimen. TREG_TYPE says whether it could in shear."""
    run = reduced.run
    return _DRAINAGES[run.drainage] if run.specimen.get("drainage_is_known", True) else ""


def _failure(
    reduced: Reduced, stage: StageData, found: Findings, is_effective: bool
) -> dict[str, Any]:
    """The state at failure, such that CELL − PWPF and DEVF give its Mohr circle."""
    failures = found.tables.get("failure", [])
    peak = next((row for row in failures if row["criterion"] == PEAK_Q), None)
    if peak is None:
        why = found.absent.get("q_max_kpa")
        return {"REM": f"No strength, because {why}." if why else ""}
    peak = peak | {"q_kpa": found.results["q_max_kpa"]}  # a plateau's row is where it begins
    point = failure_point(failures, found.absent) if is_effective else total_failure(found)
    is_su_at_the_peak = "su_kpa" in found.results and "strain_at_failure" not in found.results
    of_the_peak = f"The peak deviator is {peak['q_kpa']:.0f} kPa, at {peak['axial_strain']:.1%}"
    of_the_peak += ", and TRET_CU is half of it." if is_su_at_the_peak else "."
    if point is None:
        return {"REM": f"No failure point, because {found.absent['phi_deg']}. {of_the_peak}"}

    start, at = stage.start, row_at(reduced.run, stage, point)
    cell, remarks = point.get("cell_pressure_kpa", start["cell_pressure_kpa"]), []
    if carried := at.get("radial_membrane_kpa"):
        remarks += [f"The cell pressure is less {carried:.1f} kPa that the membrane carries."]
        cell -= carried
    pore = cell - point["radial_eff_kpa"] if "radial_eff_kpa" in point else at["pore_pressure_kpa"]
    if is_effective:
        remarks += [f"Radial effective stress at failure {point['radial_eff_kpa']:.1f} kPa."]
    elif point.get("chosen"):
        remarks += [f"Failure was chosen in review: {point['criterion']}."]
    if point["criterion"] != PEAK_Q:
        remarks += [of_the_peak]
    if angle := reduced.results.review["shear_plane_deg"]:
        remarks += [f"Shear plane at {angle:g} deg."]
    remarks += [_corrections(reduced, at)]
    if abs(cell + (carried or 0) - start["cell_pressure_kpa"]) > _STEADY_CELL_KPA:
        remarks += [f"The cell pressure began at {start['cell_pressure_kpa']:.0f} kPa."]
    return {
        "CELL": cell,
        "PWPF": pore,
        "DEVF": point["q_kpa"],
        "STRN": 100 * point["axial_strain"],
        "MEMB": at.get("membrane_kpa"),
        "FILC": at.get("side_drain_kpa"),
        "STV": 100 * at["volumetric_strain"] if stage.steps[-1].drained else None,
        "REM": " ".join(remarks),
    }


def _corrections(reduced: Reduced, at: "pd.Series[Any]") -> str:
    """In words, since a total-stress row has no heading for them, and neither has one for area."""
    run = reduced.run
    chosen = chosen_corrections.described(run.specimen)
    if "membrane_kpa" not in at:
        return f"Corrected for {corrected_on_import(run)}."
    told = [f"Area: {chosen.get('Area', 'right cylinder')}."]
    for name, column in (("Membrane", "membrane_kpa"), ("Side drains", "side_drain_kpa")):
        if at[column]:
            how = f" ({chosen[name]})" if name in chosen else ""
            told.append(f"{name}: {at[column]:.1f} kPa taken off{how}.")
    return " ".join(told)


def _cycled(reduced: Reduced) -> Rows:
    cycling = [stage for stage in reduced.run.whole_stages() if _is_cycled(stage)]
    if not cycling:
        return
    first = cycling[0].steps_named(StepKind.CYCLE)[0]
    yield (
        "CTRG",
        _as_mounted(reduced)
        | {"TYPE": f"{_kind(first.start, first.drained)}C", "REM": _remarks(reduced)},
    )
    for stage, found in reduced.stages()[: cycling[-1].number]:
        if stage.leak:
            continue
        is_cyclic = stage in cycling
        state = stage.steps_named(StepKind.CYCLE)[0].start if is_cyclic else stage.end
        row = {
            "TESN": str(stage.number),
            "CELL": state["cell_pressure_kpa"],
            "BPWP": state["pore_pressure_kpa"],
        }
        if "b_value" in found.results:
            yield "CTRS", row | {"BB": found.results["b_value"]}
        if is_cyclic or stage.traits.consolidates:
            names = {
                "BACF": "back_pressure_kpa",
                "CHGT": "height_mm",
                "INCE": "void_ratio",
                "DEVE": "q_kpa",
            }
            names |= {"ASE": "vertical_eff_kpa", "RSE": "radial_eff_kpa", "MNSE": "p_eff_kpa"}
            path = (
                None
                if is_cyclic
                else {"isotropic": "ISOTROPIC", "k0": "K0"}.get(stage.settings["path"], "STRESS")
            )
            remark = "The state before cycling." if is_cyclic else ""
            yield (
                "CTRC",
                row
                | {key: state.get(name) for key, name in names.items()}
                | {"TYPE": path, "REM": remark},
            )
        if is_cyclic and "cycles" in found.results:
            yield from _cycles(reduced, stage, found)


def _cycles(reduced: Reduced, stage: StageData, found: Findings) -> Rows:
    step = stage.steps_named(StepKind.CYCLE)[0]
    rows = cycling_rows(reduced.run, stage).drop(columns="stage")
    cycles = rows.groupby(np.maximum(np.ceil(rows["cycle"]), 1).astype(int))
    loops = {loop["cycle"]: loop for loop in found.tables.get("cycles", [])}
    failed = (
        math.ceil(found.results["cycles_to_5pct_da"])
        if "cycles_to_5pct_da" in found.results
        else None
    )
    before = step.start["pore_pressure_kpa"]
    highs, lows, ends = (
        part.to_dict("index") for part in (cycles.max(), cycles.min(), cycles.last())
    )
    for number, end in ends.items():
        high, low, loop = highs[number], lows[number], loops.get(number, {})
        crest, trough = loop.get("crest_kpa", high["q_kpa"]), loop.get("trough_kpa", low["q_kpa"])
        keys = {"CTRC_TESN": str(stage.number), "CTRP_CYC": number}
        yield (
            "CTRP",
            keys
            | {
                **{"CYCF": failed, "QMAX": crest, "QMIN": trough, "MNES": end["p_eff_kpa"]},
                **{
                    "PWPM": high["pore_pressure_kpa"] - before,
                    "MNPP": low["pore_pressure_kpa"] - before,
                },
                **{"EAMX": 100 * high["axial_strain"], "EAMN": 100 * low["axial_strain"]},
                **{"ESEC": loop.get("modulus_mpa"), "DAMP": _percent(loop.get("damping_ratio"))},
                "REM": ("Failure: 5 % double amplitude." if number == failed else "")
                or ("Unfinished." if not loop else ""),
            },
        )
        yield (
            "CTRD",
            keys
            | {
                **{
                    "COND": "DRAINED" if step.drained else "UNDRAINED",
                    "CELL": end["cell_pressure_kpa"],
                },
                **{"BPWP": end["pore_pressure_kpa"], "EAS": 100 * end["axial_strain"]},
                **{"DEV": end["q_kpa"], "MEES": end["p_eff_kpa"], "CSTS": (crest - trough) / 2},
                "FREQ": 1 / loop["period_s"] if loop.get("period_s") else None,
                "DAVS": 100
                * loop.get("double_amplitude", high["axial_strain"] - low["axial_strain"]),
                "EBPR": None if step.drained else 100 * high["ru"],
            },
        )

"""A sample's specimens side by side, from how they were mounted to how they failed."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from triaxctl.records.layout import StepKind
from triaxctl.reduction.envelope import failure_point
from triaxctl.reduction.findings import Findings
from triaxctl.reduction.labels import LABELS, shown
from triaxctl.reduction.phase_relations import final_water_content
from triaxctl.reduction.report.tables import mode_of_failure
from triaxctl.reduction.result_format import PERCENT, STRESS, Label, fixed
from triaxctl.reduction.results import Reduced
from triaxctl.reduction.stage_data import StageData
from triaxctl.reduction.stages.shear import is_shear, row_at, total_failure

Cell = tuple[str, str]  # a row's name, and its text for one specimen

LOWER_BOUND = "≥"
_MOST_COLUMNS = 7
_BLOCKS = (
    "Initial state",
    "Saturation",
    "Consolidation",
    "Cycles",
    "Shear",
    "Failure",
    "Final state",
)
_AS_MOUNTED = {
    "diameter": Label("Diameter", "mm", fixed(2)),
    "height": Label("Height", "mm", fixed(2)),
    "specific_gravity": Label("Specific gravity", "", fixed(2)),
}
_PRESSURES = {
    "cell_pressure_kpa": Label("Cell pressure", "kPa", STRESS),
    "back_pressure_kpa": Label("Back pressure", "kPa", STRESS),
}
_CONSOLIDATED = {
    **_PRESSURES,
    "vertical_eff_kpa": Label("Vertical effective stress", "kPa", STRESS),
    "radial_eff_kpa": Label("Horizontal effective stress", "kPa", STRESS),
    "total_volumetric_strain": Label("Volumetric strain since mounting", "%", PERCENT),
    "void_ratio": Label("Void ratio", "", fixed(3)),
}
_AT_FAILURE = {
    "axial_strain": Label("Axial strain", "%", PERCENT),
    "q_kpa": Label("Deviator stress, q", "kPa", STRESS),
    "pore_pressure_change_kpa": Label("Change of pore pressure", "kPa", STRESS),
    "volumetric_strain": Label("Volumetric strain", "%", PERCENT),
    "vertical_eff_kpa": _CONSOLIDATED["vertical_eff_kpa"],
    "radial_eff_kpa": _CONSOLIDATED["radial_eff_kpa"],
    "membrane_kpa": Label("Membrane correction, taken off q", "kPa", STRESS),
    "side_drain_kpa": Label("Side-drain correction, taken off q", "kPa", STRESS),
}
_OF_CONSOLIDATION = ("k0", "cv_m2_per_year", "mv_m2_per_mn")
_OF_CYCLES = ("csr", "cycles", "mean_period_s", "cycles_to_ru_95", "cycles_to_5pct_da")
_OF_CELL_CYCLES = ("cell_range_kpa", "q_range_kpa", "cell_phase_deg")
_OF_PULSES = ("resilient_modulus_mpa", "k1", "k2", "k3", "permanent_strain")
_STRENGTHS = ("q_max_kpa", "tau_max_kpa", "su_kpa", "phi_deg", "e50_mpa")
_OF_DILATANCY = ("dilation_angle_deg", "critical_phi_deg")
LISTED = ("b_value", *_OF_CONSOLIDATION, *_OF_CYCLES, *_OF_PULSES, *_STRENGTHS)


@dataclass(frozen=True)
class Column:
    """One specimen; or one shear of a specimen that had several."""

    name: str
    reduced: Reduced
    shear: tuple[StageData, Findings] | None

    @property
    def stages(self) -> list[tuple[StageData, Findings]]:
        """As far as its shear."""
        return self.reduced.stages()[: self.shear[0].number if self.shear else None]


def columns_of(name: str, reduced: Reduced) -> list[Column]:
    shears = [
        (stage, found)
        for stage, found in reduced.stages()
        if is_shear(stage) or "tau_max_kpa" in found.results
    ]
    if len(shears) < 2:
        return [Column(name, reduced, next(iter(shears), None))]
    return [Column(f"{name}, {shear[0].name}", reduced, shear) for shear in shears]


def side_by_side(columns: Sequence[Column]) -> list[dict[str, Any]]:
    """As few tables as fit the page, each with the rows that any of its specimens has."""
    each = math.ceil(len(columns) / math.ceil(len(columns) / _MOST_COLUMNS))
    return [_table(columns[first : first + each]) for first in range(0, len(columns), each)]


def _table(columns: Sequence[Column]) -> dict[str, Any]:
    cells, blocks = [_cells(column) for column in columns], []
    for title in _BLOCKS:
        names = dict.fromkeys(name for own in cells for name in own[title])
        if rows := [[name, *(own[title].get(name, "–") for own in cells)] for name in names]:
            blocks.append({"title": title, "rows": rows})
    return {"specimens": [column.name for column in columns], "blocks": blocks}


def _cells(column: Column) -> dict[str, dict[str, str]]:
    parts = (_initial, _saturation, _consolidation, _cycles, _shear, _failure, _final)
    return {title: dict(part(column)) for title, part in zip(_BLOCKS, parts, strict=True)}


def _of(values: Mapping[str, Any], labels: Mapping[str, Label]) -> Iterator[Cell]:
    for key, label in labels.items():
        if (value := values.get(key)) is not None and math.isfinite(value):
            yield label.displayed().heading, label.displayed().text(value)


def _results(found: Findings, keys: Sequence[str]) -> Iterator[Cell]:
    """Rounded as the full report rounds them, under names that suit every specimen."""
    for key in keys:
        for label, value in shown(found.results, [key], (), found.uncertainty):
            sign = f"{LOWER_BOUND} " if key in found.lower_bounds else ""
            name = label if key.startswith("cycles_to") else LABELS[key].displayed()
            yield name.heading, sign + label.text(value)


def _initial(column: Column) -> Iterator[Cell]:
    specimen, results = column.reduced.run.specimen, column.reduced.results.results
    yield from _of(specimen, _AS_MOUNTED)
    known = {"initial_water_content": specimen.get("water_content")} | results
    yield from _of(known, {key: LABELS[key] for key in LABELS if key.startswith("initial_")})
    if column.reduced.run.knows_effective_stress and specimen.get("drainage_is_known", True):
        yield "Drainage", str(specimen["drainage"])


def _saturation(column: Column) -> Iterator[Cell]:
    for stage, found in column.stages:
        if stage.traits.saturates and not stage.leak:
            yield from _of(stage.end, _PRESSURES)
        yield from _results(found, ["b_value"])


def _consolidation(column: Column) -> Iterator[Cell]:
    """The last state, and the last of each result."""
    stages = [(stage, found) for stage, found in column.stages if stage.traits.consolidates]
    if stages and not stages[-1][0].leak:
        yield from _of(stages[-1][0].end, _CONSOLIDATED)
    whole = Findings()
    for stage, found in stages:
        if not stage.traits.unloads:
            whole.take(found)
    yield from _results(whole, _OF_CONSOLIDATION)


def _cycles(column: Column) -> Iterator[Cell]:
    cycled = [(stage, found) for stage, found in column.stages if "cycles" in found.results]
    for stage, found in cycled[-1:]:
        start = stage.steps_named(StepKind.CYCLE)[0].start
        yield from _of(start, {"p_eff_kpa": Label("p′ before the cycles", "kPa", STRESS)})
        yield from _results(found, (*_OF_CELL_CYCLES, *_OF_CYCLES))
    for _, found in column.stages:
        if "sequences" in found.tables:
            yield from _results(found, _OF_PULSES)


def _shear(column: Column) -> Iterator[Cell]:
    if not column.shear:
        return
    stage, found = column.shear
    yield "Drains", "open" if stage.steps[-1].drained else "closed"
    before = {"cell_pressure_kpa": _PRESSURES["cell_pressure_kpa"]}
    if column.reduced.run.knows_effective_stress:
        before["pore_pressure_kpa"] = Label("Pore pressure at the start", "kPa", STRESS)
        before["radial_eff_kpa"] = Label("σ′h at the start", "kPa", STRESS)
    yield from _of(stage.start, before)
    yield from _results(found, ["strain_rate_pct_per_min", *_STRENGTHS, *_OF_DILATANCY])


def _failure(column: Column) -> Iterator[Cell]:
    if not column.shear:
        return
    stage, found = column.shear
    point = failure_point(found.tables.get("failure", []), found.absent) or total_failure(found)
    if not point:
        return
    yield "Criterion", point["criterion"]
    row, state = row_at(column.reduced.run, stage, point), dict(point)
    state |= {key: row[key] for key in ("membrane_kpa", "side_drain_kpa") if row.get(key)}
    if stage.steps[-1].drained:
        state["volumetric_strain"] = row["volumetric_strain"]
    if "radial_eff_kpa" in point:
        state["vertical_eff_kpa"] = point["radial_eff_kpa"] + point["q_kpa"]
    yield from _of(state, _AT_FAILURE)
    if not column.reduced.results.review["in_envelope"]:
        yield "Left out of the envelope", "yes"


def _final(column: Column) -> Iterator[Cell]:
    weighed = {"water_content": final_water_content(column.reduced.run.specimen)}
    yield from _of(weighed, {"water_content": LABELS["initial_water_content"]})
    if mode := mode_of_failure(column.reduced.results):
        yield "Mode of failure", mode

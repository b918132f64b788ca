"""A run as reduction sees it: one table, cut into stages and steps."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from triaxctl.inputs.errors import Problems
from triaxctl.quantities.channels import DISPLACEMENT, LOAD, Channel, Continuation, converter
from triaxctl.quantities.corrections import Corrections
from triaxctl.quantities.cyclic_measures import on_one_time_base
from triaxctl.quantities.drainage_theory import Drainage
from triaxctl.quantities.rig_condition import FRICTION
from triaxctl.quantities.specimen_state import MeasurementBasis, make_calculator
from triaxctl.quantities.types import Array
from triaxctl.records.amendments import amended
from triaxctl.records.events import DialEvent, OrderEvent, StepEvent
from triaxctl.records.layout import COUNT_PREFIX, HEADER, STUDY, StepKind
from triaxctl.records.reader import Record, read_record
from triaxctl.reduction import chosen_corrections, phase_relations, ram_contact, suction_lag
from triaxctl.reduction.channel_columns import with_channels
from triaxctl.reduction.findings import with_all
from triaxctl.reduction.imported_run import imported_parts
from triaxctl.reduction.split_loading import join_pieces
from triaxctl.reduction.stage_data import Carried, Point, StageData, StepData, carried_on
from triaxctl.reduction.table_columns import (
    NEED_A_DRAINAGE_LINE,
    Columns,
    cyclic_columns,
    follow_drainage,
    measured_columns,
    true_columns,
)

_NEEDED = ["q_kpa", "p_eff_kpa", "axial_strain", "pore_pressure_kpa", "water_out_mm3"]
# Under suction, a row is sound although water moved too fast for its Bishop stress to be known.
_NEEDED_UNDER_SUCTION = ["q_kpa", "suction_kpa", "axial_strain", "water_out_mm3"]
_LEAKS = ("membrane-leak", "valve-left-open")


@dataclass(frozen=True)
class Run:
    record: Record
    specimen: dict[str, Any]
    stages: list[StageData]
    table: pd.DataFrame
    losses: list[str]
    stand_ins: Sequence[str] = ()  # columns that the rig or the file lacked: NaN, or rows for time

    @property
    def is_imported(self) -> bool:
        return "imported" in self.record.header

    @property
    def is_timed(self) -> bool:
        return "time_s" not in self.stand_ins

    @property
    def max_flow(self) -> float:
        """Of the back-pressure pump."""
        return float((self.record.header["rig"].get("back") or {}).get("max_flow", np.inf))

    @property
    def drainage(self) -> Drainage:
        return Drainage(self.specimen["drainage"])

    @property
    def simulated(self) -> bool:
        return self.record.header["simulation"] is not None

    @property
    def planned_stages(self) -> list[dict[str, Any]]:
        """The settings of each, begun or not, as last changed."""
        return _planned_stages(self.record)

    @property
    def knows_effective_stress(self) -> bool:
        if (
            self.is_imported and "membrane_kpa" not in self.record.samples
        ):  # and so not an export of ours
            return "radial_eff_kpa" not in self.stand_ins
        return any(
            step.drained or step.name == StepKind.B_CHECK for s in self.stages for step in s.steps
        )

    def rows(self, first: StepData, last: StepData | None = None) -> pd.DataFrame:
        """Those in which no reading that results rest on was lost."""
        rows = self.table.iloc[first.rows.start : (last or first).rows.stop]
        if first.carried:
            rows = _as_one_loading(rows, first.carried)
        needed = _NEEDED_UNDER_SUCTION if "suction_kpa" in rows else _NEEDED
        return with_all(rows, *(name for name in needed if name not in self.stand_ins))

    def whole_stages(self) -> list[StageData]:
        """The stages, with each loading in pieces as one."""
        return [stage.joined or stage for stage in self.stages if not stage.is_continued]

    def pauses(self, from_s: float, to_s: float, holds: bool = True) -> list[tuple[float, float]]:
        """When the drives waited, between two times. Through a hold, readings go on."""
        spans = sorted(
            (max(event["from_s"], from_s), min(event["time_s"], to_s))
            for event in self.record.events_of("pause")
            if holds or event["why"] != "hold"
        )
        apart: list[tuple[float, float]] = []
        for start, end in spans:
            start = max(start, apart[-1][1]) if apart else start
            if end > start:
                apart.append((start, end))
        return apart

    def untimed_outages(self, from_s: float, to_s: float) -> list[float]:
        """When those began, between two times, whose length is not known."""
        return [
            event["from_s"]
            for event in self.record.events_of("pause")
            if not event.get("is_timed", True) and from_s <= event["from_s"] < to_s
        ]

    def running_s(self, from_s: float, to_s: float) -> float:
        return to_s - from_s - sum(end - start for start, end in self.pauses(from_s, to_s))

    def stage_rows(self, stage: StageData) -> pd.DataFrame:
        return self.rows(stage.steps[0], stage.steps[-1])


def load_run(folder: Path, original: bool = False) -> Run:
    """With `original`, as it was before any amendment."""
    record = read_record(folder)
    if original:
        record = replace(record, events=[e for e in record.events if e["event"] != "amendment"])
    return run_of(record)


def run_of(record: Record) -> Run:
    specimen = amended(record, "specimen")
    if "imported" in record.header:
        stages, frame, stand_ins = imported_parts(record, specimen)
        chosen_corrections.apply(specimen, stages, frame)
        join_pieces(stages, frame)
        return Run(record, specimen, stages, frame, record.losses, stand_ins)
    events, losses = _unbroken_steps(record)
    stages, columns = _replay(record, specimen, events)
    steps = [(stage, step) for stage in stages for step in stage.steps]
    lengths = [len(step.rows) for _, step in steps]
    count = sum(lengths)
    samples = {name: values[:count] for name, values in record.samples.items()}
    numbers = np.repeat([stage.number for stage, _ in steps], lengths)

    table: dict[str, Any] = {"time_s": samples["time_s"]}
    table["stage"] = np.repeat(np.array([stage.name for stage, _ in steps], dtype=object), lengths)
    table |= columns | {"stage_number": numbers, "step_number": samples["step"].astype(int)}
    table |= true_columns(samples, numbers, list(columns))
    if any(stage.traits.is_cyclic for stage in stages):
        table |= cyclic_columns(table, samples["cycle"], stages)
    if ceramic := record.header["rig"].get("ceramic"):
        suction_lag.allow_for(table, stages, ceramic["conductance"])
    if not _rubs(record):  # a ram that rubs is clear of the cap on purpose, and says when
        ram_contact.withhold(table, stages)
    _trace_leaks_back(record, stages)
    frame = pd.DataFrame(table)
    chosen_corrections.apply(specimen, stages, frame)
    frame = with_channels(record.header, stages, frame, losses)
    join_pieces(stages, frame)
    stand_ins = [] if record.header["rig"]["back"] else [*NEED_A_DRAINAGE_LINE]
    return Run(record, specimen, stages, frame, [*record.losses, *losses], stand_ins)


def _rubs(record: Record) -> bool:
    return COUNT_PREFIX + FRICTION in record.samples


def _as_one_loading(rows: pd.DataFrame, carried: Sequence[Carried]) -> pd.DataFrame:
    pieces = []
    for earlier in carried:
        own = rows.loc[earlier.rows.start : earlier.rows.stop - 1]
        strains = {name: own[name] for name in earlier.strains}
        pieces.append(own.assign(**carried_on(earlier, strains)))
    return pd.concat(pieces)


def _trace_leaks_back(record: Record, stages: list[StageData]) -> None:
    """A small leak shows only after a while, and has by then spoiled the stages since it began."""
    for alarm in record.events_of("alarm"):
        if alarm["cause"] not in _LEAKS or alarm["response"] != "stop":
            continue
        for stage in stages:
            if stage.end["time_s"] > alarm["from_s"] or stage.ended_by == alarm["cause"]:
                stage.leak = alarm["cause"]


def run_folders(folders: Sequence[Path]) -> list[Path]:
    """A folder of runs stands for them. A study's own files, as in STUDY/*, do not count."""
    found = []
    for folder in folders:
        try:
            within = [] if (folder / HEADER).exists() else sorted(folder.glob(f"[!.]*/{HEADER}"))
            is_stray = folder.is_file() and (folder.parent / STUDY).is_file()
        except OSError:
            within, is_stray = [], False
        found += [path.parent for path in within] or (
            [folder] if not is_stray or len(folders) == 1 else []
        )
    return found


def each_once(runs: Sequence[Path]) -> list[Path]:
    return list({run.resolve(): run for run in runs}.values())


def load_runs(folders: Sequence[Path]) -> list[Run]:
    problems, runs = Problems(), []
    for folder in run_folders(folders):
        with problems.gathering():
            runs.append(load_run(folder))
    problems.raise_any()
    return runs


def run_names(runs: Sequence[Run]) -> list[str]:
    """Each specimen's id; or else its folder's name, or its number, to tell them apart."""
    names = [str(run.specimen["id"]) for run in runs]
    for others in (
        [run.record.folder.resolve().name for run in runs],
        [f"{run.record.folder.resolve().name} ({n})" for n, run in enumerate(runs, 1)],
    ):
        counts = Counter(names)
        names = [
            n if n and counts[n] == 1 else other for n, other in zip(names, others, strict=True)
        ]
    return names


def _changes(record: Record) -> list[OrderEvent]:
    return [event for event in record.events_of("order") if event["order"] == "change"]


def _planned_stages(record: Record) -> list[dict[str, Any]]:
    changes = _changes(record)
    return list(changes[-1]["stages"] if changes else record.header["protocol"]["stages"])


def _unbroken_steps(record: Record) -> tuple[list[StepEvent], list[str]]:
    """Zeros and sizes carry from step to step, so nothing after a lost step can be trusted."""
    events = record.events_of("step")
    sound = next((i for i, event in enumerate(events) if event["step"] != i + 1), len(events))
    if (record.samples["step"] > sound).any():
        return events[:sound], [f"The start of step {sound + 1} is lost; later rows are left out."]
    return events[:sound], []


def _replay(
    record: Record, specimen: dict[str, Any], events: list[StepEvent]
) -> tuple[list[StageData], Columns]:
    """Take the controller's calculator through the recorded steps, a whole step at a time."""
    drainage = Drainage(specimen["drainage"])
    channels = [Channel.from_record(channel) for channel in amended(record, "channels")]
    calculator = make_calculator(channels, Corrections(**amended(record, "corrections")), specimen)
    counts = np.array([_trusted_counts(record, channel.name) for channel in channels])
    changes, settings_of_stages = _changes(record), _planned_stages(record)
    step_ends = {event["step"]: event for event in record.events_of("step end")}
    stages: dict[int, StageData] = {}
    pieces: list[Columns] = []
    rubs = _rubs(record)

    for event in events:
        number = event["step"]
        first, stop = np.searchsorted(record.samples["step"], [number, number + 1]).tolist()
        end: Mapping[str, Any] = step_ends.get(number, event)
        if end is event and stop > first:  # it has not ended, so its last row stands in
            sound = np.flatnonzero(np.isfinite(counts[:6, first:stop]).all(axis=0))
            last = counts[:, first + sound[-1]] if len(sound) else event["counts"]
            end = {"counts": last, "time_s": record.samples["time_s"][stop - 1]}
        opening, closing = (np.array(moment["counts"], dtype=float) for moment in (event, end))
        during, times = counts[:, first:stop], record.samples["time_s"][first:stop]
        if event["name"] == StepKind.CYCLE:
            skews = [channel.delay_s - channels[LOAD].delay_s for channel in channels]
            during = np.array(
                [on_one_time_base(times, *pair) for pair in zip(during, skews, strict=True)]
            )
        moments = np.concatenate([[event["time_s"]], times, [end["time_s"]]])
        readings = _readings(record, channels, np.column_stack([opening, during, closing]), moments)

        basis = MeasurementBasis.from_record(event["footing"])
        before = calculator.state(readings[:, 0].tolist())
        calculator.begin_step(readings[:, 0].tolist(), basis)
        if basis.new_stage:
            stage_start = readings[:, 0]
            settings = settings_of_stages[event["stage"] - 1]
            stage = stages[event["stage"]] = StageData(event["stage"], settings)
        columns = measured_columns(calculator, channels, readings, stage_start, drainage)
        if basis.drained and basis.docked and not rubs:
            contact_n = ram_contact.contact_load(list(stages.values())[:-1])
            gaps = ram_contact.small_gaps_mm(event["name"], columns, contact_n)
            if gaps.any():
                at_the_cap = readings.copy()
                at_the_cap[DISPLACEMENT] += gaps
                columns = measured_columns(calculator, channels, at_the_cap, stage_start, drainage)
                columns["displacement_mm"] = readings[DISPLACEMENT]
        if event["name"] == StepKind.DRAIN:
            columns = follow_drainage(columns, before.radial_stress)
        columns |= since_the_start(columns, specimen)
        pieces.append({name: values[1:-1] for name, values in columns.items()})
        points = _point(columns, 0, event), _point(columns, -1, end)
        rows = range(first, stop)
        lost = max(end.get("rows", 0) - event["rows"] - len(rows), 0)
        stage.steps.append(
            StepData(event["name"], basis.drained, *points, rows, end.get("ended_by"), lost)
        )

    last_s = max((stage.end["time_s"] for stage in stages.values()), default=0.0)
    for ended in record.events_of("stage end"):
        if ended["stage"] in stages and ended["time_s"] <= last_s:
            stage = stages[ended["stage"]]
            if stage.whole and ended["closing"]:
                continue  # in format 1: the next stage's plan failed, before it gave any step
            stage.ended_by, stage.whole = ended["ended_by"], ended["whole"]
    for change in changes:  # releasing a specimen does not alter why its test had stopped
        cause = change.get("finishes", [None, None])[1]
        skipped = [e for e in record.events_of("stage end") if e["time_s"] == change["time_s"]]
        if cause not in (None, "operator") and skipped and skipped[0]["stage"] in stages:
            stages[skipped[0]["stage"]].ended_by = cause
    names = pieces[0] if pieces else {}
    return list(stages.values()), {n: np.concatenate([piece[n] for piece in pieces]) for n in names}


def _trusted_counts(record: Record, channel: str) -> Array:
    """Without those between a transducer's failure and the stop that it caused."""
    counts, times = record.samples[COUNT_PREFIX + channel].copy(), record.samples["time_s"]
    for alarm in record.events_of("alarm"):
        if alarm["channel"] == channel and alarm["response"] == "stop":
            ends = (e["time_s"] for e in record.events_of("earlier end") if e["n"] > alarm["n"])
            counts[(times >= alarm["from_s"]) & (times <= next(ends, np.inf))] = np.nan
    return counts


def _readings(record: Record, channels: list[Channel], counts: Array, times: Array) -> Array:
    """With each volume unbroken, and a typed gauge's travel from one reading to the next."""
    raw, names = np.array(converter(channels)(list(counts))), [c.name for c in channels]
    readings, continuations = raw.copy(), dict[int, Continuation]()
    for event in record.events_of("rebase"):
        at, later = names.index(event["channel"]), times >= event["time_s"]
        continuations[at] = continuations.get(at, Continuation()).after(channels[at], event)
        readings[at, later] = continuations[at].of(raw[at, later])
    if typed := record.events_of("dial"):
        readings[DISPLACEMENT] -= _errors_of_reckoning(typed, channels[DISPLACEMENT], counts, times)
    return readings


def _errors_of_reckoning(
    typed: list[DialEvent], dial: Channel, counts: Array, times: Array
) -> Array:
    """What each reading showed, spread back over the travel since the one before."""
    errors = np.zeros(len(times))
    for earlier, later in pairwise(typed):
        within = (times >= earlier["time_s"]) & (times < later["time_s"])
        if reckoned := later["reckoned"] - earlier["count"]:
            shares = (counts[DISPLACEMENT, within] - earlier["count"]) / reckoned
            errors[within] = shares * dial.change(later["count"], later["reckoned"])
    return errors


def _point(columns: Columns, index: int, moment: Mapping[str, Any]) -> Point:
    point = {name: float(values[index]) for name, values in columns.items()}
    return point | {"time_s": float(moment["time_s"])}


def since_the_start(columns: Columns, specimen: dict[str, Any]) -> Columns:
    volume = phase_relations.first_volume(specimen)
    added = {
        "total_axial_strain": 1 - columns["height_mm"] / specimen["height"],
        "total_volumetric_strain": 1 - columns["volume_mm3"] / volume,
    }
    return added | phase_relations.phase_columns(
        specimen, columns["volume_mm3"], columns["water_out_mm3"]
    )

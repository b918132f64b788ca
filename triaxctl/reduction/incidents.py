"""Alarms, pauses and orders: what they mean for the results, and how they are told."""

import enum
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Any, NamedTuple

from triaxctl.quantities.duration_format import format_duration
from triaxctl.records.events import AlarmEvent, Event
from triaxctl.records.layout import NO_DRAINAGE, NOT_STARTED, Ended, StepKind
from triaxctl.reduction.run import Run
from triaxctl.reduction.stage_data import LOADING, StageData

# These may have been falsifying the readings for a while before they were noticed.
_SPOILING = (
    *("membrane-leak", "valve-left-open", "air-supply-lost", "no-effect", "volume-reversed"),
    *("load-cell-dead", "lvdt-stuck", "sensor-stuck", "implausible-reading", "runaway"),
    "a fault",  # all that an export tells of one
)
_SLIGHT = (
    *("link-lost", "bad-reading", "clock"),
    *("frame-left-running", "gauge-at-its-end", "load-high"),
)
_PAUSES = {
    "outage": "The controller was not running",
    "refill": "The test waited for a pump to be refilled",
    "hold": "The test was on hold",
    "device-restarted": "The test waited for a device that had restarted",
    NO_DRAINAGE: "The specimen could not drain",
    NOT_STARTED: "The test waited for its frame to be started",
}
_DOUBTS = {
    "link-lost": "The link to a device was lost",
    "bad-reading": "A reading was missing",
    "implausible-reading": "A reading was in doubt",
}
_LEAK_VERDICTS = {
    "tight": "found no leak in",
    "leak": "found a leak in",
    "blind": "had no stress to show a leak with, in",
    "cut short": "was cut short after",
}
_UNTESTED = {
    "cut short": "The closing leak test was cut short.",
    "blind": "The specimen ended with no effective stress, so a leak would not have shown.",
}
_MOST_LOST_SHARE, _MOST_LISTED = 0.05, 5
_BRIEF_IN_LOADING_S, _BRIEF_S = 300.0, 3600.0
_MOTOR_RUNNING = "MAY STILL BE RUNNING"
_NO_DISK = "The disk could not be written"
UNTIMED = "the test was interrupted for an unknown time"


class _Effect(enum.IntEnum):
    """On the specimen and its results, from the least to the greatest."""

    TRIVIAL = enum.auto()
    SLIGHT = enum.auto()
    PREPARATION = enum.auto()
    LOADING = enum.auto()
    HARM = enum.auto()  # to the specimen, or to the readings


class _Incident(NamedTuple):
    """A trivial one's text has no time in it, so that like ones can be counted."""

    effect: _Effect
    text: str
    duration_s: float = 0.0


def fault_in(stage: StageData) -> str:
    """The cause of a fault that may have falsified its readings; or else nothing."""
    for piece in stage.pieces or [stage]:
        if piece.leak or piece.ended_by in _SPOILING:
            return piece.leak or piece.ended_by
    return ""


def why_spoiled(stage: StageData) -> str:
    if fault := fault_in(stage):
        spoiled = "spoiled" if stage.ended_by == fault else "may have spoiled"
        return f"a fault ({fault}) {spoiled} the stage".replace(" (a fault)", "")
    lost = sum(step.lost_rows for step in stage.steps)
    logged = lost + sum(len(step.rows) for step in stage.steps)
    if lost > _MOST_LOST_SHARE * logged:
        return f"{lost} of the stage's {logged} rows are lost"
    return ""


def warnings(run: Run) -> tuple[list[str], list[str]]:
    """Those that may bear on the results, the gravest first; and those that do not."""
    incidents = [*_of_alarms(run), *_of_pauses(run), *_of_orders(run)]
    incidents.sort(key=lambda incident: (incident.effect, incident.duration_s), reverse=True)
    trivial = [incident for incident in incidents if incident.effect is _Effect.TRIVIAL]
    others = incidents[: len(incidents) - len(trivial)]
    listed = others[:_MOST_LISTED]
    grave = [incident.text for incident in listed if incident.effect > _Effect.SLIGHT]
    slight = [incident.text for incident in listed[len(grave) :]]
    if len(others) > len(listed):
        slight.append(f"The report lists {len(others) - len(listed)} more incidents.")
    if trivial:
        slight.append(_gathered(trivial))
    return grave + _of_the_record(run), slight


def _gathered(trivial: list[_Incident]) -> str:
    durations = defaultdict(list)
    for incident in trivial:
        durations[incident.text].append(incident.duration_s)
    parts = []
    for text, each in durations.items():
        times = f" {len(each)} times" if len(each) > 1 else ""
        length = (
            f" for {format_duration(sum(each))}{' in all' if times else ''}" if sum(each) else ""
        )
        parts.append(f"{text[0].lower()}{text[1:]}{times}{length}")
    return f"Minor incidents, which the report lists: {'; '.join(parts)}."


def _of_alarms(run: Run) -> Iterator[_Incident]:
    """One for each cause. An alarm that only made the drives wait is told by that pause."""
    ends = [event["reason"] for event in run.record.events_of("end")]
    alike = defaultdict(list)
    for alarm in run.record.events_of("alarm"):
        is_a_pause = alarm["response"] == "hold" and alarm["cause"] in _DOUBTS
        is_a_pause = is_a_pause and _MOTOR_RUNNING not in alarm["reason"]
        if alarm["reason"] not in ends and not is_a_pause:
            alike[alarm["cause"], alarm["response"]].append(alarm)
    for (cause, response), alarms in alike.items():
        if cause == "no-ctl":
            yield _Incident(_Effect.TRIVIAL, "The test could not take orders")
        elif cause.startswith("disk-"):  # any rows that it cost are among the record's losses
            yield from (_Incident(_Effect.TRIVIAL, _NO_DISK) for _ in alarms)
        else:
            worst = max(alarms, key=_alarm_effect)
            effect, text = _alarm_effect(worst), for_the_client(cause, worst["reason"])
            again = f" This happened {len(alarms)} times." if len(alarms) > 1 else ""
            when = format_duration(worst["time_s"])
            yield _Incident(effect, f"At {when}: {text} ({cause}: {response}){again}")


def _alarm_effect(alarm: AlarmEvent) -> _Effect:
    cause = alarm["cause"]
    is_slight = cause.startswith("pump-") or cause in _SLIGHT
    return _Effect.SLIGHT if is_slight and _MOTOR_RUNNING not in alarm["reason"] else _Effect.HARM


def for_the_client(cause: str | None, reason: str) -> str:
    """The reason for an alarm or a stop, less ports, addresses and paths. The diary keeps those."""
    if _MOTOR_RUNNING in reason:
        return f"{_DOUBTS['link-lost']}, and a motor could not be told to stop."
    if cause == "device-restarted":
        return "A device restarted, so the pressures that it sets may have fallen for a moment."
    if cause == "link-lost":
        return f"{_DOUBTS[cause]}."
    return f"{_NO_DISK}." if cause and cause.startswith("disk-") else reason


def _of_pauses(run: Run) -> Iterator[_Incident]:
    for pause in run.record.events_of("pause"):
        why, is_timed = pause["why"], pause.get("is_timed", True)
        duration_s = pause["time_s"] - pause["from_s"] if is_timed else math.inf
        what = _PAUSES.get(why) or _DOUBTS.get(why) or f"The drives waited ({why})"
        name, is_loading = _stage_at(run, pause["from_s"])
        is_brief = duration_s < (_BRIEF_IN_LOADING_S if is_loading else _BRIEF_S)
        if why == NOT_STARTED or (why in ("hold", "refill") and (is_brief or not is_loading)):
            continue  # these are routine, and the specimen keeps its stresses
        if is_brief:
            yield _Incident(_Effect.TRIVIAL, what, duration_s)
            continue
        when = format_duration(pause["from_s"])
        text = f'At {when}: {what} for {_length(pause)}, in stage "{name}".'
        if is_loading:
            text += " The loading stopped meanwhile, so the soil may have relaxed or crept."
        yield _Incident(_Effect.LOADING if is_loading else _Effect.PREPARATION, text, duration_s)


def _length(pause: Mapping[str, Any]) -> str:
    if not pause.get("is_timed", True):
        return "an unknown time"
    return format_duration(pause["time_s"] - pause["from_s"])


def _stage_at(run: Run, time_s: float) -> tuple[str, bool]:
    """Its name, and whether the specimen was then being sheared or cycled."""
    name, is_loading = "", False
    for stage in run.stages:
        for step in stage.steps:
            if step.start["time_s"] <= time_s or not name:
                name, is_loading = stage.name, step.name in (*LOADING, StepKind.UNLOAD)
    return name, is_loading


def _of_orders(run: Run) -> Iterator[_Incident]:
    orders = run.record.events_of("order")
    if jogs := [order for order in orders if order["order"] == "jog" and order["docked"]]:
        moves = [
            f"{jog['text']} at {format_duration(jog['time_s'])}" for jog in jogs[:_MOST_LISTED]
        ]
        if len(jogs) > _MOST_LISTED:
            moves.append(f"{len(jogs) - _MOST_LISTED} more")
        yield _Incident(_Effect.HARM, f"The specimen was jogged by hand: {'; '.join(moves)}.")
    for test in run.record.events_of("leak test")[-1:]:
        if test["verdict"] in _UNTESTED:
            yield _Incident(_Effect.SLIGHT, _UNTESTED[test["verdict"]])
    for stage, following in pairwise(run.stages):
        was_skipped = stage.ended_by == Ended.SKIPPED and not following.traits.releases
        if was_skipped and stage.traits.must_run_to_its_end:
            text = f'Stage "{stage.name}" was skipped before its end, and the test went on.'
            yield _Incident(_Effect.HARM, text)


def _of_the_record(run: Run) -> list[str]:
    found, table = [], run.table
    if len(table) > 200:
        # Where the ram was off the cap, q is left out although its load was read.
        unread = table["q_kpa"].isna()
        readings = ["load_n", "displacement_mm", "volume_mm3", "membrane_kpa"]
        if all(name in table for name in readings):
            unread &= table[readings[:3]].isna().any(axis=1)
        if unread.mean() > _MOST_LOST_SHARE:
            found.append(f"{unread.mean():.0%} of the rows lack a reading, and were left out.")
    amendments = run.record.events_of("amendment")
    if corrected := [name for amendment in amendments for name in amendment["corrected"]]:
        found.append(
            f"Corrected after the test: {'; '.join(dict.fromkeys(corrected))}. The test was "
            "controlled with the first values, which its record keeps."
        )
    return found


def diary(run: Run) -> list[tuple[float, str]]:
    return [(event["time_s"], text) for event in run.record.events if (text := told(event))]


def told(event: Event) -> str:
    """A sentence, or nothing for an event that is only routine."""
    kind = event["event"]
    if kind == "alarm":
        return f"{event['reason']} ({event['cause']}: {event['response']})"
    if kind == "pause":
        what = _PAUSES.get(event["why"], f"The drives waited ({event['why']})")
        return f"{what} for {_length(event)}."
    if kind == "order" and event.get("finishes"):
        return f"Release ({event['who']}, {event['at']})"
    if kind == "order":
        text = f": {event['text']}" if event.get("text") else ""
        return f"{event['order'].capitalize()}{text} ({event['who']}, {event['at']})"
    if kind == "rebase" and event.get("reverses"):
        return "The volume gauge was reversed."
    if kind == "jog end":
        short = f" It stopped short: {event['short']}" if event["short"] else ""
        return f"The jog moved {event['axis']} by {event['moved']}.{short}"
    if kind == "leak test":
        verdict, took = _LEAK_VERDICTS[event["verdict"]], format_duration(event["seconds"])
        return f"The closing leak test {verdict} {took}."
    if kind == "resumed":
        return f"Resumed ({event['who']}, {event['at']})"
    return f"Ended: {event['reason'] or event['status']}" if kind == "earlier end" else ""

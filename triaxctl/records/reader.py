"""Reading a run folder: finished, still growing, or damaged."""

import json
import math
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, NamedTuple, overload

import numpy as np
from filelock import FileLock

from triaxctl.inputs.errors import InputError, Problem
from triaxctl.quantities.types import Array
from triaxctl.records import atomic_writes, sample_blocks, spare_folders
from triaxctl.records.events import (
    AlarmEvent,
    DialEvent,
    EndEvent,
    Event,
    LeakTestEvent,
    OrderEvent,
    PauseEvent,
    PluginChangedEvent,
    RebaseEvent,
    RigConditionEvent,
    StageEndEvent,
    StepEndEvent,
    StepEvent,
    from_line,
)
from triaxctl.records.imported_run import read_table
from triaxctl.records.layout import (
    CHECKPOINT,
    CONTROL,
    EVENTS,
    FORMAT_VERSION,
    HEADER,
    LOCK,
    SAMPLES,
)


@dataclass(frozen=True)
class Record:
    folder: Path
    header: dict[str, Any]
    events: list[Event]  # an end that was resumed from is called "earlier end", and so on
    samples: dict[str, Array]
    losses: list[str]  # what could not be read
    checkpoint: dict[str, Any] = field(default_factory=dict)
    # What is in the checkpoint or a spare folder alone. It is among the events and samples too.
    unwritten: tuple[list[Event], list[list[float]]] = field(default_factory=lambda: ([], []))
    spares: list[Path] = field(default_factory=list)  # that hold some of it

    @overload
    def events_of(self, kind: Literal["step"]) -> list[StepEvent]: ...
    @overload
    def events_of(self, kind: Literal["step end"]) -> list[StepEndEvent]: ...
    @overload
    def events_of(self, kind: Literal["stage end"]) -> list[StageEndEvent]: ...
    @overload
    def events_of(self, kind: Literal["alarm"]) -> list[AlarmEvent]: ...
    @overload
    def events_of(self, kind: Literal["pause"]) -> list[PauseEvent]: ...
    @overload
    def events_of(self, kind: Literal["rebase"]) -> list[RebaseEvent]: ...
    @overload
    def events_of(self, kind: Literal["dial"]) -> list[DialEvent]: ...
    @overload
    def events_of(self, kind: Literal["order"]) -> list[OrderEvent]: ...
    @overload
    def events_of(self, kind: Literal["leak test"]) -> list[LeakTestEvent]: ...
    @overload
    def events_of(self, kind: Literal["end", "earlier end"]) -> list[EndEvent]: ...
    @overload
    def events_of(self, kind: Literal["rig condition"]) -> list[RigConditionEvent]: ...
    @overload
    def events_of(self, kind: Literal["plugin changed"]) -> list[PluginChangedEvent]: ...
    @overload
    def events_of(self, kind: Literal["amendment"]) -> list[Event]: ...
    def events_of(self, kind: str) -> list[Any]:
        return [event for event in self.events if event["event"] == kind]


class _Journal(NamedTuple):
    """Data that may not have reached the run's growing files."""

    checkpoint: dict[str, Any]
    events: dict[tuple[float, int], Event]
    rows: Array


def read_record(folder: Path) -> Record:
    """What a spare folder holds is first put back, if the disk allows and no test is running."""
    record = _read(folder)
    if record.spares:
        with suppress(OSError), FileLock(folder / LOCK, timeout=0, mode=0o644):
            _bring_back(_read(folder))
        return _read(folder)
    return record


def _bring_back(record: Record) -> None:
    folder = record.folder
    if not record.spares:
        return
    additions = atomic_writes.encoded(*record.unwritten)
    if record.checkpoint:
        atomic_writes.replace_checkpoint(folder, record.checkpoint, additions[SAMPLES])
    atomic_writes.append(folder, additions)
    for spare in spare_folders.find(record.header):
        is_anothers = spare.run_folder != folder.resolve() and _is_there(spare.run_folder / HEADER)
        if spare.path in record.spares and not is_anothers:
            spare_folders.remove(spare.path)
    if record.events_of("end"):
        spare_folders.remove_stop_marks(folder, record.header)


def _read(folder: Path) -> Record:
    losses: list[str] = []
    # Data move from a spare to the checkpoint to the samples, so they are read in that order.
    # Samples come before events, so that a growing record's events cover every row.
    spare_contents = _spare_contents(folder)
    journal_content = _content(folder / CHECKPOINT, [])
    content = _content(folder / SAMPLES, losses)
    lines = _content(folder / EVENTS, losses).split(b"\n")
    header = _read_header(folder, sample_blocks.first_note(content).get("header"), losses)
    width = len(header["columns"])
    table, notes, lost_bytes = sample_blocks.decode(content, width)
    table = _without_repeats(table)

    read = [from_line(line) for line in lines]
    written, copies = _by_number(filter(None, read)), _by_number(notes)
    own = _journal(journal_content, width)
    spared = _spares_that_fit(folder, spare_contents, width, written | copies | own.events)
    journal = _joined([own, *(journal for _, journal in spared)])
    checkpoint, journalled = journal.checkpoint, journal.events

    damaged = [n for n, line in enumerate(lines, 1) if line.strip() and not read[n - 1]]
    if lost_bytes:
        losses.append(f"{lost_bytes} bytes of {SAMPLES} are torn or damaged, and were left out.")
    if damaged or copies.keys() - written.keys() - journalled.keys():
        where = f"at line {damaged[0]}" if damaged else "short"
        losses.append(f"{EVENTS} is cut or damaged {where}; the copies in {SAMPLES} were used.")

    merged = written | copies | journalled
    events = _standing([merged[number] for number in sorted(merged)])
    ended = any(event["event"] == "end" for event in events)
    later = _later_rows(table, journal.rows, None if ended else checkpoint.get("row"))
    missing_rows = checkpoint.get("rows", 0) - len(table) - len(later)
    if missing_rows > 2 * sample_blocks.MOST_ROWS and not spared:
        later = later[:0]  # they would stand beyond a hole
    # A simulation goes on as if it had never stopped, so the row of its checkpoint is not kept.
    is_seamless = "soil" in (header.get("simulation") or {})
    due = _later_rows(table, journal.rows, None)[: len(later)] if is_seamless else later
    table = np.vstack([table, later]) if len(later) else table
    # A running test's latest events may be ahead of the rows that were read before them.
    vouching = events if not (folder / CONTROL).exists() else copies.values()
    logged = max(event.get("rows", 0) for event in (checkpoint, *vouching))
    if len(table) < logged:
        losses.append(f"Only {len(table)} of the {logged} rows that were logged can be read.")
    unwritten = [journalled[n] for n in sorted(journalled) if n not in written or n not in copies]
    samples = dict(zip(header["columns"], table.T, strict=True))
    samples = read_table(folder) if "imported" in header else samples
    return Record(
        *(folder, header, events, samples, losses, checkpoint),
        unwritten=(unwritten, due.tolist()),
        spares=[spare.path for spare, _ in spared],
    )


def read_header(folder: Path) -> dict[str, Any]:
    """Quickly, while it is sound."""
    with suppress(InputError):
        return _read_header(folder, None, [])
    return read_record(folder).header


def _spare_contents(folder: Path) -> list[tuple[spare_folders.Spare, bytes]]:
    if not spare_folders.are_any():
        return []
    header = _read_header(folder, _header_copy(folder), [])
    return [
        (spare, _content(spare.path / CHECKPOINT, []) + _content(spare.path / SAMPLES, []))
        for spare in spare_folders.find(header)
    ]


def _header_copy(folder: Path) -> dict[str, Any] | None:
    return sample_blocks.first_note(_content(folder / SAMPLES, [])).get("header")


def _spares_that_fit(
    folder: Path,
    contents: list[tuple[spare_folders.Spare, bytes]],
    width: int,
    known: dict[tuple[float, int], Event],
) -> list[tuple[spare_folders.Spare, _Journal]]:
    """A copy of the run takes a spare only if that carries on from the copy's own events."""
    found = [(spare, _journal(content, width)) for spare, content in contents]
    fitting = []
    for spare, journal in sorted(found, key=lambda pair: _serial(pair[1])):
        before = _by_number([spare.follows] if spare.follows else [])
        carries_on = before.keys() <= known.keys() and all(
            known[number]["time_s"] == event["time_s"]
            for number, event in (before | journal.events).items()
            if number in known
        )
        if carries_on or spare.run_folder == folder.resolve():
            fitting.append((spare, journal))
            known = known | journal.events
    return fitting


def _journal(content: bytes, width: int) -> _Journal:
    rows, notes, _ = sample_blocks.decode(content, width)
    return _Journal(notes[0].get("checkpoint", {}) if notes else {}, _by_number(notes), rows)


def _serial(journal: _Journal) -> int:
    return int(journal.checkpoint.get("serial", 0))


def _joined(journals: list[_Journal]) -> _Journal:
    events = {number: event for journal in journals for number, event in journal.events.items()}
    rows = np.vstack([journal.rows for journal in journals])
    in_order = rows[np.argsort(rows[:, 0], kind="stable")]
    return _Journal(max(journals, key=_serial).checkpoint, events, _without_repeats(in_order))


def _without_repeats(table: Array) -> Array:
    """A write that seemed to fail, and was made again, may have reached the disk both times."""
    if not table.size or (np.diff(table[:, 0]) > 0).all():
        return table
    _, firsts = np.unique(np.ascontiguousarray(table).view("<u8"), axis=0, return_index=True)
    return table[np.sort(firsts)]


def _by_number(notes: Any) -> dict[tuple[float, int], Event]:
    """Amendments have a count of their own, since they may be made while the test runs."""
    return {
        (note.get("n", math.inf), note.get("amendment", 0)): note
        for note in notes
        if "event" in note
    }


def _standing(events: list[Event]) -> list[Event]:
    resumed = max((at for at, e in enumerate(events) if e["event"] == "resumed"), default=0)
    return [
        event | {"event": f"earlier {event['event']}"}
        if at < resumed and event.get("closing")
        else event
        for at, event in enumerate(events)
    ]


def _later_rows(table: Array, journalled: Array, latest: list[float] | None) -> Array:
    """A row's first number is its time."""
    later = journalled[journalled[:, 0] > table[:, 0].max(initial=-math.inf)]
    last_s = max(table[:, 0].max(initial=-math.inf), later[:, 0].max(initial=-math.inf))
    fits = latest and len(latest) == table.shape[1] and latest[0] > last_s
    return np.vstack([later, latest]) if latest and fits else later


def _content(path: Path, losses: list[str]) -> bytes:
    try:
        return atomic_writes.read(path)
    except OSError as error:
        losses.append(f"{path.name} cannot be read: {error.strerror}.")
        return b""


def _read_header(folder: Path, copy: dict[str, Any] | None, losses: list[str]) -> dict[str, Any]:
    path, typed = folder / HEADER, None
    with suppress(OSError, ValueError, RecursionError):
        typed = json.loads(path.read_bytes())
    header = copy or typed
    if copy and json.dumps(typed) != json.dumps(copy):
        losses.append(f"{HEADER} is damaged or was edited; its copy in {SAMPLES} was used.")
    if not (isinstance(header, dict) and isinstance(header.get("format_version"), int)):
        message, fix = "This is damaged, or is not a run's header.", "Restore it from a copy."
        if header is None and not _is_there(path):
            message, fix = (
                f"This is not a run: it has no {HEADER}.",
                "Name a folder that `run` or `import` made.",
            )
            path = folder
        raise InputError(Problem(str(path), "", None, message, fix))
    if (version := header["format_version"]) > FORMAT_VERSION:
        message, fix = "A later triaxctl wrote this run.", "Upgrade triaxctl to open it."
        raise InputError(Problem(str(path), "key format_version", version, message, fix))
    return header


def _is_there(path: Path) -> bool:
    try:
        return path.exists()
    except OSError:
        return False

"""Reading a run folder, finished or still growing."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from triaxctl.inputs.errors import InputError, Problem
from triaxctl.quantities.drainage import Array
from triaxctl.records import blocks
from triaxctl.records.layout import EVENTS, FORMAT_VERSION, HEADER, SAMPLES
from triaxctl.records.writer import Event


@dataclass(frozen=True)
class Record:
    folder: Path
    header: dict[str, Any]
    events: list[Event]
    samples: dict[str, Array]
    losses: list[str]  # what could not be read

    def events_of(self, kind: str) -> list[Event]:
        return [event for event in self.events if event["event"] == kind]


def read_record(folder: Path) -> Record:
    header = _read_header(folder)
    losses: list[str] = []
    # Samples first: in a growing record, the events then cover every row.
    table, lost_bytes = blocks.decode(_content(folder / SAMPLES, losses), len(header["columns"]))
    if lost_bytes:
        losses.append(f"{lost_bytes} bytes of {SAMPLES} are torn or damaged, and were left out.")
    events = []
    for number, line in enumerate(_content(folder / EVENTS, losses).split(b"\n"), start=1):
        try:
            event = json.loads(line)
        except ValueError:
            event = None
        if isinstance(event, dict) and "event" in event:
            events.append(event)
        elif line.strip():
            losses.append(f"Line {number} of {EVENTS} is torn or damaged, and was left out.")
    written = max((event.get("rows", 0) for event in events), default=0)
    if len(table) < written:
        losses.append(f"Only {len(table)} of the {written} rows that were logged can be read.")
    return Record(
        folder, header, events, dict(zip(header["columns"], table.T, strict=True)), losses
    )


def _content(path: Path, losses: list[str]) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        losses.append(f"{path.name} cannot be read: {error.strerror}.")
        return b""


def _read_header(folder: Path) -> dict[str, Any]:
    path = folder / HEADER
    try:
        header: dict[str, Any] = json.loads(path.read_bytes())
        version = int(header["format_version"])
    except OSError:
        message, fix = f"This is not a run: it has no {HEADER}.", "Name a folder that `run` made."
        raise InputError(Problem(str(folder), "", None, message, fix)) from None
    except (ValueError, KeyError, TypeError):
        message, fix = "This is damaged, or is not a run's header.", "Restore it from a copy."
        raise InputError(Problem(str(path), "", None, message, fix)) from None
    if version > FORMAT_VERSION:
        message, fix = "A later triaxctl wrote this run.", "Upgrade triaxctl to open it."
        raise InputError(Problem(str(path), "key format_version", version, message, fix))
    return header

"""Writing a run folder. Files only grow, and the disk is never waited for in a tick."""

import json
import os
import threading
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Protocol

from triaxctl.inputs.errors import InputError, Problem
from triaxctl.records import blocks
from triaxctl.records.layout import EVENTS, FORMAT_VERSION, HEADER, PROTOCOL, SAMPLES

Event = dict[str, Any]

_SYNC_EVERY_S = 0.5
_MOST_BACKLOG_BYTES = 64_000_000


class Log(Protocol):
    """Where the controller sends its rows and events."""

    @property
    def trouble(self) -> str | None:
        """Why nothing more can be kept, once that is so."""

    def sample(self, row: list[float]) -> None: ...

    def event(self, event: Event) -> None: ...


class RecordLost(Exception):
    """The test is over and the rig is safe, but the end of its record could not be written."""


def check_is_free(folder: Path) -> None:
    try:
        if not folder.exists() or (folder.is_dir() and not any(folder.iterdir())):
            return
        message = (
            "This already holds a run." if (folder / HEADER).exists() else "This is not empty."
        )
    except OSError as error:
        message = f"This cannot be used: {error.strerror}."
    raise InputError(Problem(str(folder), "--out", None, message, "Name a new folder."))


def now() -> str:
    return datetime.now(UTC).astimezone().isoformat(timespec="seconds")


def append_event(folder: Path, event: Event) -> None:
    _append(folder / EVENTS, _lines([event]))


class RunWriter:
    """A Log that a thread puts on disk twice a second.

    While the disk is slow, full or locked, data wait in memory and the test goes on; `trouble`
    is set when too much is waiting. `extra` gives further columns for each row.
    """

    def __init__(
        self,
        folder: Path,
        header: Mapping[str, Any],
        protocol_text: str,
        extra: Callable[[], list[float]] = list,
    ) -> None:
        self.trouble: str | None = None
        self._folder, self._extra = folder, extra
        self._rows: deque[list[float]] = deque()
        self._events: deque[Event] = deque()
        self._backlog = {EVENTS: bytearray(), SAMPLES: bytearray()}
        self._closing = threading.Event()
        check_is_free(folder)
        versioned = {"format_version": FORMAT_VERSION, "started": now(), **header}
        try:
            folder.mkdir(parents=True, exist_ok=True)
            # Mode "x" lets only one of two runs that race for a folder have it.
            _append(folder / HEADER, json.dumps(versioned, indent=1, default=str).encode(), "xb")
            _append(folder / PROTOCOL, protocol_text.encode())
            for name in self._backlog:
                _append(folder / name, b"")
        except OSError as error:
            message = f"The run folder cannot be made: {error.strerror}."
            raise InputError(
                Problem(str(folder), "--out", None, message, "Name another.")
            ) from None
        self._thread = threading.Thread(target=self._keep_writing, daemon=True)
        self._thread.start()

    def sample(self, row: list[float]) -> None:
        self._rows.append(row + self._extra())

    def event(self, event: Event) -> None:
        self._events.append(event)

    def close(self) -> None:
        self._closing.set()
        self._thread.join()
        error = self._write()
        if error:
            raise RecordLost(f"The end of the record in {self._folder} was not written: {error}.")

    def _keep_writing(self) -> None:
        while not self._closing.wait(_SYNC_EVERY_S):
            error = self._write()
            if error and sum(map(len, self._backlog.values())) > _MOST_BACKLOG_BYTES:
                self.trouble = f"The record cannot be written: {error}."

    def _write(self) -> str | None:
        # Rows are taken first and written last, so that no row is on disk before its step's event.
        rows = [self._rows.popleft() for _ in range(len(self._rows))]
        events = [self._events.popleft() for _ in range(len(self._events))]
        self._backlog[EVENTS] += _lines(events)
        self._backlog[SAMPLES] += blocks.encode(rows)
        try:
            for name, backlog in self._backlog.items():
                if backlog:
                    with (self._folder / name).open("ab", buffering=0) as file:
                        while backlog:
                            del backlog[: file.write(bytes(backlog))]
                        os.fsync(file.fileno())
        except OSError as error:
            return error.strerror or str(error)
        return None


def _lines(events: Sequence[Event]) -> bytes:
    """Each event starts a line, so that one added after a torn tail is still whole."""
    return "".join("\n" + json.dumps(event) for event in events).encode()


def _append(path: Path, content: bytes, mode: str = "ab") -> None:
    with path.open(mode) as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())

"""The events of a record: the fields of each kind, and their lines of JSON with a checksum."""

import json
import zlib
from collections.abc import Iterable
from datetime import UTC, datetime
from typing import Any, Literal, NotRequired, TypedDict

Event = dict[str, Any]  # of any kind. `Record.events_of` gives those of one kind their own type

_CHECKSUM = b', "crc": '


class _Stamp(TypedDict, total=False):
    """These are added as the event is written."""

    time_s: float
    rows: int  # logged before it
    n: int  # from 1


class StepLink(TypedDict):
    """What a replay needs, to come to a step from the one before."""

    ended_by: str
    ends_stage: bool
    again: bool
    coupled: bool
    drained: bool


class StepEvent(_Stamp):
    event: Literal["step"]
    step: int
    stage: int
    name: str
    footing: dict[str, Any]  # a MeasurementBasis
    counts: list[float | None]
    prompt: str | None
    ramps: list[dict[str, Any]]
    after: StepLink
    learned: dict[str, float | None]


class StepEndEvent(_Stamp):
    event: Literal["step end"]
    step: int
    ended_by: str
    counts: list[float | None]
    closing: bool  # then it stands only until the test is resumed


class StageEndEvent(_Stamp):
    event: Literal["stage end"]
    stage: int
    ended_by: str
    ends_repeats: NotRequired[list[str]]  # the keys of those whose conditions it met
    whole: bool
    closing: bool


class AlarmEvent(_Stamp):
    event: Literal["alarm"]
    response: str
    cause: str
    reason: str
    stage: int
    channel: str  # whose readings are false
    from_s: float  # when the fault may have begun


class PauseEvent(_Stamp):
    """It is written as the pause ends."""

    event: Literal["pause"]
    why: str
    from_s: float
    is_timed: NotRequired[bool]


class RebaseEvent(_Stamp):
    """A channel's count changed, and none of that was the specimen's water."""

    event: Literal["rebase"]
    channel: str
    before: float
    after: float
    reverses: NotRequired[bool]  # from here on, it counts the other way


class AskedEvent(_Stamp):
    """A person is asked to do something."""

    event: Literal["asked"]
    text: str
    takes: str  # "answer", "readings" or "length"


class DialEvent(_Stamp):
    """A reading of the travel that was typed in."""

    event: Literal["dial"]
    count: float
    reckoned: float  # from the frame's speed, since the reading before


class OrderEvent(_Stamp):
    """An operator's command."""

    event: Literal["order"]
    order: str
    who: str
    at: str
    text: str
    # Of a jog:
    axis: NotRequired[str]
    by: NotRequired[float]
    docked: NotRequired[bool]
    # Of a change:
    settings: NotRequired[dict[str, Any]]
    added: NotRequired[list[Any]]
    stages: NotRequired[list[dict[str, Any]]]
    finishes: NotRequired[list[Any]]  # the status, cause and reason


class JogEndEvent(_Stamp):
    event: Literal["jog end"]
    axis: str
    moved: str
    short: str  # why it stopped short


class LeakTestEvent(_Stamp):
    event: Literal["leak test"]
    verdict: str
    seconds: float
    drained_mm3: NotRequired[float]  # from a liquefied specimen, after the last row


class RigConditionEvent(_Stamp):
    """What has been measured of the rig so far."""

    event: Literal["rig condition"]
    found: dict[str, Any]  # a RigCondition


class DiskClearedEvent(_Stamp):
    event: Literal["disk cleared"]


class ResumedEvent(_Stamp):
    event: Literal["resumed"]
    who: str
    at: str


class PluginChangedEvent(_Stamp):
    """The test was resumed with other code for one of its plug-ins."""

    event: Literal["plugin changed"]
    plugin: dict[str, Any]


class EndEvent(_Stamp):
    """Once the test has been resumed, it is read as an "earlier end"."""

    event: Literal["end"]
    status: str
    cause: str | None
    reason: str
    ticks: int | None
    closing: bool


ControllerEvent = (
    StepEvent
    | StepEndEvent
    | StageEndEvent
    | AlarmEvent
    | PauseEvent
    | RebaseEvent
    | AskedEvent
    | DialEvent
    | OrderEvent
    | JogEndEvent
    | LeakTestEvent
    | RigConditionEvent
    | DiskClearedEvent
    | ResumedEvent
    | PluginChangedEvent
    | EndEvent
)


def now() -> str:
    return datetime.now(UTC).astimezone().isoformat(timespec="seconds")


def as_lines(events: Iterable[Event]) -> bytes:
    """Each event starts a line, so that one added after a torn tail is still whole."""
    starts = (json.dumps(event, default=str).encode()[:-1] for event in events)
    return b"".join(b"\n%b%b%d}" % (start, _CHECKSUM, zlib.crc32(start)) for start in starts)


def from_line(line: bytes) -> Event | None:
    start, _, checksum = line.strip().rpartition(_CHECKSUM)
    return json.loads(start + b"}") if start and checksum == b"%d}" % zlib.crc32(start) else None

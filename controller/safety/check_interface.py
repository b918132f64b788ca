"""What the checks are told, and what they say."""

import enum
import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from triaxctl.controller.set_points import ActuatorSetPoints
from triaxctl.quantities.specimen_state import SpecimenState
from triaxctl.records.layout import StepKind


class Response(enum.StrEnum):
    WARN = "warn"
    HOLD = "hold"  # the drives wait until it clears
    STOP = "stop"


@dataclass(frozen=True)
class Alarm:
    cause: str
    reason: str
    response: Response = Response.STOP
    channel: str = ""  # whose readings are false
    since_s: float = math.inf  # from when the fault may have been there, if before this tick
    request: str = ""  # that would mend it, on a rig with hand valves


def leak_alarm(seen: str, since_s: float) -> Alarm:
    reason = f"{seen} The membrane or an O-ring is leaking."
    return Alarm("membrane-leak", reason, since_s=max(since_s, 0.0))


@dataclass(frozen=True)
class StepExpectations:
    """What the present step lets the checks expect."""

    kind: StepKind = StepKind.WAIT
    drained: bool = False
    shut: bool = False  # no water should move
    docked: bool = False
    coupled: bool = False
    contact_n: float = -math.inf  # the least load, where the ram must stay on the cap
    follows_volume: bool = False  # as in K0, where a false volume moves the ram too
    ram_is_clear: bool = False
    ram_is_away: bool = False  # it has yet to be docked
    has_no_frame: bool = False  # so the load and the travel are not read
    slip_kpa: float = 0.0  # of q, that a sticking seal may hide
    after_cycles: bool = False  # until the end of the first step that drains
    may_slump: bool = False  # as liquefied sand drains: its load and volume can then leap
    stage_number: int = 0


class Observation(NamedTuple):
    """One look at the rig. `told` is how far each motor, by its role, has been told to go."""

    time_s: float
    readings: list[float]
    taken_s: list[float]
    state: SpecimenState
    set_points: ActuatorSetPoints
    told: dict[str, float]


class Check(Protocol):
    is_on: bool  # whether it has anything to look for in this step

    def begin(self, expected: StepExpectations, observed: Observation) -> None:
        """At each step, and after each pause."""

    def __call__(self, observed: Observation) -> Alarm | None: ...

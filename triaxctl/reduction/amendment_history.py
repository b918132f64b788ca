"""Who changed what after a test, and whether it stands approved."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from triaxctl.records.amendments import events_of_the_test
from triaxctl.records.events import Event
from triaxctl.records.reader import Record
from triaxctl.reduction.chosen_corrections import AS_TESTED, USUAL, table_text

# Each with how many of it make the unit that is stored.
_UNITS = {
    **dict.fromkeys(("height", "diameter", "inner_diameter", "d50"), ("mm", 1.0)),
    **dict.fromkeys(("membrane_thickness", "size_doubt"), ("mm", 1.0)),
    **dict.fromkeys(("mass", "final_mass", "dry_mass"), ("g", 1.0)),
    **dict.fromkeys(("membrane_modulus", "seating_stress"), ("kPa", 1.0)),
    **dict.fromkeys(("water_content", "final_water_content", "failure", "slip_from"), ("%", 100.0)),
    **dict.fromkeys(("side_drain_cover", "wrapping_doubt"), ("%", 100.0)),
    "depth": ("m", 0.001),
    "side_drain_load": ("kN/m", 1.0),
    "shear_plane_angle": ("deg", math.degrees(1)),
}
_AT_FIRST = {"in_envelope": True, "zero_cohesion": False, **AS_TESTED}
_IF_NONE = {"failure": USUAL, "root_time_line": USUAL}


@dataclass(frozen=True)
class Approval:
    revision: int
    by: list[str]  # empty in a draft
    on: str


def value_text(key: str, value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        unit, times = _UNITS.get(key, ("", 1.0))
        return f"{value * times:.6g} {unit}".strip()
    if isinstance(value, list):
        is_times = key == "root_time_line"
        return " to ".join(f"{s / 60:.4g} min" for s in value) if is_times else table_text(value)
    return str(value or _IF_NONE.get(key, ""))


def changes_of(record: Record) -> list[dict[str, Any]]:
    """In order. The header keeps the first values, so every old one is known."""
    specimen, settings, changes = _AT_FIRST | record.header["specimen"], dict[str, str](), []
    for event in record.events_of("amendment"):
        signed = {"at": event["at"], "by": event.get("by", ""), "reason": event.get("reason", "")}
        for key, value in event.get("specimen", {}).items():
            if key != "drainage_is_known":
                was, now = (value_text(key, one) for one in (specimen.get(key), value))
                changes.append(signed | {"key": key, "was": was, "now": now})
        specimen |= event.get("specimen", {})
        for key, now in _recalibrations(event):
            changes.append(signed | {"key": key, "was": settings.get(key, "as run"), "now": now})
            settings[key] = now
    return changes


def _recalibrations(event: Event) -> Iterator[tuple[str, str]]:
    for told in event["corrected"]:
        key, _, value = told.partition(" ")
        if "." in key:
            yield key, value
        elif key not in event["specimen"]:
            yield told, "from a corrected rig file"


def approval_of(records: Sequence[Record]) -> Approval:
    """Of runs that share a certificate. The first change after an approval begins a revision."""
    events = [
        (at, one) for at, record in enumerate(records) for one in record.events_of("amendment")
    ]
    standing: dict[int, Event] = {}
    revision, is_issued = 1, False
    for at, event in sorted(events, key=lambda pair: pair[1].get("moment", 0.0)):
        if "approves" in event:
            standing[at], is_issued = event, True
        elif standing.pop(at, None) and is_issued:
            revision, is_issued = revision + 1, False
    lapsed = [
        at for at, one in standing.items() if one["approves"] != events_of_the_test(records[at])
    ]
    if lapsed or len(standing) < len(records):
        return Approval(revision, [], "")
    names = list(dict.fromkeys(event["by"] for event in standing.values()))
    return Approval(revision, names, max(event["at"] for event in standing.values())[:10])

"""What is known of a specimen only after its test, added to the record as events."""

import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from triaxctl.inputs import units
from triaxctl.inputs.errors import InputError, Problem, Problems
from triaxctl.inputs.files import read_bytes
from triaxctl.inputs.tables import Table, Text, validate
from triaxctl.records.reader import Record
from triaxctl.records.writer import append_event, now

LARGEST_PHOTO_BYTES = 20_000_000
_PHOTO_SUFFIXES = {b"\x89PNG": ".png", b"\xff\xd8\xff": ".jpeg"}


class Amendment(Table):
    mass: units.Mass | None = None
    dry_mass: units.Mass | None = None
    water_content: units.WaterContent | None = None
    final_water_content: units.WaterContent | None = None
    specific_gravity: units.SpecificGravity | None = None
    description: Text | None = None


def specimen_of(record: Record) -> dict[str, Any]:
    """The specimen with every amendment laid over it; the latest wins."""
    specimen: dict[str, Any] = dict(record.header["specimen"])
    for event in record.events_of("amendment"):
        specimen |= event["specimen"]
    return specimen


def amend(record: Record, settings: Mapping[str, object], photo: Path | None) -> None:
    problems, changes, picture = Problems(), {}, b""
    with problems.gathering():
        changes = validate(Amendment, dict(settings), str(record.folder), "--set").model_dump(
            exclude_none=True
        )
    merged = specimen_of(record) | changes
    if merged.get("mass") and merged.get("dry_mass", 0) > merged["mass"]:
        message = f"The dry mass is more than the specimen's first mass, {merged['mass']:.5g} g."
        fix = "Check both, and their units."
        problems.append(
            Problem(str(record.folder), "dry_mass", f"{merged['dry_mass']:g} g", message, fix)
        )
    if photo:
        with problems.gathering():
            picture = read_bytes(photo, LARGEST_PHOTO_BYTES)
            changes["photo"] = _photo_name(photo, picture)
    if not settings and not photo:
        fix = 'Give --set dry_mass="280 g", or --photo FILE.'
        problems.append(Problem(str(record.folder), "", None, "There is nothing to add.", fix))
    problems.raise_any()
    try:
        if photo:
            (record.folder / changes["photo"]).write_bytes(picture)
        append_event(record.folder, {"event": "amendment", "at": now(), "specimen": changes})
    except OSError as error:
        message, fix = f"The run cannot be written to: {error.strerror}.", "Check its permissions."
        raise InputError(Problem(str(record.folder), "", None, message, fix)) from None


def _photo_name(photo: Path, picture: bytes) -> str:
    for start, suffix in _PHOTO_SUFFIXES.items():
        if picture.startswith(start):
            return f"photo-{hashlib.sha256(picture).hexdigest()[:12]}{suffix}"
    message, fix = "This is neither a JPEG nor a PNG picture.", "Save it as one of those."
    raise InputError(Problem(str(photo), "--photo", None, message, fix))

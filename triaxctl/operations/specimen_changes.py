"""What `amend --set` may say of a specimen: its facts, and the engineer's review."""

import itertools
import math
import re
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, model_validator

from triaxctl.inputs import units
from triaxctl.inputs.errors import BadValue, Problem, Problems
from triaxctl.inputs.laboratory_file import laboratory
from triaxctl.inputs.toml_tables import Text, match_word, validate
from triaxctl.protocols.specimen import Specimen
from triaxctl.quantities.drainage_theory import Drainage
from triaxctl.records.amendments import amended
from triaxctl.records.reader import Record
from triaxctl.reduction.chosen_corrections import (
    AS_TESTED,
    ISO,
    NONE,
    SLIP_PLANE,
    USUAL,
    chosen_for,
)
from triaxctl.reduction.imported_size import can_be_resized
from triaxctl.reduction.stages.shear import PEAK_Q, PEAK_RATIO

SIZES = ("height", "diameter", "inner_diameter")
WRAPPING = ("membrane_modulus", "membrane_thickness", "side_drain_load", "side_drain_cover")
_LEAST_DIP = math.radians(29.99)


def _criterion(typed: object) -> str | float | None:
    words = (PEAK_Q, PEAK_RATIO, USUAL)
    if (word := match_word(str(typed), words)) in words:
        return None if word == USUAL else word
    try:
        strain = abs(units.parse(typed, units.STRAIN))
    except BadValue:
        strain = 0.0
    if not 0 < strain < 1:
        fix = f'Give "{PEAK_Q}", "{PEAK_RATIO}", a strain such as "15 %", or "{USUAL}".'
        raise BadValue("This is not a criterion of failure.", fix)
    return strain


def _correction(typed: object) -> str | list[list[float]]:
    """A word, or a table. That is kept whole, so that results come from the record alone."""
    words, tables = (USUAL, ISO, NONE), laboratory().corrections
    word = match_word(str(typed), (*words, *tables))
    if word in words:
        return word
    rows = [
        re.split("[:=]", row) for row in re.split("[;\n]", tables.get(word, word)) if row.strip()
    ]
    if not rows or any(len(row) != 2 for row in rows):
        names = ", ".join(f'"{name}"' for name in (*words, *tables))
        fix = f'Give {names}, or a table such as "5 %: 0.7 kPa; 10 %: 1.2 kPa".'
        raise BadValue("This is not a correction.", fix)
    pairs = [
        [
            units.parse_within(strain.strip(), units.STRAIN, least=0, most=0.9),
            units.parse_within(stress.strip(), units.PRESSURE, least=0, most=1000),
        ]
        for strain, stress in rows
    ]
    if any(later[0] <= earlier[0] for earlier, later in itertools.pairwise(pairs)):
        raise BadValue("Its strains do not rise.", "Give each strain once, from the least.")
    return pairs


def _strain_or_peak(typed: object) -> float | None:
    if match_word(str(typed), ["peak", USUAL]) in ("peak", USUAL):
        return None
    return units.parse_within(typed, units.STRAIN, above=0, most=0.9)


def _two_times(typed: object) -> list[float] | None:
    if match_word(str(typed), [USUAL]) == USUAL:
        return None
    ends = re.split(r"\s+to\s+", str(typed), flags=re.I)
    times = [units.parse_within(end, units.TIME, above=0) for end in ends if len(ends) == 2]
    if not times or times[0] >= times[1]:
        fix = f'Say where the curve is straight, as in "1 min to 9 min"; or "{USUAL}".'
        raise BadValue("This is not an earlier time and a later one.", fix)
    return times


Correction = Annotated[str | list[list[float]], BeforeValidator(_correction)]


class Amendment(Specimen):
    """Only the keys that were given count."""

    diameter: units.SpecimenSize = 0.0
    height: units.SpecimenSize = 0.0
    dry_mass: units.Mass | None = None
    final_mass: units.Mass | None = None
    final_water_content: units.WaterContent | None = None

    failure: Annotated[str | float | None, BeforeValidator(_criterion)] = None
    failure_mode: Text = ""
    shear_plane_angle: Annotated[float, units.measured(units.ANGLE, least=0, most=1.571)] = 0.0
    area_correction: Literal["cylinder", "barrel", "slip plane"] = "cylinder"
    slip_from: Annotated[float | None, BeforeValidator(_strain_or_peak)] = None
    membrane_correction: Correction = USUAL
    drain_correction: Correction = USUAL
    root_time_line: Annotated[list[float] | None, BeforeValidator(_two_times)] = None
    in_envelope: bool = True
    zero_cohesion: bool = False
    phase_change_cycle: units.PositiveNumber | None = None  # in place of the one that is found

    client: Text = ""
    method: Text = ""
    report_number: Text = ""
    tested_by: Text = ""
    checked_by: Text = ""

    @model_validator(mode="after")
    def _could_be_a_specimen(self) -> Self:
        """That is judged together with the run's other facts."""
        return self


def specimen_changes(
    record: Record, settings: Mapping[str, object], problems: Problems
) -> dict[str, Any]:
    changes, source = {}, str(record.folder)
    with problems.gathering():
        changes = validate(Amendment, dict(settings), source, "--set").model_dump(
            exclude_unset=True
        )
    merged = amended(record, "specimen") | changes
    for key, which in (("mass", "first"), ("final_mass", "final")):
        if merged.get(key) and (merged.get("dry_mass") or 0) > merged[key]:
            message = f"The dry mass is more than the specimen's {which} mass, {merged[key]:.5g} g."
            fix = "Check both, and their units."
            problems.append(Problem(source, "dry_mass", f"{merged['dry_mass']:g} g", message, fix))
    problems += (Problem(source, "--set", None, *why) for why in _against_choices(record, merged))
    if "imported" in record.header:
        if changes.get("drain_correction") == ISO:  # an import knows of no drains
            changes = {
                key: Specimen.model_fields[key].default
                for key in ("side_drain_load", "side_drain_cover")
                if key not in merged
            } | changes
        return changes | ({"drainage_is_known": True} if "drainage" in changes else {})
    is_hollow = merged["inner_diameter"] > 0
    if is_hollow != (record.header["specimen"]["inner_diameter"] > 0):
        message = f"The test was run on a {'solid' if is_hollow else 'hollow'} specimen."
        problems.append(Problem(source, "--set inner_diameter", None, message, "Check the run."))
    elif merged["inner_diameter"] > merged["diameter"] - 10:
        message, fix = "This leaves too thin a wall.", "Check both diameters."
        problems.append(Problem(source, "--set", None, message, fix))
    elif is_hollow and merged["drainage"] == Drainage.SIDE_DRAINS:
        message = "Side drains on a hollow cylinder are not supported."
        problems.append(Problem(source, "--set drainage", None, message, "Check the run."))
    return changes


def _against_choices(record: Record, specimen: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """Why the corrections that were chosen cannot be made, each with its fix."""
    chosen, columns = chosen_for(specimen), record.samples
    if chosen == AS_TESTED:
        return
    if specimen["inner_diameter"]:
        yield "A hollow cylinder has only the usual corrections.", "Leave them as they are."
    elif "imported" in record.header and "side_drain_kpa" not in columns:
        if not ("load_n" in columns and "volume_mm3" in columns and can_be_resized(record)):
            fix = "Import it again from its load and volume, with --set use=raw."
            yield "Its q is taken as already corrected, so it cannot be corrected afresh.", fix
    elif not (specimen["height"] and specimen["diameter"]):
        yield "The specimen's size is not known.", "Import it again, with its size."
    if chosen["membrane_correction"] == ISO and not specimen.get("membrane_thickness"):
        yield "ISO's correction needs the membrane.", 'Give membrane_thickness="0.3 mm" too.'
    is_steep = (specimen.get("shear_plane_angle") or 0) > _LEAST_DIP
    if chosen["area_correction"] == SLIP_PLANE and not is_steep:
        fix = 'Give its angle to the horizontal too, as in shear_plane_angle="58 deg".'
        yield "A slip plane needs an angle of 30° or more.", fix


def large_errors(record: Record, changes: Mapping[str, Any]) -> list[Problem]:
    """A size that is out by half or more is as likely to be a slip now as it was then."""
    fix = "Check the value and its unit. If it is right, give --yes."
    return [
        Problem(
            str(record.folder),
            f"--set {key}",
            f"{changes[key]:g} mm",
            f"The test was run with {first:g} mm.",
            fix,
        )
        for key in SIZES
        if key in changes
        and (first := record.header["specimen"][key])
        and not 0.5 * first < changes[key] < 2 * first
    ]

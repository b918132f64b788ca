"""The report's tables, as rows of text."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from triaxctl.quantities.corrections import penetrated_mm3, uplift_n
from triaxctl.quantities.duration_format import format_duration
from triaxctl.records.amendments import amended
from triaxctl.records.plugins_used import plugins_used
from triaxctl.reduction import chosen_corrections, incidents, sensor_certificates
from triaxctl.reduction.display_units import amount, in_words
from triaxctl.reduction.findings import column
from triaxctl.reduction.labels import COLUMNS, HEADLINES, LABELS, labels_for, shown
from triaxctl.reduction.phase_relations import final_water_content
from triaxctl.reduction.plots.style import Plots
from triaxctl.reduction.result_format import significant
from triaxctl.reduction.results import Reduced, Results
from triaxctl.reduction.run import Run

Pairs = list[tuple[str, str]]

_AND_THE_MEMBRANE = ", and the membrane"
TEXTS = {
    **{"id": "Specimen", "client": "Client", "project": "Project", "location": "Location"},
    **{"sample": "Sample", "sample_type": "Sample type", "sample_id": "Sample's ID"},
    **{"description": "Description", "method": "Method"},
}


@dataclass(frozen=True)
class Grid:
    headings: list[str]
    rows: list[list[str]]
    text_columns: int = 0


@dataclass(frozen=True)
class Section:
    title: str
    results: Pairs
    absent: Pairs
    tables: list[Grid]
    plots: Plots
    note: str = ""


def grid(
    records: Sequence[Mapping[str, Any]], keys: Iterable[str] = (), lead: Grid | None = None
) -> Grid:
    """Those columns that any record has, after the text columns of `lead`."""
    keys = [key for key in keys or COLUMNS if any(key in record for record in records)]
    rows = [[_cell(record, key) for key in keys] for record in records]
    headings = [COLUMNS[key].displayed().heading for key in keys]
    if lead is None:
        return Grid(headings, rows, int(keys[:1] == ["criterion"]))
    joined = [first + rest for first, rest in zip(lead.rows, rows, strict=True)]
    return Grid(lead.headings + headings, joined, len(lead.headings))


def _cell(record: Mapping[str, Any], key: str) -> str:
    if key not in record:
        return "–"
    text = COLUMNS[key].displayed().text(record[key])
    if key == "criterion" and "plateau_length" in record:
        return f"{text} (no peak: start of the plateau)"
    if key == "criterion" and record.get("chosen"):
        return f"{text} (chosen in review)"
    return text


def labelled(
    results: Mapping[str, float],
    keys: Iterable[str] = LABELS,
    lower_bounds: Iterable[str] = (),
    uncertainty: Mapping[str, float] | None = None,
) -> Pairs:
    pairs = shown(results, keys, lower_bounds, uncertainty)
    return [(label.name, label.with_unit(value)) for label, value in pairs]


def reasons(absent: Mapping[str, str], results: Mapping[str, float] | None = None) -> Pairs:
    """Results that are absent for the same reason share a line. `results` are those beside them."""
    labels = labels_for(results or {})
    names: dict[str, list[str]] = {}
    for key, reason in absent.items():
        names.setdefault(reason, []).append(labels[key].name)
    return [("; ".join(together), in_words(reason)) for reason, together in names.items()]


def specimen(reduced: Reduced) -> Pairs:
    given = reduced.run.specimen
    pairs = [(name, given[key]) for key, name in TEXTS.items() if given.get(key)]
    if given["depth"] is not None:
        pairs.append(("Depth", amount(given["depth"] / 1000, "m", ".2f")))
    if given["diameter"] and given["height"]:
        sizes = (amount(given[key], "mm", ".2f") for key in ("diameter", "height"))
        pairs.append(("Diameter × height", " × ".join(sizes)))
    if given["inner_diameter"]:
        pairs.append(("Inner diameter", amount(given["inner_diameter"], "mm", ".2f")))
    if given.get("drainage_is_known", True):
        pairs.append(("Drainage", given["drainage"]))
    for key, name, form in (
        ("mass", "Mass", "{:.2f} g"),
        ("final_mass", "Mass, at the end", "{:.2f} g"),
        ("dry_mass", "Dry mass", "{:.2f} g"),
        ("specific_gravity", "Specific gravity", "{:.2f}"),
    ):
        if given.get(key):
            pairs.append((name, form.format(given[key])))
    initial = labelled(
        reduced.results.results, [key for key in LABELS if key.startswith("initial_")]
    )
    if (
        given.get("water_content") is not None
        and "initial_water_content" not in reduced.results.results
    ):
        initial += labelled({"initial_water_content": given["water_content"]})
    pairs += [(f"{name}, at the start", value) for name, value in initial]
    if (at_the_end := final_water_content(given)) is not None:
        pairs.append(("Water content, at the end", f"{100 * at_the_end:.1f} %"))
    if mode := mode_of_failure(reduced.results):
        pairs.append(("Mode of failure", mode))
    return pairs


def mode_of_failure(results: Results) -> str:
    angle = results.review["shear_plane_deg"]
    plane = f"plane at {angle:g}°" if angle else ""
    return ", ".join(filter(None, (results.review["failure_mode"], plane)))


def amendments(changes: Iterable[Mapping[str, str]]) -> Grid:
    keys = ("by", "key", "was", "now", "reason")
    rows = [
        [change["at"][:16].replace("T", " "), *(change[key] or "–" for key in keys)]
        for change in changes
    ]
    return Grid(["When", "Who", "What", "Was", "Now", "Why"], rows, text_columns=6)


def stage_tables(reduced: Reduced) -> list[Grid]:
    stages = reduced.results.stages
    ends = [stage["end"] for stage in stages]
    how = [
        [stage["name"], format_duration(stage["duration_s"]), stage["ended_by"]] for stage in stages
    ]
    stresses: tuple[str, ...] = (
        "vertical_eff_kpa",
        "radial_eff_kpa",
        "back_pressure_kpa",
        "axial_strain",
        "volumetric_strain",
    )
    if not reduced.run.knows_effective_stress:
        stresses = ("cell_pressure_kpa", "q_kpa", *stresses[3:])
    sizes = (
        "height_mm",
        "diameter_mm",
        "void_ratio",
        "bulk_density_mg_per_m3",
        "dry_density_mg_per_m3",
        "saturation",
    )
    tables = [grid(ends, stresses, Grid(["Stage", "Duration", "Ended by"], how))]
    if any(end.keys() & sizes for end in ends):  # an imported record may give none
        tables.append(grid(ends, sizes, Grid(["Stage"], [row[:1] for row in how])))
    return tables


def corrections(run: Run) -> Grid:
    chosen = chosen_corrections.described(run.specimen)
    if run.is_imported:
        rows = [["On import", corrected_on_import(run)], *map(list, chosen.items())]
        return Grid(["Correction", "Method"], _in_words(rows), 2)
    fix, given = amended(run.record, "corrections"), run.specimen

    def most(name: str) -> float:
        return (
            float(np.nanmax(np.abs(column(run.table, name)), initial=0)) if len(run.table) else 0.0
        )

    ram_area, frame, stretch, line = (
        fix[key]
        for key in ("ram_area_mm2", "frame_mm_per_n", "cell_mm_per_kpa", "back_mm3_per_kpa")
    )
    cell, back, load = most("cell_pressure_kpa"), most("back_pressure_kpa"), most("load_n")
    membrane = f"Em {given['membrane_modulus']:g} kPa, t {given['membrane_thickness']:g} mm"
    drains = (
        f"{given['side_drain_load']:g} kN/m on {given['side_drain_cover']:.0%} of the perimeter"
    )
    rows = [["Area", "right cylinder: volume over height", ""]]
    for name, used, method, size, unit in (
        (
            "Membrane",
            fix["membrane_n_per_mm"],
            f"4·Em·t·ε/D; {membrane}",
            most("membrane_kpa"),
            "kPa",
        ),
        ("Side drains", fix["side_drain_n_per_mm"], drains, most("side_drain_kpa"), "kPa"),
        (
            "Ram uplift",
            ram_area,
            f"cell pressure on {ram_area:.0f} mm²",
            uplift_n(ram_area, cell),
            "N",
        ),
        ("Frame compliance", frame, f"{1000 * frame:.3g} mm/kN", load * frame, "mm"),
        ("Cell stretch", stretch, f"{1000 * stretch:.3g} mm/MPa", cell * stretch, "mm"),
        ("Back-pressure line", line, f"{line:g} mm³/kPa", back * line, "mm³"),
    ):
        rows.append([name, method, f"{significant(size)} {unit}"] if used else [name, "none", ""])
    if (sinking := fix.get("penetration_mm3")) and not fix["double_cell"]:
        sunk = penetrated_mm3(sinking, most("radial_eff_kpa"))
        method = f"Baldi and Nova's, for a D50 of {given['d50']:g} mm"
        rows.append(["Membrane penetration", method, f"{significant(sunk)} mm³"])
    if "seal_friction_n" in run.table:
        method = "as measured with the ram clear of the cap"
        rows.append(["Seal friction", method, f"{significant(most('seal_friction_n'))} N"])
    if fix["double_cell"]:
        *_, expansion, thermal = fix["double_cell"]
        swelling = significant(expansion * cell + most("cell_creep_mm3"))
        rows.append(
            ["Inner cell", f"ram, expansion and creep; {thermal:g} mm³/K", f"{swelling} mm³"]
        )
        rows.append(
            [
                "Diffused air",
                "in proportion to suction and time",
                f"{most('diffused_air_mm3'):.0f} mm³",
            ]
        )
    if "shear_membrane_kpa" in run.table:
        carried = f"{significant(most('shear_membrane_kpa'))} kPa"
        rows.append(["Membrane torque", f"both membranes in shear; {membrane}", carried])
    for row, taken_off in zip(rows, ("", "membrane_kpa", "side_drain_kpa"), strict=False):
        if row[0] in chosen:
            row[1:] = chosen[row[0]], taken_off and f"{significant(most(taken_off))} kPa"
    return Grid(["Correction", "Method", "Greatest"], _in_words(rows), text_columns=2)


def corrected_on_import(run: Run) -> str:
    """As now worked out, for the membrane may have been amended since."""
    told = str(run.record.header["imported"]["corrections"])
    if "membrane_thickness" not in run.specimen:
        return told
    told = told.removesuffix(_AND_THE_MEMBRANE)
    return told + _AND_THE_MEMBRANE if run.specimen["membrane_thickness"] else told


def _in_words(rows: list[list[str]]) -> list[list[str]]:
    return [[in_words(cell) for cell in row] for row in rows]


def budgets(results: Results, most_sources: int = 4) -> Grid:
    """For each headline result, its interval and the sources that add most to it."""
    labels, rows = labels_for(results.results), []
    for key in HEADLINES:
        if (budget := results.uncertainty_budgets.get(key)) and shown(results.results, [key]):
            total, value = results.uncertainty[key], results.results[key]
            shares = [(source, (part / total) ** 2) for source, part in budget.items()]
            told = [f"{source} {share:.0%}" for source, share in shares if share >= 0.01]
            interval = labels[key].within(value, total).with_unit(value)
            rows.append([labels[key].name, interval, "; ".join(told[:most_sources])])
    return Grid(["Result", "With its 95 % interval", "Shares of its variance"], rows, 3)


def diary(run: Run) -> Grid:
    rows = [[format_duration(time_s), text] for time_s, text in incidents.diary(run)]
    return Grid(["Time", "What happened"], rows, text_columns=2)


def provenance(reduced: Reduced) -> Pairs:
    header = reduced.run.record.header
    protocol = header["protocol"]
    plugins = [
        (f"Plug-in {used.title}", f"{used.origin}, SHA-256 {used.digest[:16]}")
        for used in plugins_used(reduced.run.record)
    ]
    if reduced.run.is_imported:
        told = [("File", protocol["name"]), ("Imported", header["started"].replace("T", " "))]
        return [
            *told,
            ("Software", header["software"]),
            *plugins,
            ("Understood", "\n".join(header["imported"]["notes"])),
        ]
    pairs = [
        ("Protocol", protocol["name"]),
        ("Rig", header["rig"]["name"]),
        ("Started", header["started"].replace("T", " ")),
        ("Duration", format_duration(reduced.results.duration_s)),
        ("Software", header["software"]),
        *plugins,
    ]
    pairs += [(f"Device {name}", device) for name, device in header["devices"].items()]
    pairs += sensor_certificates.described(reduced.run)
    for channel in amended(reduced.run.record, "channels"):
        if date := (channel["calibration"] or {}).get("date"):
            pairs.append((f"Calibration of {channel['name']}", date))
    if reduced.run.simulated and "emulated" in header["simulation"]:
        pairs.append(("Emulated", f"at {header['simulation']['emulated']:g} × real time"))
    elif reduced.run.simulated:
        soil = header["simulation"]["soil"]
        values = ", ".join(f"{name} {value:g}" for name, value in soil["parameters"].items())
        pairs.append(("Simulated soil", f"{soil['name']} ({soil['model']}: {values})"))
        pairs.append(("Seed", str(header["simulation"]["seed"])))
    derived = header["derived"].items()
    return pairs + [
        (name.replace("_", " ").capitalize(), f"derived {how}") for name, how in derived
    ]

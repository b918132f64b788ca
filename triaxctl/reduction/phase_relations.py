"""Void ratio, density and saturation, from whatever has been weighed."""

from collections.abc import Mapping
from typing import Any

from triaxctl.quantities.consolidation_time import Unsupported
from triaxctl.quantities.geometry import circle_area, solid_diameter
from triaxctl.quantities.phase_relations import WATER_DENSITY, PhaseRelations, dry_mass_of
from triaxctl.quantities.types import Array

Specimen = Mapping[str, Any]


def first_volume(specimen: Specimen) -> float:
    if not (specimen["diameter"] and specimen["height"]):
        raise Unsupported("it needs the specimen's size; import it again with diameter and height")
    area = circle_area(solid_diameter(specimen["diameter"], specimen["inner_diameter"]))
    return float(area * specimen["height"])


def is_weighed(specimen: Specimen) -> bool:
    return bool(specimen.get("mass") or specimen.get("dry_mass"))


def dry_mass(specimen: Specimen) -> float:
    if specimen.get("dry_mass"):
        return float(specimen["dry_mass"])
    if specimen.get("mass") and specimen.get("water_content") is not None:
        return dry_mass_of(specimen["mass"], specimen["water_content"])
    raise Unsupported(
        "it needs dry_mass, or mass and water_content; add them with `triaxctl amend`"
    )


def final_water_content(specimen: Specimen) -> float | None:
    """As it was given, or else from the masses before and after drying."""
    if specimen.get("final_water_content") is not None:
        return float(specimen["final_water_content"])
    if specimen.get("final_mass") and specimen.get("dry_mass"):
        return float(specimen["final_mass"] / specimen["dry_mass"] - 1)
    return None


def phases(specimen: Specimen, volume_mm3: Any, water_out_mm3: Any = 0.0) -> PhaseRelations:
    """The specimen at this volume. Its water is NaN where nothing tells how much it had."""
    dry = dry_mass(specimen)
    if not specimen.get("specific_gravity"):
        raise Unsupported("it needs specific_gravity; add it with `triaxctl amend`")
    water = float("nan")
    if specimen.get("mass"):
        if (water := specimen["mass"] - dry) < 0:
            raise Unsupported("the dry mass is more than the wet one")
    elif specimen.get("water_content") is not None:
        water = specimen["water_content"] * dry
    if (
        PhaseRelations(first_volume(specimen), dry, water, specimen["specific_gravity"]).void_ratio
        < 0.05
    ):
        raise Unsupported("this dry mass and specific gravity leave no room for pores")
    water -= water_out_mm3 * WATER_DENSITY
    return PhaseRelations(volume_mm3, dry, water, specimen["specific_gravity"])


def phase_columns(specimen: Specimen, volumes_mm3: Array, water_out_mm3: Array) -> dict[str, Any]:
    try:
        found = phases(specimen, volumes_mm3, water_out_mm3)
    except Unsupported:
        return {}
    is_weighed_wet = specimen.get("mass") or specimen.get("water_content") is not None
    wetness = {"water_content": found.water_content} if is_weighed_wet else {}
    return {"void_ratio": found.void_ratio, "dry_density_mg_per_m3": found.dry_density, **wetness}


def phase_results(specimen: Specimen, volume_mm3: float, water_out_mm3: float) -> dict[str, float]:
    found = phases(specimen, volume_mm3, water_out_mm3)
    return {
        "void_ratio": found.void_ratio,
        "dry_density_mg_per_m3": found.dry_density,
        "bulk_density_mg_per_m3": found.bulk_density,
        "water_content": found.water_content,
        "saturation": found.saturation,
    }

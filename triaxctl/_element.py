"""`triaxctl element`: the bare model along one of the usual paths."""

from collections.abc import Callable, Mapping
from typing import Annotated, Any

import pandas as pd

from triaxctl.inputs import units
from triaxctl.inputs.errors import InputError, Problem, Problems, choose_from
from triaxctl.inputs.files import NameOrPath
from triaxctl.inputs.tables import Table, match_word, validate
from triaxctl.quantities.drainage import Array
from triaxctl.quantities.stresses import strain_columns, stress_columns
from triaxctl.soil_models import element
from triaxctl.soil_models.element import Element
from triaxctl.soil_models.soil_file import Soil, load_soil

Ocr = Annotated[float, units.measured(units.NUMBER, least=1, most=100)]
Stages = dict[str, Array]


class _Shear(Table):
    effective_stress: units.PositivePressure = 200.0
    strain_limit: Annotated[float, units.measured(units.STRAIN, least=-2, most=2)] = 0.15


class _K0(Table):
    vertical_stress: units.PositivePressure = 300.0
    ocr: Ocr = 1.0
    seating_stress: units.PositivePressure = 20.0


class _Isotropic(Table):
    effective_stress: units.PositivePressure = 400.0
    unload_to: units.PositivePressure = 20.0
    seating_stress: units.PositivePressure = 20.0


def _drained(soil: Soil, given: _Shear) -> Stages:
    sample = Element(soil, given.effective_stress)
    return {"shear": sample.follow(element.AXIAL_STRAIN, given.strain_limit, element.RADIAL_STRESS)}


def _undrained(soil: Soil, given: _Shear) -> Stages:
    sample = Element(soil, given.effective_stress)
    return {"shear": sample.follow(element.AXIAL_STRAIN, given.strain_limit, element.VOLUME)}


def _k0(soil: Soil, given: _K0) -> Stages:
    sample, stress = Element(soil, given.seating_stress), given.vertical_stress
    targets = {"consolidate": given.ocr * stress} | ({"unload": stress} if given.ocr > 1 else {})
    return {
        n: sample.follow(element.VERTICAL_STRESS, to, element.RADIAL_STRAIN)
        for n, to in targets.items()
    }


def _isotropic(soil: Soil, given: _Isotropic) -> Stages:
    sample = Element(soil, given.seating_stress)
    targets = {"consolidate": given.effective_stress, "unload": given.unload_to}
    return {
        n: sample.follow(element.RADIAL_STRESS, to, element.DEVIATOR) for n, to in targets.items()
    }


_PATHS: dict[str, tuple[type[Table], Callable[[Soil, Any], Stages]]] = {
    "drained": (_Shear, _drained),
    "undrained": (_Shear, _undrained),
    "k0": (_K0, _k0),
    "isotropic": (_Isotropic, _isotropic),
}


def element_table(soil_name: NameOrPath, path: str, settings: Mapping[str, object]) -> pd.DataFrame:
    problems, path = Problems(), match_word(path, _PATHS)
    with problems.gathering():
        soil = load_soil(soil_name)
    with problems.gathering():
        if path not in _PATHS:
            fix = choose_from(path, _PATHS)
            raise InputError(Problem("options", "--path", path, "This path is not known.", fix))
        schema, follow = _PATHS[path]
        given = validate(schema, dict(settings), f"--path {path}", "--set")
    problems.raise_any()
    try:
        stages = follow(soil, given)
    except element.OutOfRange as error:
        fix = "Ask for less stress or strain, or check the soil's parameters."
        raise InputError(Problem(str(soil_name), "--path", path, str(error), fix)) from None
    return pd.concat([_table(name, rows, path) for name, rows in stages.items()], ignore_index=True)


def _table(stage: str, rows: Array, path: str) -> pd.DataFrame:
    vertical, radial, axial_strain, radial_strain, void_ratio = rows.T
    pore = radial[0] - radial if path == "undrained" else 0 * radial
    return pd.DataFrame(
        {
            "stage": stage,
            **strain_columns(axial_strain, radial_strain, axial_strain + 2 * radial_strain),
            **stress_columns(radial, vertical - radial),
            "cell_pressure_kpa": radial + pore,
            "pore_pressure_kpa": pore,
            "void_ratio": void_ratio,
        }
    )

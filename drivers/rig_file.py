"""Rig files: a rig's description, and the imperfections with which it is simulated."""

from dataclasses import dataclass
from typing import Annotated, Any

from triaxctl.drivers.roles.description import RigDescription
from triaxctl.inputs.errors import InputError, Problem, Problems, choose_from
from triaxctl.inputs.files import RIGS, NameOrPath
from triaxctl.inputs.tables import Table, match_keys, match_word, validate
from triaxctl.inputs.units import (
    ANGLE,
    FORCE,
    STRAIN,
    TEMPERATURE,
    Force,
    Length,
    PositiveDuration,
    PositiveLength,
    StressRate,
    measured,
)


class Simulation(Table):
    """What only the simulator knows. The controller has to find it out, or live with it."""

    gap: PositiveLength = 1.0
    backlash: Length = 0.02
    twist_backlash: Annotated[float, measured(ANGLE, least=0)] = 2e-4
    ram_friction: Force = 3.0
    ram_lag: PositiveDuration = 0.2
    pump_lag: PositiveDuration = 2.0
    max_pressure_rate: StressRate = 20.0
    load_offset: Annotated[float, measured(FORCE)] = 4.0
    compliance_error: Annotated[float, measured(STRAIN, least=-0.5, most=0.5)] = 0.03
    temperature_swing: Annotated[float, measured(TEMPERATURE, least=0)] = 1.0  # daily, each way
    pump_filled: Annotated[float, measured(STRAIN, least=0, most=1)] = 0.5


@dataclass(frozen=True)
class Rig:
    name: str
    source: str
    description: RigDescription
    simulation: Simulation

    def resolved(self) -> dict[str, Any]:
        simulation = self.simulation.model_dump()
        return {"name": self.name, **self.description.model_dump(), "simulation": simulation}


def load_rig(name_or_path: NameOrPath) -> Rig:
    document = RIGS.read(name_or_path)
    typed = _with_base(document.table, document.source)
    problems = Problems()
    if "simulation" not in typed:
        message = "This rig is not simulated, and no driver for real instruments exists yet."
        fix = 'Add a [simulation] table, or based_on = "sim-triaxial".'
        problems.append(Problem(document.source, "[simulation]", None, message, fix))
    with problems.gathering():
        imperfections = typed.pop("simulation", {})
        simulation = validate(Simulation, imperfections, document.source, "[simulation]")
    with problems.gathering():
        description = validate(RigDescription, typed, document.source)
    problems.raise_any()
    return Rig(document.name, document.source, description, simulation)


def _with_base(table: dict[str, Any], source: str) -> dict[str, Any]:
    """The table, laid over the built-in rig that its `based_on` names."""
    typed = match_keys(table, ["based_on", "simulation"])
    if "based_on" not in typed:
        return typed
    named = typed.pop("based_on")
    name = match_word(str(named), RIGS.files())
    if name not in RIGS.files():
        message, fix = "This is not a built-in rig.", choose_from(named, RIGS.files())
        raise InputError(Problem(source, "key based_on", named, message, fix))
    return _merged(_with_base(RIGS.read(name).table, name), typed)


def _merged(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for key, value in match_keys(changes, base).items():
        both_tables = isinstance(value, dict) and isinstance(base.get(key), dict)
        merged[key] = _merged(base[key], value) if both_tables else value
    return merged

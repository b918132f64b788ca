"""The rig's moving parts: the ram with its backlash and friction, the pumps, and the valves."""

import math

import numpy as np

from triaxctl.drivers.rig_file import Rig
from triaxctl.quantities import corrections, geometry
from triaxctl.quantities.drainage import Array
from triaxctl.simulator.fields import Fields, fields
from triaxctl.simulator.specimen import SoilArrays, compression, respond
from triaxctl.soil_models.compiling import Record, compiled
from triaxctl.soil_models.interface import AXIAL, RADIAL

# Places in the array of commands. The first three are also the rows of the table of pumps.
CELL, BACK, BASE, RAM_SPEED, DRAINAGE_OPEN, BASE_OPEN, COUPLED = range(7)
PRESSURE, CONTENT, MAX_PRESSURE, STROKE, MAX_FLOW, COMPLIANCE = range(6)

_SEAL_SHEAR_MM = 0.01  # over which friction builds up after a reversal
_uplift_n = compiled(corrections.uplift_n)


def build(rig: Rig, cell_kpa: float) -> tuple[Fields, Array, Array]:
    """The frame, the table of pumps and the commands of a rig at rest."""
    frame, simulation = rig.description.frame, rig.simulation
    truth = 1 + simulation.compliance_error
    pumps = np.zeros((3, 6))
    for row, pump in enumerate(rig.description.pumps().values()):
        limits = pump.max_pressure, pump.stroke, pump.max_flow, pump.compliance * truth
        pumps[row] = 0.0, simulation.pump_filled * pump.stroke, *limits
    commands = np.zeros(7)
    commands[CELL] = pumps[CELL, PRESSURE] = cell_kpa
    mechanism = fields(
        max_speed=frame.max_speed,
        travel_down=frame.travel_down,
        travel_up=frame.travel_up,
        stiffness=frame.stiffness / truth,
        cell_stretch=frame.cell_stretch * truth,
        ram_area=geometry.circle_area(frame.ram_diameter),
        external_load_cell=frame.load_cell == "external",
        load_offset=simulation.load_offset,
        # The drive must also wind up against friction before the ram turns round.
        play=simulation.backlash / 2 + simulation.ram_friction / frame.stiffness,
        most_friction=simulation.ram_friction,
        ram_lag=simulation.ram_lag,
        pump_lag=simulation.pump_lag,
        max_pressure_rate=simulation.max_pressure_rate,
        gap=simulation.gap,
        speed=0.0,
        motor=0.0,
        ram=0.0,
        friction=0.0,
        coupled=False,
    )
    return mechanism, pumps, commands


@compiled
def move(
    frame: Record, pumps: Array, commands: Array, specimen: Record, soil: SoilArrays, dt: float
) -> bool:
    """One tick of the whole rig. Returns False if the soil model gives up."""
    ram_before, volume_before = frame.ram, specimen.volume
    _move_ram(frame, commands[RAM_SPEED], dt)
    for pump in range(3):
        _move_pump(pumps[pump], commands[pump], frame, dt)

    cell_kpa = pumps[CELL, PRESSURE]
    reach = frame.ram - frame.gap - frame.cell_stretch * cell_kpa
    if commands[COUPLED] and not frame.coupled:  # coupling takes up any gap that is left
        slack = max(0.0, specimen.first_height - specimen.height - reach)
        frame.gap, reach = frame.gap - slack, reach + slack
    frame.coupled = commands[COUPLED]

    back_open = commands[DRAINAGE_OPEN] > 0 and 0 < pumps[BACK, CONTENT] < pumps[BACK, STROKE]
    through = back_open and commands[BASE_OPEN] > 0 and pumps[BASE, CONTENT] > 0
    head = pumps[BASE, PRESSURE] - pumps[BACK, PRESSURE] if through else 0.0
    most_mm3 = pumps[BACK, MAX_FLOW] * dt if back_open else 0.0
    ram = (reach, frame.stiffness, frame.coupled > 0)
    drain = (pumps[BACK, PRESSURE] + head / 2, most_mm3)
    outflow = respond(specimen, soil, ram, cell_kpa, drain, dt)
    if math.isnan(outflow):
        return False

    to_base = outflow / 2 - _seepage_mm3(specimen, soil, head, most_mm3, dt) if through else 0.0
    pumps[BASE, CONTENT] += to_base
    pumps[BACK, CONTENT] += outflow - to_base
    pumps[CELL, CONTENT] += (frame.ram - ram_before) * frame.ram_area
    pumps[CELL, CONTENT] += specimen.volume - volume_before
    return True


@compiled
def load_at_cell(frame: Record, pumps: Array, specimen: Record) -> float:
    load = specimen.load + frame.load_offset
    if frame.external_load_cell:
        load += frame.friction + _uplift_n(frame.ram_area, pumps[CELL, PRESSURE])
    return float(load)


@compiled
def pressure_at_base(pumps: Array, commands: Array, specimen: Record) -> float:
    if commands[BASE_OPEN]:
        return float(pumps[BASE, PRESSURE])
    if not specimen.base_drains:
        return float(specimen.pore_pressure + specimen.unevenness)
    return float(pumps[BACK, PRESSURE] if specimen.was_draining else specimen.pore_pressure)


@compiled
def _move_ram(frame: Record, speed: float, dt: float) -> None:
    wanted = min(max(speed, -frame.max_speed), frame.max_speed)
    gained = (wanted - frame.speed) * -math.expm1(-dt / frame.ram_lag)
    frame.speed += gained
    frame.motor += wanted * dt - gained * frame.ram_lag
    frame.motor = min(max(frame.motor, -frame.travel_up), frame.travel_down)
    ram = min(max(frame.ram, frame.motor - frame.play), frame.motor + frame.play)
    friction = frame.friction + frame.most_friction * (ram - frame.ram) / _SEAL_SHEAR_MM
    frame.friction = min(max(friction, -frame.most_friction), frame.most_friction)
    frame.ram = ram


@compiled
def _move_pump(pump: Array, set_point: float, frame: Record, dt: float) -> None:
    wanted = min(max(set_point, 0.0), pump[MAX_PRESSURE])
    rise = (wanted - pump[PRESSURE]) * -math.expm1(-dt / frame.pump_lag)
    most = dt * min(frame.max_pressure_rate, pump[MAX_FLOW] / (pump[COMPLIANCE] + 1e-9))
    rise = min(
        max(rise, -most if pump[CONTENT] < pump[STROKE] else 0.0),
        most if pump[CONTENT] > 0 else 0.0,
    )
    pump[PRESSURE] += rise
    pump[CONTENT] -= rise * pump[COMPLIANCE]


@compiled
def _seepage_mm3(specimen: Record, soil: SoilArrays, head: float, most: float, dt: float) -> float:
    """Darcy's law from base to top, with k = cv·mv·γw for a little more load."""
    state = soil[3]
    stress = max(state[AXIAL], state[RADIAL])
    compressibility = compression(specimen, soil, 0.2 * stress)[0] / stress
    flow = specimen.cv * compressibility * head * specimen.volume / specimen.height**2 * dt
    return float(min(max(flow, -most), most))

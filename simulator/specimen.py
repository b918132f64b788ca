"""The specimen: one soil element in its membrane, with its pore water, under the ram."""

import math
from dataclasses import dataclass

import numpy as np

from triaxctl.quantities import corrections, geometry
from triaxctl.quantities.drainage_theory import Drainage, path_shares
from triaxctl.quantities.phase_relations import ATMOSPHERE_KPA, SOLUBILITY
from triaxctl.quantities.types import Array
from triaxctl.quantities.unsaturated_formulas import bishop_stress
from triaxctl.simulator import ceramic, diffusion, pore_air
from triaxctl.simulator.compiled_fields import Fields, fields
from triaxctl.simulator.hollow_wall import load_wall, move_wall
from triaxctl.soil_models.element import triaxial_conditions
from triaxctl.soil_models.interface import AXIAL, HOOP, RADIAL
from triaxctl.soil_models.mixed_control_solver import STRAIN, TARGET, advance
from triaxctl.soil_models.numba_compilation import Record, call_kernel, compiled, kernel
from triaxctl.soil_models.retention import saturation_at
from triaxctl.soil_models.soil_file import Soil

# Its kernels' addresses, parameters, state, tangent and conditions; then the modes of flow; and
# the address of `between_ticks`, or 0.
SoilArrays = tuple[int, int, Array, Array, Array, Array, Array, int]

_SUDDEN_STIFFENING = 0.7
_FIRST_DRAG_KPA, _MOST_DRAG_KPA = 1e5, 1e7  # for each unit of volumetric strain
_MOST_MOVES, _BALANCED_KPA = 5000, 1e-4
_UNDER_MEMBRANE = 10.0  # mm³ for each kPa, in the film of water that a leak makes

cylinder_diameter = compiled(geometry.cylinder_diameter)
_distortion = compiled(geometry.distortion)
_membrane_kpa = compiled(corrections.membrane_kpa)
_side_drain_kpa = compiled(corrections.side_drain_kpa)
_penetrated_mm3 = compiled(corrections.penetrated_mm3)


@dataclass(frozen=True)
class Mounting:
    """The specimen as set up in the cell, under `stress_kpa` and with no pore pressure."""

    height_mm: float
    diameter_mm: float
    stress_kpa: float
    drainage: Drainage
    membrane_n_per_mm: float
    side_drain_n_per_mm: float
    inner_diameter_mm: float = 0.0  # then diameter_mm is that of a solid specimen of equal area
    twisted_membrane_n_per_mm: float = 0.0
    ceramic: float = 0.0  # its conductance; then `stress_kpa` is net, and the soil has its suction
    penetration_mm3: float = 0.0  # of the membrane between the grains, under 1 kPa


def first_saturation(soil: Soil, on_a_ceramic: bool) -> float:
    curve = soil.retention
    return (
        saturation_at(curve.suction, curve.air_entry, curve.n)
        if on_a_ceramic
        else soil.state.saturation
    )


def mount(soil: Soil, mounting: Mounting, back_kpa: float) -> tuple[Fields, SoilArrays]:
    volume = geometry.circle_area(mounting.diameter_mm) * mounting.height_mm
    solids = volume / (1 + soil.state.void_ratio)
    saturation = first_saturation(soil, mounting.ceramic > 0)
    suction = soil.retention.suction if mounting.ceramic else 0.0
    air = (volume - solids) * (1 - saturation)
    dissolved = SOLUBILITY * (volume - solids - air) * back_kpa / ATMOSPHERE_KPA
    path_of_height, path_of_diameter = path_shares(mounting.drainage)
    specimen = fields(
        first_height=mounting.height_mm,
        first_volume=volume,
        first_water=volume - solids - air,
        solids=solids,
        air=air * (1 + back_kpa / ATMOSPHERE_KPA) + dissolved,  # as it would be in the open
        membrane=mounting.membrane_n_per_mm,
        side_drains=mounting.side_drain_n_per_mm,
        cv=soil.flow.cv,
        path_of_height=path_of_height,
        path_of_diameter=path_of_diameter,
        base_drains=mounting.drainage is Drainage.BOTH_ENDS,
        # How far mid-height stands from the mean towards the farthest point, on a parabola.
        mid_height_share=0.25 if mounting.drainage is Drainage.ONE_END else 1.0,
        height=mounting.height_mm,
        volume=volume,
        bubbles=air,
        dissolved_air=dissolved,
        ceramic=mounting.ceramic,
        air_entry=soil.retention.air_entry,
        retention_n=soil.retention.n,
        water=volume - solids - air,
        suction=suction,
        air_pressure=back_kpa if mounting.ceramic else 0.0,
        pore_pressure=back_kpa - suction,  # the mean
        unevenness=0.0,  # pore pressure at the farthest point, less the mean
        load=0.0,
        cavity=geometry.circle_area(mounting.inner_diameter_mm) * mounting.height_mm,
        twisted_membrane=mounting.twisted_membrane_n_per_mm,
        twist=0.0,
        shear_strain=0.0,
        torque=0.0,
        confined=0.0,  # from 0 to 4: for how long it has drained without radial strain
        recent_axial=0.0,
        recent_volumetric=0.0,
        was_draining=False,
        slope=0.0,  # of its compression curve, in the last tick that drained
        leak=0.0,  # through its membrane, in mm³/s for each kPa
        lifted=0.0,  # from 0 to 1: how far the leak has brought its surface to the cell's pressure
        penetration=mounting.penetration_mm3,
        penetrated=corrections.penetrated_mm3(mounting.penetration_mm3, mounting.stress_kpa),
    )
    return specimen, (
        kernel(soil.model.update).address,
        kernel(soil.model.compression).address,
        soil.parameter_array(),
        soil.state_array(bishop_stress(mounting.stress_kpa, suction, saturation)),
        np.zeros((4, 4)),
        triaxial_conditions(),
        diffusion.mode_table(mounting.drainage),
        kernel(soil.model.between_ticks).address if soil.model.between_ticks else 0,
    )


@compiled
def respond(
    specimen: Record,
    soil: SoilArrays,
    ram: tuple[float, float, bool],
    cell_kpa: float,
    hollow: tuple[float, float, float],
    drain: tuple[float, float],
    dt: float,
) -> float:
    """Move on by one tick. Returns the water that left, in mm³, or NaN if the model gives up.

    `ram` is how far it has come past the unloaded cap's first place, the frame's stiffness, and
    whether it is coupled. `drain` is its pressure and the most that it can pass: 0 when closed.
    `hollow` is the inner pressure over the outer, the torque drive's angle, and its stiffness.
    """
    if soil[7]:
        call_kernel(soil[7], soil[2], soil[3], np.array([dt, specimen.suction]))
    if specimen.ceramic:
        back_kpa, open_s = drain[0], dt if drain[1] > 0 else 0.0
        mv = compression(specimen, soil, 0.1 * soil[3][AXIAL])[1]
        suction, per_strain, passing = ceramic.plan_suction(specimen, mv, back_kpa, open_s)
        fluid = ceramic.element_pressure(specimen, suction, per_strain)
        volumetric = _deform(specimen, soil, ram, cell_kpa, hollow, fluid)
        specimen.was_draining = open_s > 0
        return ceramic.finish_suction(
            specimen, suction + per_strain * volumetric, passing, back_kpa
        )

    s, state, table = specimen, soil[3], soil[6]
    drain_kpa, most_mm3 = drain
    diameter = cylinder_diameter(s.volume, s.height)
    time_factor = s.cv * dt / (s.path_of_height * s.height + s.path_of_diameter * diameter) ** 2

    # As strains: the outflow is flow + per_kpa·u, and the pore fluid loses squeezed + storage·Δu.
    flow = per_kpa = compressibility = slope = 0.0
    if most_mm3 > 0:
        slope, compressibility = compression(s, soil, s.pore_pressure - drain_kpa)
        if not s.was_draining:
            diffusion.spread_evenly(table, compressibility * (s.pore_pressure - drain_kpa))
        elif slope < _SUDDEN_STIFFENING * s.slope:  # on unloading, and the pressures do not jump
            diffusion.rescale(table, slope / s.slope)
        s.slope = slope
        flow, per_strain = diffusion.plan_flow(table, time_factor, most_mm3 / s.volume)
        per_kpa = per_strain * compressibility
        flow -= per_kpa * drain_kpa
    else:
        per_kpa = s.leak * dt / s.volume
        flow = -per_kpa * cell_kpa
    if s.leak:
        s.lifted = 0.0 if most_mm3 > 0 else _lifted(s, soil, dt)
    squeezed_mm3, storage_mm3 = pore_air.squeeze(s, dt)
    sunk_mm3, lifting_mm3 = _sink_membrane(s, state[RADIAL], cell_kpa)
    storage = (storage_mm3 + lifting_mm3) / s.volume
    kpa_per_strain = 1 / (per_kpa + storage)
    unstrained_kpa = (
        storage * s.pore_pressure - flow - (squeezed_mm3 - sunk_mm3) / s.volume
    ) * kpa_per_strain

    volume = s.volume
    volumetric = _deform(s, soil, ram, cell_kpa, hollow, (unstrained_kpa, kpa_per_strain))
    pore_pressure = unstrained_kpa + kpa_per_strain * volumetric
    outflow = (flow + per_kpa * pore_pressure) * volume * math.exp(-volumetric / 2)
    s.bubbles -= squeezed_mm3 + storage_mm3 * (pore_pressure - s.pore_pressure)
    s.bubbles += pore_air.water_storage(s) * (pore_pressure - s.pore_pressure)
    s.penetrated += sunk_mm3 - lifting_mm3 * (pore_pressure - s.pore_pressure)
    s.pore_pressure, s.was_draining = pore_pressure, most_mm3 > 0
    if most_mm3 > 0:
        excess = pore_pressure - drain_kpa
        farthest = diffusion.finish_flow(table, compressibility * excess)
        stress = max(state[AXIAL], state[RADIAL])
        s.unevenness = -stress * math.expm1((compressibility * excess - farthest) / slope)
    else:
        s.unevenness *= math.exp(-4 * table[0, diffusion.RATE] * time_factor)
    return float(outflow)


@compiled
def _sink_membrane(specimen: Record, radial_kpa: float, cell_kpa: float) -> tuple[float, float]:
    """It sinks between the grains by `first − second × (rise in u)` mm³ in this tick."""
    s = specimen
    if not s.penetration:
        return 0.0, 0.0
    now = _penetrated_mm3(s.penetration, radial_kpa)
    per_kpa = (_penetrated_mm3(s.penetration, abs(radial_kpa) + 0.01) - now) / 0.01
    return now - s.penetrated + per_kpa * (cell_kpa - s.pore_pressure - radial_kpa), per_kpa


@compiled
def _lifted(specimen: Record, soil: SoilArrays, dt: float) -> float:
    """A leak feeds a film of water under the membrane, and the soil soaks that film up."""
    s, state = specimen, soil[3]
    swelling_per_kpa = compression(s, soil, -0.1 * max(state[AXIAL], state[RADIAL]))[1]
    soaking = 8 * math.pi * s.height * s.cv * swelling_per_kpa  # by radial flow, mm³/s for each kPa
    settled = s.leak / (s.leak + soaking)
    kept = math.exp(-(s.leak + soaking) * dt / _UNDER_MEMBRANE)
    return float(settled + (s.lifted - settled) * kept)


@compiled
def _deform(
    specimen: Record,
    soil: SoilArrays,
    ram: tuple[float, float, bool],
    cell_kpa: float,
    hollow: tuple[float, float, float],
    fluid: tuple[float, float],
) -> float:
    """Find the balance, and return the volumetric strain, or NaN if there is none.

    `fluid` is the pore pressure that the element would have unstrained, and its rise with strain.
    """
    s = specimen
    update, _, parameters, state, stiffness, conditions, _, _ = soil
    unstrained_kpa, kpa_per_strain = fluid
    conditions[1, RADIAL] = 1.0
    for axis in (AXIAL, RADIAL, HOOP):
        conditions[1, STRAIN + axis] = kpa_per_strain
    conditions[1, TARGET] = cell_kpa - unstrained_kpa

    reach, frame_stiffness, coupled = ram
    overlap = reach - (s.first_height - s.height)
    before, strain = state.copy(), np.zeros(4)
    touching = coupled or overlap > 0 or s.load > 0
    for attempt in range(2):
        _balance_ram(s, conditions, overlap, frame_stiffness if touching else 0.0)
        if s.cavity:
            load_wall(s, conditions, hollow, cell_kpa - unstrained_kpa)
        is_balanced = advance(update, parameters, state, stiffness, conditions, strain, 1.0)
        if not (is_balanced or _collapse(soil, before, strain)):
            return math.nan
        if coupled or attempt == 1 or touching == (overlap > s.height * strain[AXIAL]):
            break
        touching = not touching
        for i in range(len(state)):
            state[i] = before[i]

    volumetric = strain[AXIAL] + strain[RADIAL] + strain[HOOP]
    s.load = frame_stiffness * (overlap - s.height * strain[AXIAL]) if touching else 0.0
    if s.cavity:
        move_wall(s, strain, hollow)
    s.height *= math.exp(-strain[AXIAL])
    s.volume *= math.exp(-volumetric)
    _note_path(s, strain[AXIAL], volumetric)
    return float(volumetric)


@compiled
def _collapse(soil: SoilArrays, before: Array, strain: Array) -> bool:
    """Sand that gives way as it drains has no balance nearby, so go on to the next one.

    A drag on its volume makes each small move stable, as the water that must get out does.
    """
    update, _, parameters, state, stiffness, conditions, _, _ = soil
    dragged, move, reached = conditions.copy(), np.zeros(4), before.copy()
    drag_kpa = _FIRST_DRAG_KPA
    strain[:] = 0.0
    for _ in range(_MOST_MOVES):
        for axis in (AXIAL, RADIAL, HOOP):
            dragged[1, STRAIN + axis] = conditions[1, STRAIN + axis] + drag_kpa
        for i in range(len(state)):
            state[i] = reached[i]
        if not advance(update, parameters, state, stiffness, dragged, move, 1.0):
            if drag_kpa > _MOST_DRAG_KPA:
                return False
            drag_kpa *= 10
            continue
        reached = state.copy()
        for i in range(4):
            strain[i] += move[i]
            for row in range(4):
                dragged[row, TARGET] -= conditions[row, STRAIN + i] * move[i]
        if drag_kpa * abs(move[AXIAL] + move[RADIAL] + move[HOOP]) < _BALANCED_KPA:
            return True
        drag_kpa *= 0.98  # or soft soil would take too many moves to settle
    return False


@compiled
def compression(specimen: Record, soil: SoilArrays, excess_kpa: float) -> tuple[float, float]:
    """The strain from losing this excess pore pressure: per logarithm of stress, and per kPa."""
    _, address, parameters, state, _, _, _, _ = soil
    stress = max(state[AXIAL], state[RADIAL])
    change = max(excess_kpa / stress, -0.95)
    load = np.empty(2)
    load[0], load[1] = 1 + change, min(max(specimen.confined / 2 - 0.5, 0.0), 1.0)
    slope = call_kernel(address, parameters, state, load)
    return slope, slope / stress * (math.log1p(change) / change if change else 1.0)


@compiled
def _note_path(specimen: Record, axial: float, volumetric: float) -> None:
    s = specimen
    s.recent_axial += axial
    s.recent_volumetric += volumetric
    if abs(s.recent_volumetric) > 2e-4:
        one_dimensional = abs(s.recent_axial / s.recent_volumetric - 1) < 0.3
        s.confined = min(max(s.confined + (1 if one_dimensional else -1), 0.0), 4.0)
        s.recent_axial = s.recent_volumetric = 0.0


@compiled
def _balance_ram(specimen: Record, conditions: Array, overlap: float, stiffness: float) -> None:
    """Write the row in which the frame, as a spring, bears on soil, membrane and drains."""
    s = specimen
    spring = 1000 * stiffness * s.height / s.volume  # kPa per mm
    distortion = _distortion(s.height, s.volume, s.first_height, s.first_volume)
    diameter = cylinder_diameter(s.volume, s.height / (1 - distortion))
    wrapping = _wrapping_kpa(s, distortion, diameter)
    per_strain = (_wrapping_kpa(s, distortion + 1e-6, diameter) - wrapping) / 1e-6
    conditions[0, AXIAL], conditions[0, RADIAL] = 1.0, -1.0
    conditions[0, STRAIN + AXIAL] = spring * s.height + 2 / 3 * per_strain
    conditions[0, STRAIN + RADIAL] = -2 / 3 * per_strain
    conditions[0, TARGET] = spring * overlap - wrapping


@compiled
def _wrapping_kpa(specimen: Record, distortion: float, diameter: float) -> float:
    membrane = _membrane_kpa(specimen.membrane, distortion, diameter)
    return membrane + _side_drain_kpa(specimen.side_drains, distortion, diameter)

"""Whether a rig can do what a protocol asks, as far as that is known without the soil."""

import math
from collections.abc import Iterator

from triaxctl.controller.measuring import noise_of_state
from triaxctl.controller.safety import LOAD_SHARE, TRAVEL_MARGIN_MM
from triaxctl.drivers.roles.description import RigDescription
from triaxctl.inputs.errors import BadValue, Problem
from triaxctl.inputs.units import PRESSURE, STRAIN
from triaxctl.protocols.preparing import Couple
from triaxctl.protocols.protocol_file import Protocol
from triaxctl.protocols.stage import Need
from triaxctl.quantities.drainage import Drainage
from triaxctl.quantities.gauge import undrained_channel

_CELL_HEADROOM_KPA = 5.0
_LEAST_TICKS_A_CYCLE = 100
_MOST_LATE_CYCLES = 0.015
_LEAST_OVER_NOISE = 30


def misfits(protocol: Protocol, rig: RigDescription, rig_name: str) -> list[Problem]:
    problems, coupled = [], not protocol.whole
    for entry in protocol.entries:
        coupled = coupled or isinstance(entry.stage, Couple)
        for need in entry.needs:
            errors = (
                *_beyond_limits(need, protocol, rig, rig_name),
                *_too_fine(need, protocol, rig, rig_name),
                *_not_fitted(need, protocol, rig, rig_name, coupled),
            )
            problems += [protocol.problem(entry, BadValue(*error, need.key)) for error in errors]
    return problems


def _beyond_limits(
    need: Need, protocol: Protocol, rig: RigDescription, rig_name: str
) -> Iterator[tuple[str, str]]:
    specimen, frame = protocol.specimen, rig.frame
    travel = need.axial_strain * specimen.height
    way = "travel_down" if travel > 0 else "travel_up"
    on_rig = {
        "cell.max_pressure": rig.cell.max_pressure - _CELL_HEADROOM_KPA,
        "frame.max_load": LOAD_SHARE * frame.max_load,
        f"frame.{way}": getattr(frame, way) - TRAVEL_MARGIN_MM,
        "frame.max_speed": 60 * frame.max_speed,
    }
    allowed = {key: (most, rig_name) for key, most in on_rig.items()}
    allowed |= {f"limits.{key}": (most, "the protocol") for key, most in protocol.limits if most}
    load = abs(need.q_kpa) * specimen.area / 1000
    for wanted, unit, where, *keys in (
        (
            need.cell_kpa,
            "kPa",
            "in the cell, back pressure included",
            "cell.max_pressure",
            "limits.max_cell_pressure",
        ),
        (need.effective_kpa, "kPa", "of effective stress", "limits.max_effective_stress"),
        (load, "N", "on the ram", "frame.max_load", "limits.max_load"),
        (abs(travel), "mm", "of travel", f"frame.{way}", "limits.max_travel"),
        (60 * need.strain_rate * specimen.height, "mm/min", "at the ram", "frame.max_speed"),
    ):
        most, who, key = min((*allowed.get(key, (math.inf, "")), key) for key in keys)
        if wanted > most:
            needs = f"This needs {wanted:.5g} {unit} {where}{need.note}"
            fix = f"Ask for less, so that it needs {most:.5g} {unit} at most."
            yield f"{needs}; {who} allows {most:.5g} {unit} ({key}).", fix


def _too_fine(
    need: Need, protocol: Protocol, rig: RigDescription, rig_name: str
) -> Iterator[tuple[str, str]]:
    """Cycles that are too quick for the rig to steer, or too small for it to see."""
    late_s = rig.frame.lag + max(rig.sensors.load.delay, rig.sensors.displacement.delay)
    highest = min(1 / (_LEAST_TICKS_A_CYCLE * rig.shortest_period), _MOST_LATE_CYCLES / late_s)
    if need.frequency > highest * 1.001:
        message = f"{rig_name} ticks every {rig.shortest_period:g} s and answers in {late_s:g} s"
        yield f"{message}, too slow for {need.frequency:.3g} Hz.", f"Use {highest:.3g} Hz or less."
    if not (need.q_amplitude_kpa or need.strain_amplitude):
        return
    noise = noise_of_state(protocol.specimen, rig)
    for wanted, least, sensor, kind in (
        (need.q_amplitude_kpa, _LEAST_OVER_NOISE * noise.q, "load cell", PRESSURE),
        (
            need.strain_amplitude,
            _LEAST_OVER_NOISE * noise.axial_strain,
            "displacement gauge",
            STRAIN,
        ),
    ):
        if 0 < wanted < least:
            message = (
                f"The {sensor} of {rig_name} cannot resolve an amplitude of {kind.show(wanted)}."
            )
            yield (
                message,
                f"Use {kind.show(float(f'{least * 1.05:.2g}'))} or more, or a finer {sensor}.",
            )


def _not_fitted(
    need: Need, protocol: Protocol, rig: RigDescription, rig_name: str, coupled: bool
) -> Iterator[tuple[str, str]]:
    drainage = protocol.specimen.drainage
    if need.pulls and rig.frame.coupling == "none":
        message = f"This pulls on the cap, and the ram of {rig_name} cannot be coupled to it."
        yield message, 'Use a rig whose frame.coupling is not "none", or keep q above zero.'
    elif need.pulls and not coupled:
        message = "This pulls on the cap, and the ram is not coupled to it."
        yield message, 'Put a stage of kind = "couple" before this one.'
    if need.excess_sensor and not undrained_channel(drainage, list(rig.sensors.fitted())):
        message = (
            f"Both ends drain and {rig_name} has no mid-height probe, so nothing can pace this."
        )
        yield message, 'Give a rate, as in "10 kPa/h", or drain at one end.'
    if need.base_pump and rig.base is None:
        yield f"{rig_name} has no pump at the base.", "Use a rig with a [base] pump."
    if need.base_pump and drainage is Drainage.SIDE_DRAINS:
        yield "The water would pass through the side drains.", "Use a specimen without them."

"""Whether a rig can do what a protocol asks, as far as that is known without the soil."""

import math
from collections.abc import Iterator

from triaxctl.controller.safety import LOAD_SHARE, TRAVEL_MARGIN_MM
from triaxctl.drivers.roles.description import RigDescription
from triaxctl.inputs.errors import BadValue, Problem
from triaxctl.protocols.preparing import Couple
from triaxctl.protocols.protocol_file import Protocol
from triaxctl.protocols.stage import Need
from triaxctl.quantities.drainage import Drainage
from triaxctl.quantities.gauge import undrained_channel

_CELL_HEADROOM_KPA = 5.0


def misfits(protocol: Protocol, rig: RigDescription, rig_name: str) -> list[Problem]:
    problems, coupled = [], not protocol.whole
    for entry in protocol.entries:
        coupled = coupled or isinstance(entry.stage, Couple)
        for need in entry.needs:
            errors = (
                *_beyond_limits(need, protocol, rig, rig_name),
                *_not_fitted(need, protocol, rig, rig_name, coupled),
            )
            problems += [protocol.problem(entry, BadValue(*error, need.key)) for error in errors]
    return problems


def _beyond_limits(
    need: Need, protocol: Protocol, rig: RigDescription, rig_name: str
) -> Iterator[tuple[str, str]]:
    specimen, limits, frame = protocol.specimen, protocol.limits, rig.frame
    travel = need.axial_strain * specimen.height
    way = "down" if travel > 0 else "up"
    reach = (frame.travel_down if travel > 0 else frame.travel_up) - TRAVEL_MARGIN_MM
    load = abs(need.q_kpa) * specimen.area / 1000
    cell_fix = "Ask for {} kPa less, or lower the back pressure."
    less = "Ask for less, or use another rig or specimen."
    for what, unit, wanted, on_rig, rig_key, in_protocol, fix in (
        ("in the cell, with the back pressure", "kPa", need.cell_kpa,
         rig.cell.max_pressure - _CELL_HEADROOM_KPA, "cell.max_pressure", "max_cell_pressure", cell_fix),
        ("on the ram", "N", load, LOAD_SHARE * frame.max_load, "frame.max_load", "max_load", less),
        ("of travel", "mm", abs(travel), reach, f"frame.travel_{way}", "max_travel", less),
        ("at the ram", "mm/min", 60 * need.strain_rate * specimen.height,
         60 * frame.max_speed, "frame.max_speed", "", less),
        ("of effective stress", "kPa", need.effective_kpa, math.inf, "", "max_effective_stress", less),
    ):  # fmt: skip
        own = getattr(limits, in_protocol, None) or math.inf
        most = min(on_rig, own)
        if wanted > most:
            who = f"{rig_name} allows" if on_rig < own else "the protocol allows"
            key = rig_key if on_rig < own else f"limits.{in_protocol}"
            message = f"This needs {wanted:.5g} {unit} {what}{need.note}; {who} {most:.5g} {unit}"
            yield f"{message} ({key}).", fix.format(f"{math.ceil(wanted - most)}")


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

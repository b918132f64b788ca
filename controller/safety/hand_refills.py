"""Pumps that were refilled, emptied or reset in an outage, and whose counts leapt for it.

What a pump did while the test stood is the specimen's own only as far as soil could have done it.
"""

import math
from typing import NamedTuple

from triaxctl.controller.law.step import Step
from triaxctl.controller.safety.drained_leak_checks import STRAIN_PER_LOG_STRESS
from triaxctl.controller.safety.limits import end_near
from triaxctl.drivers.roles.rig_description import RigDescription
from triaxctl.quantities.specimen_state import SpecimenState, VolumeFrom

_MOST_DRAINED_SHARE = 0.35  # of a specimen's volume, under one load
_NEAR_AN_END, _LEAST_REFILL = 0.12, 0.1  # of a pump's stroke
# Creep and rebound come to no more than a share of the volume, and one of the stage's own flow.
_VOLUME_SHARE, _FLOW_SHARE = 0.01, 0.5
_CLEAR_FLOW_SHARE = 1e-3  # of the volume: less does not show which way the water is going


class Absence(NamedTuple):
    """`first` is the state as the flow began. The other two are either side of the outage."""

    first: SpecimenState
    before: SpecimenState
    now: SpecimenState
    step: Step
    senses_excess: bool
    lost_pressures: bool


def leaps_mm3(absence: Absence, rig: RigDescription, back_holds_mm3: float) -> dict[str, float]:
    """For each pump whose count cannot be believed, by how much it has risen."""
    before, now, leaps = absence.before, absence.now, {}
    back = now.back_volume - before.back_volume
    if rig.back and absence.step.drained:
        is_reset = abs(back) > _MOST_DRAINED_SHARE * before.volume and not absence.step.base_open
        has_left_its_end = _has_left_its_end(absence, back_holds_mm3 - back, rig.back.stroke)
        if is_reset or has_left_its_end or _is_more_than_soil_does(absence):
            leaps["back"] = back
            if absence.step.base_open:  # which of the two was touched cannot be told
                leaps["base"] = now.water_out - before.water_out - back
    if before.cavity:
        own_strain = 0.0 if leaps else abs(now.volume / before.volume - 1)
        if abs(now.cavity / before.cavity - 1) > 2 * (_VOLUME_SHARE + own_strain):
            leaps["inner"] = before.cavity - now.cavity
    return leaps


def _has_left_its_end(absence: Absence, held_mm3: float, stroke: float) -> bool:
    """Soil that has run a pump to one end does not, under the same load, bring it far back."""
    inwards = {"empty": 1, "full": -1}.get(end_near(held_mm3 / stroke, _NEAR_AN_END), 0)
    flow = absence.before.back_volume - absence.first.back_volume
    moved = absence.now.back_volume - absence.before.back_volume
    return inwards * flow < 0 and inwards * moved >= _LEAST_REFILL * stroke


def _is_more_than_soil_does(absence: Absence) -> bool:
    if absence.lost_pressures:  # then it may have swelled by any amount
        return False
    first, before, now = absence.first, absence.before, absence.now
    flow, moved = before.water_out - first.water_out, now.water_out - before.water_out
    if absence.step.base_open:  # what goes in at the base comes out at the top
        taken_back = before.back_volume - now.back_volume
        return max(taken_back, abs(moved)) > _VOLUME_SHARE * before.volume
    slack = _VOLUME_SHARE * before.volume + _FLOW_SHARE * abs(flow)
    has_a_way = abs(flow) > _CLEAR_FLOW_SHARE * before.volume
    if has_a_way and flow * moved < 0 and abs(moved) > slack:
        return True
    # Air in the pores takes in water that no excess pore pressure foretells.
    is_known = absence.senses_excess and absence.step.volume_from is VolumeFrom.WATER
    at_the_drain, far_from_it = before.radial_stress, before.radial_stress - before.excess
    if not (is_known and min(at_the_drain, far_from_it) > 1):
        return False
    to_come = STRAIN_PER_LOG_STRESS * abs(math.log(at_the_drain / far_from_it)) * before.volume
    return abs(moved) > slack + to_come

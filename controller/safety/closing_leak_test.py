"""The last look for a leak, with the drives stopped, before a test's results are trusted.

While a specimen is sheared, a slow leak passes for its own behaviour. Once the ram stands, all
that soil does dies away, and a leak goes steadily on.
"""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from triaxctl.controller.law.step import goal
from triaxctl.controller.safety.check_interface import Alarm, leak_alarm
from triaxctl.controller.safety.drained_leak_checks import (
    STRAIN_PER_LOG_STRESS,
    drained_off,
    shrinkage,
)
from triaxctl.controller.set_points import ActuatorSetPoints
from triaxctl.controller.status_schema import Goal
from triaxctl.drivers.roles.rig_description import RigDescription
from triaxctl.quantities.specimen_state import SpecimenState

_FIRST_LOOK_S, _LONGEST_S = 16.0, 7200.0
_STEADY_SHARE = 0.65  # the latest rate over the mean rate. Diffusion and creep give under 0.6
_FIRST_READINGS = 4
_LONGEST_GAP_S = 2.0  # between readings. After a longer one the test starts again

# What must go for a verdict, as a share of σ′h or of the volume.
_STRESS_SHARE, _UNEVEN_STRESS_SHARE, _EMPTIED_SHARE = 0.14, 0.4, 2 / 3
_VOLUME_SHARE, _UNSENSED_VOLUME_SHARE = 0.003, 0.01
# Transducers drift, so a smaller fall than the first counts only while it is quick.
_LEAST_FALL_KPA, _LEAST_QUICK_FALL_KPA, _QUICK_S = 1.5, 0.5, 600.0
_SLOWEST_FALL_KPA_PER_S = 7e-4

# For a specimen that has liquefied.
_MOST_LEFT_SHARE, _BLIND_KPA, _MARGIN_KPA = 0.2, 3.0, 5.0
_RESTORED_KPA, _MATCHING_KPA_PER_S, _RESTORING_KPA_PER_S = 20.0, 2.0, 0.2
_RESTING_S = 30.0  # before it is touched, and once it has its stress
_MOST_SETTLEMENT, _SPARE_STROKE = 0.05, 0.12


class Trend(NamedTuple):
    lost: float
    rate: float  # lately, for each second
    doubt: float  # of that rate
    noise: float  # of `lost`
    elapsed_s: float

    @property
    def is_steady(self) -> bool:
        return (self.rate - self.doubt) * self.elapsed_s > _STEADY_SHARE * self.lost

    @property
    def greatest_rate(self) -> float:
        """Twice the doubt, since noise has a fresh chance to hide a leak at every look."""
        return self.rate + 2 * self.doubt

    def cannot_reach(self, enough: float) -> bool:
        to_come = self.greatest_rate * (_LONGEST_S - self.elapsed_s)
        return to_come < max(enough - self.lost, enough / 3)


class LeakTest(ABC):
    """It lasts a few minutes on a sound specimen, and longer only while something is being lost."""

    def __init__(self) -> None:
        self.alarm: Alarm | None = None
        self.is_over, self.elapsed_s, self._taken_s = False, 0.0, -math.inf
        self.is_blind = False  # for want of any stress to drive a leak
        self._first: SpecimenState
        self._times_s: list[float] = []
        self._losses: list[float] = []
        self._next_look_s = _FIRST_LOOK_S

    @property
    def verdict(self) -> str:
        if self.alarm or not self.is_over:
            return "leak" if self.alarm else "cut short"
        return "blind" if self.is_blind else "tight"

    def goal(self) -> Goal:
        return goal("the leak test to end, with the drives stopped")

    def is_ready(self, set_points: ActuatorSetPoints, since_s: float) -> bool:
        """Whether readings count yet. It may move the set points meanwhile."""
        return True

    def take(self, state: SpecimenState, time_s: float, since_s: float) -> None:
        gap_s, self._taken_s = time_s - self._taken_s, time_s
        if gap_s > since_s + _LONGEST_GAP_S:  # anything may have happened meanwhile
            self._first, self._times_s, self._losses = state, [], []
            self.elapsed_s, self._next_look_s, gap_s = 0.0, _FIRST_LOOK_S, 0.0
        self.elapsed_s += gap_s
        self._times_s.append(self.elapsed_s)
        self._losses.append(self._loss(self._first, state))
        if self.elapsed_s >= self._next_look_s and len(self._losses) >= 2 * _FIRST_READINGS:
            self._next_look_s = min(1.2 * self.elapsed_s, _LONGEST_S)
            self._look(self._first, state)

    def _look(self, first: SpecimenState, now: SpecimenState) -> None:
        trend = self._trend()
        if seen := self._leak_in(first, now, trend):
            reason = f"With the drives stopped, {seen} in {self.elapsed_s / 60:.3g} min."
            self.alarm = leak_alarm(reason, since_s=0.0)
        self.is_over = bool(seen) or self.elapsed_s >= _LONGEST_S or self._is_tight(first, trend)

    def _trend(self) -> Trend:
        later = len(self._losses) // 2
        times, losses = self._times_s[later:], self._losses[later:]
        line, spread = np.polyfit(times, losses, 1, cov=True)
        lost = np.polyval(line, self.elapsed_s) - np.mean(self._losses[:_FIRST_READINGS])
        noise = 3 * np.std(losses - np.polyval(line, times)) / math.sqrt(_FIRST_READINGS)
        doubt = 2 * math.sqrt(spread[0, 0])
        return Trend(float(lost), float(line[0]), doubt, float(noise), self.elapsed_s)

    @abstractmethod
    def _loss(self, first: SpecimenState, now: SpecimenState) -> float:
        """Of whatever a leak takes."""

    @abstractmethod
    def _leak_in(self, first: SpecimenState, now: SpecimenState, trend: Trend) -> str:
        """What shows a leak, if anything does."""

    @abstractmethod
    def _is_tight(self, first: SpecimenState, trend: Trend) -> bool:
        """Whether there is nothing more to wait for."""


class StressTest(LeakTest):
    """Undrained. `is_even` says that the pore pressure has had time to even out."""

    def __init__(self, is_even: bool) -> None:
        super().__init__()
        self._share = _STRESS_SHARE if is_even else _UNEVEN_STRESS_SHARE

    def _loss(self, first: SpecimenState, now: SpecimenState) -> float:
        return first.radial_stress - now.radial_stress

    def _leak_in(self, first: SpecimenState, now: SpecimenState, trend: Trend) -> str:
        start = first.radial_stress - float(np.mean(self._losses[:_FIRST_READINGS]))
        least = _LEAST_QUICK_FALL_KPA if trend.elapsed_s < _QUICK_S else _LEAST_FALL_KPA
        is_emptied = trend.lost > max(_EMPTIED_SHARE * start, least + trend.noise)
        # A leak slows as the stress that drives it goes, so its rate is taken as at the start.
        slowing = max(1 - trend.lost / max(start, 1.0), 1 - _EMPTIED_SHARE)
        at_first = trend._replace(rate=trend.rate / slowing, doubt=trend.doubt / slowing)
        is_falling = trend.lost > self._enough(start) + trend.noise and at_first.is_steady
        if not (is_emptied or is_falling):
            return ""
        return f"σ′h fell from {start:.1f} to {start - trend.lost:.1f} kPa"

    def _is_tight(self, first: SpecimenState, trend: Trend) -> bool:
        is_still = trend.greatest_rate < _SLOWEST_FALL_KPA_PER_S
        return is_still or trend.cannot_reach(self._enough(first.radial_stress))

    def _enough(self, start_kpa: float) -> float:
        return max(self._share * start_kpa, _LEAST_FALL_KPA)


class VolumeTest(LeakTest):
    """Drained, or in a double cell. What the pore water can account for is not counted."""

    def __init__(self, in_a_double_cell: bool, senses_excess: bool) -> None:
        super().__init__()
        self._by_the_cell = in_a_double_cell
        is_sensed = senses_excess or in_a_double_cell
        self._enough = _VOLUME_SHARE if is_sensed else _UNSENSED_VOLUME_SHARE

    def _loss(self, first: SpecimenState, now: SpecimenState) -> float:
        return shrinkage(first, now) - drained_off(first, now)

    def _leak_in(self, first: SpecimenState, now: SpecimenState, trend: Trend) -> str:
        dissipated_kpa = 0.0 if self._by_the_cell else max(first.excess - now.excess, 0.0)
        explained = STRAIN_PER_LOG_STRESS * dissipated_kpa / max(first.radial_stress, 5.0)
        if trend.lost < self._enough + explained + trend.noise or not trend.is_steady:
            return ""
        gone_ml = shrinkage(first, now) * first.volume / 1000
        return f"{gone_ml:.2g} ml went steadily"

    def _is_tight(self, first: SpecimenState, trend: Trend) -> bool:
        return trend.cannot_reach(self._enough)


class LiquefiedTest(VolumeTest):
    """With no effective stress, nothing drives water through a hole. So a little is put back.

    The back pressure goes up to the pore pressure, the drainage opens, and it comes gently down.
    """

    def __init__(self, state: SpecimenState, back_set_point: float) -> None:
        super().__init__(in_a_double_cell=False, senses_excess=True)
        self._from_kpa, self._rise_kpa = back_set_point, state.pore_pressure - state.back_pressure
        self._gone_s, self.first_mm3 = 0.0, state.back_volume

    def goal(self) -> Goal:
        return goal("the leak test to end, with the liquefied specimen draining")

    def is_ready(self, set_points: ActuatorSetPoints, since_s: float) -> bool:
        self._gone_s += since_s
        matching_s = self._gone_s - _RESTING_S
        open_s = matching_s - self._rise_kpa / _MATCHING_KPA_PER_S - _RESTING_S
        rise = np.clip(matching_s * _MATCHING_KPA_PER_S, 0, self._rise_kpa)
        fall = np.clip(open_s * _RESTORING_KPA_PER_S, 0, min(_RESTORED_KPA, self._rise_kpa))
        set_points.back = float(self._from_kpa + rise - fall)
        set_points.drainage_valve = open_s > 0
        return open_s > _RESTORED_KPA / _RESTORING_KPA_PER_S + _RESTING_S

    def _loss(self, first: SpecimenState, now: SpecimenState) -> float:
        return (now.back_volume - first.back_volume) / first.volume

    def _leak_in(self, first: SpecimenState, now: SpecimenState, trend: Trend) -> str:
        if trend.lost < self._enough + trend.noise or not trend.is_steady:
            return ""
        return f"{trend.lost * first.volume / 1000:.2g} ml went steadily"


def has_liquefied(state: SpecimenState) -> bool:
    applied_kpa = state.cell_pressure - state.back_pressure
    return state.radial_stress < min(_RESTORED_KPA, _MOST_LEFT_SHARE * applied_kpa)


def has_no_stress(state: SpecimenState) -> bool:
    return state.radial_stress < _BLIND_KPA


def can_restore_stress(rig: RigDescription, state: SpecimenState, pump_holds_mm3: float) -> bool:
    if not rig.back or rig.valves != "automatic" or rig.has_a_hand_regulator:
        return False
    room_mm3 = (1 - _SPARE_STROKE) * rig.back.stroke - pump_holds_mm3
    most_kpa = rig.limits()["back_pressure"].most - _MARGIN_KPA
    return room_mm3 > _MOST_SETTLEMENT * state.volume and state.pore_pressure < most_kpa

"""Running the checks, and deciding when a doubt has lasted long enough to stop the test."""

import math
from collections.abc import Sequence
from dataclasses import replace

from triaxctl.controller.law.specimen_traits import traits_on
from triaxctl.controller.safety import (
    drainage_checks,
    sensor_checks,
    undrained_leak_checks,
)
from triaxctl.controller.safety.actuator_checks import (
    DriveTracking,
    PressureTracking,
    Stroke,
    bearing_pressures,
)
from triaxctl.controller.safety.check_interface import (
    Alarm,
    Check,
    Observation,
    Response,
    StepExpectations,
)
from triaxctl.controller.safety.closing_leak_test import LeakTest, StressTest, VolumeTest
from triaxctl.controller.safety.drained_leak_checks import (
    WINDOWS_S,
    FalseShrinkage,
    LostVolume,
    Tightness,
)
from triaxctl.controller.safety.limits import LimitCheck
from triaxctl.controller.set_points import ActuatorSetPoints
from triaxctl.drivers.roles.device_interfaces import Scan
from triaxctl.drivers.roles.rig_description import ActuatorKind, RigDescription
from triaxctl.protocols.specimen import Limits
from triaxctl.quantities.channels import LOAD, Channel
from triaxctl.quantities.rig_condition import RigCondition
from triaxctl.quantities.specimen_state import SpecimenState

_CONFIRMING_TICKS = 2
_TICKS_A_LOOK = 8  # most checks need time to see anything, and a dry run must be quick
_DOUBT_S = 10.0
_NEAR_ENOUGH, _NEAR_ENOUGH_MM = 1.4, 0.1
_EVENING_SHARE = 0.1  # of path²/cv: the time that pore pressure takes to even out


def _checks_of_a_saturated_specimen(noise: SpecimenState) -> list[Check]:
    return [
        drainage_checks.FlowsBackwards(noise),
        undrained_leak_checks.NoStressLeft(noise),
        undrained_leak_checks.UndrainedLeak(noise),
        undrained_leak_checks.PorePressureAtCell(noise),
    ]


class Watcher:
    def __init__(
        self,
        rig: RigDescription,
        channels: Sequence[Channel],
        limits: Limits,
        height_mm: float,
        noise: SpecimenState,
        condition: RigCondition,
    ) -> None:
        self._names, self._own = [channel.name for channel in channels], limits
        self.limits = LimitCheck(rig, limits, height_mm)
        self._leaps = sensor_checks.Leaps(rig)
        self.load_cell = sensor_checks.DeadLoadCell(rig, channels[LOAD], noise)
        self.load_cell.allow_for(condition)
        self._traits = traits_on(rig)
        fall_kpa, lost_mm3 = rig.thresholds.pressure_fall, rig.thresholds.lost_volume
        borne = bearing_pressures(rig, noise)
        steered = [one for one in rig.actuators() if not one.is_by_hand]
        tracked = [one for one in steered if one.role in borne]
        # A fall of the air supply shows first, and does most harm, at the air regulator.
        on_air = reversed([one for one in tracked if one.needs_air])
        self._on_air = [PressureTracking(one, noise, fall_kpa) for one in on_air]
        self._pumped = [
            PressureTracking(one, noise, fall_kpa) for one in tracked if not one.needs_air
        ]
        motors = [one for one in steered if one.kind is ActuatorKind.MOTOR]
        quick, *slow = (LostVolume(noise, window_s, lost_mm3) for window_s in WINDOWS_S)
        self._tightness = Tightness()
        self._checks: list[Check] = [
            sensor_checks.Frozen(channels, rig),
            self.load_cell,
            *(
                DriveTracking(rig, one, condition)
                for one in motors
                if one.role == "ram" or noise.twist
            ),
        ]
        self._slow_checks: list[Check] = []
        if rig.back:
            self._checks += [
                drainage_checks.FlowWhileShut(rig, noise, self._traits.air_diffusion),
                *(_checks_of_a_saturated_specimen(noise) if self._traits.is_saturated else []),
                FalseShrinkage(noise),
                quick,
            ]
            self._slow_checks += [*slow, self._tightness, drainage_checks.NoFlowWhileOpen(noise)]
        pumps = self.limits.pumps
        self.refillable = [pump for pump in pumps if rig.pumps()[pump.role].refill]
        self._stroke = Stroke([pump for pump in pumps if pump not in self.refillable])
        self.expected, self._begins = StepExpectations(), True
        self._by_hand, self._seen = rig.valves == "by hand", set[str]()
        self._strikes = self._ticks = 0
        self._noise, self._backlash_mm = noise, condition.backlash_mm
        self._drained_s = math.inf  # when it was last seen to drain, if ever
        self._doubts: dict[str, float] = {}
        self._doubted_s = self._travel = self._twist = self._slow_look_s = 0.0

    def suits(self, noise: SpecimenState, condition: RigCondition) -> bool:
        """Whether its thresholds are near enough to those that these would give."""
        pairs = (
            (getattr(noise, name), getattr(self._noise, name))
            for name in ("q", "radial_stress", "travel", "water_out")
        )
        is_as_noisy = all(max(pair) < _NEAR_ENOUGH * min(pair) for pair in pairs)
        return is_as_noisy and condition.backlash_mm < self._backlash_mm + _NEAR_ENOUGH_MM

    def expect(self, expected: StepExpectations) -> None:
        """At each step, and after a pause."""
        if expected.coupled and expected.drained and not self.expected.drained:
            self.load_cell.allow_for_opening()
        self.expected, self._begins = expected, True
        self.limits.begin(expected)

    def forget(self) -> None:
        """The rig may have been anywhere since the last tick."""
        self._leaps.forget()
        self._doubts.clear()
        self.expect(self.expected)

    def check(
        self,
        readings: list[float],
        taken_s: list[float],
        state: SpecimenState,
        set_points: ActuatorSetPoints,
        time_s: float,
        since_s: float,
    ) -> Alarm | None:
        """`set_points` are those in force since the last tick."""
        self._travel += (told_mm := set_points.ram_speed * since_s)
        self._twist += set_points.twist_speed * since_s
        doubt = self.load_cell.has_fallen(readings[LOAD], state.load, told_mm, time_s)
        doubt = (doubt and self.softened(doubt)) or self._leaps(readings, taken_s)
        if doubt and self.expected.may_slump:
            doubt = None
            self._leaps.forget()
        limit = self.limits(readings, state, set_points.ram_speed)
        limit = limit or self.limits.lost_contact(state, set_points.ram_speed, since_s)
        self._strikes = self._strikes + 1 if limit else 0
        if doubt and doubt.response is not Response.WARN:
            explained = limit and limit.cause.startswith("pump") and doubt.channel == "back_volume"
            if self._has_doubted(doubt.cause, time_s, since_s) < _DOUBT_S:
                return doubt
            return replace(limit if limit and explained else doubt, response=Response.STOP)
        if self._doubts and time_s - self._doubted_s > 1.5 * since_s:
            self._doubts.clear()  # a whole tick has been sound

        alarm = None
        self._ticks += 1
        looks = self._ticks >= _TICKS_A_LOOK or self._begins or limit
        # Lost air cannot wait for the next look.
        if (
            looks
            or set_points.cell - state.cell_pressure > 2
            or set_points.air - state.air_pressure > 2
        ):
            for tracking in self._on_air:
                alarm = alarm or tracking(state, set_points, time_s)
        if looks:
            told = {"ram": self._travel, "twist": self._twist}
            alarm = (
                self._look(Observation(time_s, readings, taken_s, state, set_points, told)) or alarm
            )
        alarm = (alarm and self.softened(alarm)) or doubt
        explains = alarm and alarm.response is Response.STOP and not alarm.request
        if self._strikes >= _CONFIRMING_TICKS and not explains:
            return limit
        return alarm

    def while_pumps_move(
        self, readings: list[float], state: SpecimenState, refilled: str
    ) -> Alarm | None:
        """In a refill, or while pressures are restored, when only the rig's own limits can tell."""
        # A pump at full flow runs on a little before its valve shuts, and the refill mends that.
        limit = self.limits(readings, state, only_the_rigs=True, but=refilled)
        self._strikes = self._strikes + 1 if limit else 0
        return limit if self._strikes >= _CONFIRMING_TICKS else None

    def blind(self, scan: Scan, readings: list[float], time_s: float, since_s: float) -> Alarm:
        """For a tick without sound readings."""
        if scan.trouble:
            alarm, patience_s = Alarm("link-lost", scan.trouble), self._own.link_timeout
        else:
            bad = [n for n, value in zip(self._names, readings, strict=True) if math.isnan(value)]
            what = (
                f"A reading is out of range or missing: {', '.join(bad)}"
                if bad
                else "The readings are stale"
            )
            alarm = Alarm("bad-reading", f"{what}. Check the range and the wiring.")
            patience_s = _DOUBT_S
        doubt_s = self._has_doubted(alarm.cause, time_s, since_s)
        self._begins = self._begins or doubt_s > 1
        return alarm if doubt_s >= patience_s else replace(alarm, response=Response.HOLD)

    def leak_test(self, time_s: float, time_scale_s: float | None) -> LeakTest:
        """`time_scale_s` is path²/cv, if a consolidation was slow enough to show it."""
        if self.expected.drained or self._traits.volume_is_read_undrained:
            return VolumeTest(
                self._traits.volume_is_read_undrained, senses_excess=self._noise.excess > 0
            )
        evening_s = _EVENING_SHARE * (time_scale_s or 0.0)
        return StressTest(is_even=time_s - self._drained_s > evening_s)

    def fall(self) -> tuple[str, SpecimenState] | None:
        """Which of the cell and the air has fallen by itself, and the state before it did."""
        for tracking in (*self._on_air, *self._pumped):
            if tracking.before_its_fall and tracking.role in ("cell", "air"):
                return tracking.role, tracking.before_its_fall
        return None

    def _has_doubted(self, cause: str, time_s: float, since_s: float) -> float:
        """For how long, with this tick."""
        self._doubts[cause], self._doubted_s = self._doubts.get(cause, 0.0) + since_s, time_s
        return self._doubts[cause]

    def softened(self, alarm: Alarm) -> Alarm:
        if alarm.cause == "membrane-leak":
            alarm = replace(alarm, since_s=max(alarm.since_s, self._tightness.until_s))
        if alarm.cause not in self._own.warn_only:
            return alarm
        return Alarm(alarm.cause, alarm.reason, Response.WARN)

    def _look(self, observed: Observation) -> Alarm | None:
        self._ticks = 0
        if self.expected.drained:
            self._drained_s = observed.time_s
        if self._begins:
            self._begins = False
            for check in (*self._checks, *self._slow_checks):
                check.begin(self.expected, observed)
            return None
        alarms = [check(observed) for check in self._checks if check.is_on]
        for tracking in self._pumped:
            alarms.append(tracking(observed.state, observed.set_points, observed.time_s))
        if observed.time_s >= self._slow_look_s:
            self._slow_look_s = observed.time_s + 60
            alarms += [check(observed) for check in self._slow_checks if check.is_on]
        # This comes last, since it repeats and would hide other warnings.
        alarms.append(self._stroke(observed))
        if not any(alarms):
            return None
        found = [self.softened(alarm) for alarm in alarms if alarm]
        stops = [alarm for alarm in found if alarm.response is Response.STOP]
        if self._by_hand:  # an unanswered request must not hide another fault
            stops.sort(key=lambda alarm: bool(alarm.request) and alarm.cause in self._seen)
            self._seen = {alarm.cause for alarm in stops}
        return (stops or found)[0]

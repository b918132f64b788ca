"""The controller is always in one of these modes. TRANSITIONS says which may follow which.

The first seven are steady: `steady_mode` picks one from the test's step, hold, prompt and so on.
The next three are pauses, after which the test goes back to whichever of those then applies.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

from triaxctl.controller.active_test import ActiveTest, Outcome
from triaxctl.controller.law.step import goal
from triaxctl.controller.plan_context import StageFailed
from triaxctl.controller.pump_refill import DUE_SHARE, Refill
from triaxctl.controller.restore_and_depressurise import (
    PressureDescent,
    PressureReturn,
    lost_pressures,
)
from triaxctl.controller.safety.check_interface import Alarm, Response
from triaxctl.controller.safety.drainage_checks import flow_in_an_outage
from triaxctl.controller.safety.hand_refills import Absence, leaps_mm3
from triaxctl.controller.safety.limits import end_near
from triaxctl.controller.status_schema import Goal
from triaxctl.drivers.roles.device_interfaces import Scan
from triaxctl.quantities.channels import BACK_VOLUME
from triaxctl.quantities.duration_format import format_duration
from triaxctl.quantities.specimen_state import SpecimenState
from triaxctl.records.events import PauseEvent, RebaseEvent
from triaxctl.records.layout import Status, StepKind

LONG_PAUSE_S = 3.0  # a longer one is recorded, and control then starts afresh
OUTAGE, REFILL, RESTART = "outage", "refill", "device-restarted"
_ALWAYS_LONG = (OUTAGE, REFILL, RESTART)  # of the causes of pauses

_SOUND_READINGS = "sound readings from every device"


@dataclass
class Pause:
    """The drives stand, and the law does not run."""

    cause: str
    since_s: float
    is_timed: bool = True  # false in an outage whose length is only a guess

    def is_long(self, time_s: float) -> bool:
        return self.cause in _ALWAYS_LONG or time_s - self.since_s > LONG_PAUSE_S


class Mode:
    """Each tick the watcher looks first. If it allows, the mode's own `control` follows."""

    name: ClassVar[str]
    pause: Pause | None = None
    refill: Refill | None = None
    isolated_pumps: tuple[str, ...] = ()  # whose readings are not the specimen's meanwhile
    rest_ticks = 0  # since the test ended

    def __init__(self, test: ActiveTest) -> None:
        self.test = test
        self.period_s = test.rig.control_period  # of its ticks, which only cycles need quicker

    def tick(self, scan: Scan, state: SpecimenState | None, since_s: float) -> "Mode":
        """Set the set points for this tick, and return the mode for the next."""
        test = self.test
        if state is None:
            return self._go_blind(scan, since_s)
        readings, time_s = test.measurement.readings, test.time_s
        alarm = test.watcher.check(readings, scan.taken_s, state, test.set_points, time_s, since_s)
        if alarm is None:
            return self.control(scan, state, since_s)
        if test.goes_on_despite(alarm):
            return self.following().control(scan, state, since_s)
        return self._react(alarm, scan, since_s)

    def control(self, scan: Scan, state: SpecimenState, since_s: float) -> "Mode":
        return self

    def goal(self) -> Goal | None:
        """What it waits for, unless that is the end of the step."""
        return None

    def following(self) -> "Mode":
        """The mode that suits the test, after a command or the end of a step has changed it."""
        if self.test.outcome:
            return self.to(Ending(self))
        return self if self.pause else self.to(steady_mode(self.test))

    def wait(self, cause: str, since_s: float) -> "Mode":
        """Begin a pause, or go on with the one that there is."""
        self.test.set_points.stop_drives()
        if self.pause is None:
            return self.to(WaitingForReadings(self.test, Pause(cause, since_s)))
        if self.pause.cause not in _ALWAYS_LONG:
            self.pause.cause = cause
        if self.pause.is_long(self.test.time_s):
            self.period_s = self.test.rig.control_period
        return self

    def to(self, mode: "Mode") -> "Mode":
        if type(mode) is not type(self) and type(mode) not in TRANSITIONS[type(self)]:
            raise RuntimeError(f'The controller cannot go from "{self.name}" to "{mode.name}".')
        return mode

    def _go_blind(self, scan: Scan, since_s: float) -> "Mode":
        test = self.test
        alarm = test.watcher.blind(scan, test.measurement.readings, test.time_s, since_s)
        test.readings_valid = False
        return self._react(alarm, scan, since_s)

    def _react(self, alarm: Alarm, scan: Scan, since_s: float) -> "Mode":
        """To an alarm that stops the test, or that makes it wait."""
        test = self.test
        if alarm.channel:
            scan.counts[test.measurement.place(alarm.channel)] = math.nan
            test.readings_valid = False
        if alarm.response is Response.STOP:
            return self._stop(alarm)
        test.readings_valid = False
        waiting = self.wait(alarm.cause, test.time_s - since_s)
        test.stop_the_clocks(since_s)
        if waiting.pause and waiting.pause.is_long(test.time_s):
            test.recorder.alarm_once(alarm, Response.HOLD)
        return waiting

    def _stop(self, alarm: Alarm) -> "Mode":
        test = self.test
        test.stop(alarm)
        ending = self.following()
        fall = test.watcher.fall() if alarm.cause in ("air-supply-lost", "no-effect") else None
        if fall is None or test.rig.has_a_hand_regulator:
            return ending
        test.state_before_fall = fall[1]
        return ending.to(Depressurising(ending, PressureDescent(test.rig, test.set_points, *fall)))


class Starting(Mode):
    """It only listens, until it has readings enough to begin a step from."""

    name = "starting"

    def goal(self) -> Goal:
        return goal(_SOUND_READINGS)


class Running(Mode):
    """The law keeps the step's constraints, and its ramps go forward."""

    name = "running"
    ramps_wait: ClassVar[bool] = False

    def __init__(self, test: ActiveTest) -> None:
        super().__init__(test)
        if not self.ramps_wait:
            servo = test.active.step.servo
            self.period_s = servo.period_s if servo else test.step_period_s

    def control(self, scan: Scan, state: SpecimenState, since_s: float) -> Mode:
        test = self.test
        last_s, long_ticks = None, test.long_ticks
        if long_ticks and test.ticks > long_ticks.after_ticks and not test.active.step.period_s:
            if self.ramps_wait or test.asked:
                self.period_s = test.rig.control_period
            else:
                last_s = self.period_s
                self.period_s = long_ticks.period_s(state, test.time_s, last_s)
        active, set_points, dt = test.active, test.set_points, self.period_s
        law, limiter, cell_before = active.law, active.step.pace, set_points.cell
        assert law
        hands = test.hands
        ramps_wait = self.ramps_wait or (hands is not None and hands.ram_waits)
        pace = limiter(state, test.time_s - active.began_s, dt) if limiter else 1.0
        if not law.update(state, pace, dt, set_points, ramps_wait, last_s):
            return self._go_blind(scan, since_s)
        if active.step.servo and not self.ramps_wait:  # a rest between pulses needs fewer ticks
            self.period_s = active.step.servo.period_s
        if set_points.cell < cell_before:
            alarm = test.watcher.limits.keep_the_membrane_on(set_points, cell_before, dt)
            if alarm:
                return self._stop(alarm)
        if hands and hands.frame_may_be_running:
            set_points.ram_speed = hands.frame_speed
        if ramps_wait or law.suspended_targets:
            test.stop_the_clocks(since_s)
        elif hands and (test.asked or hands.step_waits or active.step.is_untimed):
            active.sequencer.deadline_s += since_s  # a person may take all night
        elif test.time_s > active.sequencer.deadline_s:
            return self._time_out()
        elif test.time_s >= test.progress.next_look_s:
            test.learn_from_reversals()
            test.mind_the_law(state)
            if test.outcome or test.hold:
                return self.following()
        return self._refill_if_due(scan) if test.watcher.refillable else self

    def _time_out(self) -> Mode:
        active = self.test.active
        stage = active.sequencer.stage
        allowed = format_duration(stage.time_allowed())
        reason = f'Stage "{stage.name}" was still at "{active.step.kind}" after {allowed}.'
        self.test.end(Outcome(Status.TIMED_OUT, "time-out", reason))
        return self.following()

    def _refill_if_due(self, scan: Scan) -> Mode:
        test = self.test
        for name, at, stroke in test.watcher.refillable:
            if end := end_near(test.measurement.readings[at] / stroke, DUE_SHARE):
                test.set_points.stop_drives()
                refill = Refill(name, end == "empty", test.set_points, scan.counts[at])
                return self.to(Refilling(test, Pause(REFILL, test.time_s), refill))
        return self


class AwaitingOperator(Running):
    """A person has been asked to do something. The law keeps the specimen as it is meanwhile."""

    name = "awaiting the operator"


class Held(Running):
    """Ramps and cycles wait, and the law still keeps every constraint."""

    name = "held"
    ramps_wait = True

    def control(self, scan: Scan, state: SpecimenState, since_s: float) -> Mode:
        test = self.test
        if test.active.law is None or test.leak_test:  # no step has anything to keep
            return self
        if test.hold and test.hold.law_rests:
            test.stop_the_clocks(since_s)
            return self
        return super().control(scan, state, since_s)

    def goal(self) -> Goal | None:
        if self.test.leak_test:
            return self.test.leak_test.goal()
        return None if self.test.active.law else goal(_SOUND_READINGS)


class Jogging(Mode):
    """In a hold, one axis makes a small move that the operator asked for. The law rests."""

    name = "jogging"

    def control(self, scan: Scan, state: SpecimenState, since_s: float) -> Mode:
        test = self.test
        assert test.jogs.moving
        test.jogs.go_on(test.jogs.moving, state, test.watcher.limits, self.period_s, since_s)
        test.stop_the_clocks(since_s)
        return self if test.jogs.moving else self.following()

    def goal(self) -> Goal | None:
        return self.test.jogs.moving.goal() if self.test.jogs.moving else None


class LeakTesting(Mode):
    """After the last loading the drives stand, to see whether anything is still being lost."""

    name = "testing for a leak"

    def control(self, scan: Scan, state: SpecimenState, since_s: float) -> Mode:
        test = self.test
        assert test.leak_test
        is_still = not (test.hands and (test.hands.frame_may_be_running or test.hands.ram_waits))
        if is_still and test.leak_test.is_ready(test.set_points, since_s):
            test.leak_test.take(state, test.time_s, since_s)
        return self

    def goal(self) -> Goal | None:
        return self.test.leak_test.goal() if self.test.leak_test else None


class InTransit(Mode):
    """The cell is being carried, with its valves shut. Its transducers may even be unplugged."""

    name = "in transit"

    def tick(self, scan: Scan, state: SpecimenState | None, since_s: float) -> Mode:
        self.test.set_points.stop_drives()
        self.test.stop_the_clocks(since_s)
        self.test.watcher.forget()
        return self

    def wait(self, cause: str, since_s: float) -> Mode:
        return self


def steady_mode(test: ActiveTest) -> Mode:
    if test.active.step.in_transit and test.active.law:
        return InTransit(test)
    if test.hold:
        return Jogging(test) if test.jogs.moving else Held(test)
    if test.leak_test:
        return LeakTesting(test)
    if test.active.law is None:
        return Starting(test)
    return AwaitingOperator(test) if test.prompt else Running(test)


class WaitingForReadings(Mode):
    """The drives stand until the readings can be believed, and the rig is as it was left."""

    name = "waiting for readings"
    pause: Pause

    def __init__(self, test: ActiveTest, pause: Pause) -> None:
        super().__init__(test)
        self.pause = pause
        if not pause.is_long(test.time_s):  # cycles go straight on after a brief doubt
            self.period_s = steady_mode(test).period_s

    def control(self, scan: Scan, state: SpecimenState, since_s: float) -> Mode:
        test, pause = self.test, self.pause
        is_long = pause.is_long(test.time_s)
        if is_long:
            test.watcher.expect(test.active.expected)
        may_have_lost = pause.cause in (OUTAGE, RESTART)
        if may_have_lost and test.active.law and (mode := self._put_right(scan, state)):
            test.watcher.forget()
            test.readings_valid = False
            return self.to(mode)
        if is_long:
            self._start_afresh(state)
        test.state_before_fall = None
        return self.to(steady_mode(test)).control(scan, state, since_s)

    def goal(self) -> Goal:
        return goal(_SOUND_READINGS)

    def _start_afresh(self, state: SpecimenState) -> None:
        test, pause, active = self.test, self.pause, self.test.active
        if active.law:
            active.set_switches(test.set_points)
        if not test.is_resumed_to_release:
            test.recorder.event(
                PauseEvent(
                    event="pause", why=pause.cause, from_s=pause.since_s, is_timed=pause.is_timed
                )
            )
        test.recorder.has_cleared(pause.cause)
        test.recorder.sampler.catch_up(test.time_s - active.began_s)
        test.jogs.end(state, f"the test had to wait ({pause.cause}).")
        active.take_over(state)
        active.forget_peak(state)

    def _put_right(self, scan: Scan, state: SpecimenState) -> Mode | None:
        """Pressures that an outage lost, or else a count that leapt. None if all is as it was."""
        test, measurement = self.test, self.test.measurement
        before = test.state_before_fall or test.state
        can_restore = not (test.is_resumed_to_release or test.rig.has_a_hand_regulator)
        if can_restore and lost_pressures(test.rig, before, state):
            test.state_before_fall = before
            return RestoringPressure(test, self.pause, PressureReturn(test.rig, before, state))
        counts_before = self._counts_before_leaps(scan, state)
        for channel, count in counts_before.items():
            _rebase(test, channel, count, scan.counts[measurement.place(channel)])
            scan.counts[measurement.place(channel)] = math.nan
        if not counts_before:
            return None
        measurement.state = measurement.calculator.state(measurement.unbroken(measurement.readings))
        return self

    def _counts_before_leaps(self, scan: Scan, state: SpecimenState) -> dict[str, float]:
        """For each channel whose change in the outage was not the specimen's."""
        test, active, measurement = self.test, self.test.active, self.test.measurement
        if test.counter_jump:
            (channel, count), test.counter_jump = test.counter_jump, None
            reason = f"The {channel} reading is carried on from before its leap."
            self._warn(f"{reason} Any true change meanwhile is lost.")
            return {channel: count}
        if alarm := flow_in_an_outage(test.state, state, active.expected, test.rig):
            test.recorder.alarm(alarm, Response.WARN)
        # A step of load sets the water going its own way, whatever the stage did before.
        starts = active.starts[-1:] if active.step.kind is StepKind.DRAIN else active.starts
        has_fallen = bool(test.state_before_fall) or lost_pressures(test.rig, test.state, state)
        absence = Absence(
            starts[0].state if starts else test.state,
            test.state,
            state,
            active.step,
            senses_excess=measurement.noise.excess > 0,
            lost_pressures=has_fallen,
        )
        # A gauge that has been turned round has no end to be near.
        has_ends = test.rig.back and not measurement.is_reversed
        holds_mm3 = measurement.readings[BACK_VOLUME] if has_ends else math.nan
        counts = {}
        for pump, leap in leaps_mm3(absence, test.rig, holds_mm3).items():
            self._warn(
                f"The {pump} pump's count moved by {leap / 1000:+.3g} ml in the outage, as if it "
                "was refilled or reset. Any water that it moved meanwhile is not counted."
            )
            at = measurement.place(f"{pump}_volume")
            leap = -leap if at == BACK_VOLUME and measurement.is_reversed else leap
            curve = measurement.channels[at].curve
            counts[f"{pump}_volume"] = curve.count(curve.curve(scan.counts[at]) - leap)
        return counts

    def _warn(self, reason: str) -> None:
        self.test.recorder.alarm(Alarm("implausible-reading", reason), Response.WARN)


class _MovingPumps(Mode):
    """Pumps move behind closed valves. Only the rig's own limits can be watched meanwhile."""

    pause: Pause

    def tick(self, scan: Scan, state: SpecimenState | None, since_s: float) -> Mode:
        test = self.test
        if state is None:
            return self._go_blind(scan, since_s)
        test.readings_valid = False
        test.stop_the_clocks(since_s)
        refilled = self.refill.pump if self.refill else ""
        try:
            mode = self.control(scan, state, since_s)
            alarm = test.watcher.while_pumps_move(test.measurement.readings, state, refilled)
        except StageFailed as failure:
            mode, alarm = self, Alarm(*failure.args)
        test.watcher.forget()
        return mode._stop(alarm) if alarm else mode


class Refilling(_MovingPumps):
    """A pump that is near an end of its stroke is refilled or emptied, behind its own valve."""

    name = "refilling"
    refill: Refill

    def __init__(self, test: ActiveTest, pause: Pause, refill: Refill) -> None:
        super().__init__(test)
        self.pause, self.refill = pause, refill
        self.isolated_pumps = "back", refill.pump

    def control(self, scan: Scan, state: SpecimenState, since_s: float) -> Mode:
        test, refill, measurement = self.test, self.refill, self.test.measurement
        channel = f"{refill.pump}_volume"
        at, stroke = measurement.place(channel), test.rig.pumps()[refill.pump].stroke
        share = measurement.readings[at] / stroke
        kpa = measurement.readings[measurement.place(f"{refill.pump}_pressure")]
        if not refill.is_over(share, scan.counts[at], kpa, test.set_points, since_s):
            return self
        _rebase(test, channel, refill.before, refill.after)
        return self.to(WaitingForReadings(test, self.pause))

    def goal(self) -> Goal:
        return self.refill.goal()


class RestoringPressure(_MovingPumps):
    """Pressures that were lost in an outage are brought back, before any valve is opened."""

    name = "restoring pressure"
    isolated_pumps = ("back",)

    def __init__(self, test: ActiveTest, pause: Pause, ramp: PressureReturn) -> None:
        super().__init__(test)
        self.pause, self._ramp = pause, ramp

    def control(self, scan: Scan, state: SpecimenState, since_s: float) -> Mode:
        if not self._ramp.is_over(state, self.test.set_points, since_s):
            return self
        return self.to(WaitingForReadings(self.test, self.pause))

    def goal(self) -> Goal:
        return self._ramp.goal()


class Ending(Mode):
    """The drives are stopped, and a few more rows show the rig come to rest."""

    name = "ending"

    def __init__(self, before: Mode) -> None:
        """Any pause or refill is kept, so that a resume can go on with it."""
        self.test, self.pause, self.refill = before.test, before.pause, before.refill
        self.isolated_pumps, self.rest_ticks = before.isolated_pumps, before.rest_ticks
        self.period_s = before.period_s
        if self.refill:  # an open reservoir would run its pump to its end
            setattr(self.test.set_points, f"{self.refill.pump}_reservoir", False)

    def tick(self, scan: Scan, state: SpecimenState | None, since_s: float) -> Mode:
        test = self.test
        # Only this program would call a person to a frame that still runs. A second stop ends it.
        if test.stop_request or not (test.hands and test.hands.frame_may_be_running):
            self.rest_ticks += 1
        return self

    def goal(self) -> Goal:
        return goal("the rig to come to rest")

    def following(self) -> Mode:
        return self

    def wait(self, cause: str, since_s: float) -> Mode:
        return self


class Depressurising(Ending):
    """One pressure has failed. The others follow it down, since to hold them would do harm."""

    name = "depressurising"

    def __init__(self, before: Mode, descent: PressureDescent) -> None:
        super().__init__(before)
        self._descent, self.period_s = descent, before.test.rig.control_period

    def tick(self, scan: Scan, state: SpecimenState | None, since_s: float) -> Mode:
        if state is None or self.test.stop_request:
            return super().tick(scan, state, since_s)
        is_over = self._descent.is_over(state, self.test.set_points, since_s)
        return self.to(Ending(self)) if is_over else self


def _rebase(test: ActiveTest, channel: str, before: float, after: float) -> None:
    event = RebaseEvent(event="rebase", channel=channel, before=before, after=after)
    test.measurement.rebase(event)
    test.recorder.event(event)


_STEADY = (Starting, Running, AwaitingOperator, Held, Jogging, LeakTesting, InTransit)
_AT_ANY_TIME = (WaitingForReadings, Ending)

TRANSITIONS: dict[type[Mode], tuple[type[Mode], ...]] = {
    Starting: (Running, AwaitingOperator, Held, LeakTesting, InTransit, *_AT_ANY_TIME),
    Running: (AwaitingOperator, Held, LeakTesting, InTransit, Refilling, *_AT_ANY_TIME),
    AwaitingOperator: (Running, Held, LeakTesting, InTransit, Refilling, *_AT_ANY_TIME),
    Held: (*(mode for mode in _STEADY if mode is not Held), Refilling, *_AT_ANY_TIME),
    Jogging: (Running, AwaitingOperator, Held, LeakTesting, *_AT_ANY_TIME),
    LeakTesting: (Running, AwaitingOperator, Held, *_AT_ANY_TIME),
    InTransit: (Running, AwaitingOperator, Held, Ending),
    WaitingForReadings: (*_STEADY, RestoringPressure, Ending),
    Refilling: _AT_ANY_TIME,
    RestoringPressure: _AT_ANY_TIME,
    Ending: (Depressurising,),
    Depressurising: (Ending,),
}

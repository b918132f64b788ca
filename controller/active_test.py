"""A test under way: the parts that every mode works with, and going from one step to the next."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import NamedTuple

from triaxctl.controller.active_step import ARRIVAL_TICKS, ActiveStep
from triaxctl.controller.by_hand.hand_work import HandWork
from triaxctl.controller.jog import Jogs
from triaxctl.controller.law.step import Step, SurveyPart
from triaxctl.controller.long_ticks import LongTicks
from triaxctl.controller.measurement import Measurement
from triaxctl.controller.plan_context import StageFailed
from triaxctl.controller.prompt import Prompt
from triaxctl.controller.recorder import Recorder
from triaxctl.controller.safety.check_interface import Alarm, Response
from triaxctl.controller.safety.closing_leak_test import (
    LeakTest,
    LiquefiedTest,
    StressTest,
    can_restore_stress,
    has_liquefied,
    has_no_stress,
)
from triaxctl.controller.safety.progress_watch import ProgressWatch, least_swing_kpa
from triaxctl.controller.safety.watcher import Watcher
from triaxctl.controller.set_points import ActuatorSetPoints
from triaxctl.drivers.roles.device_interfaces import Scan
from triaxctl.drivers.roles.rig_description import RigDescription
from triaxctl.protocols.protocol_file import Protocol
from triaxctl.quantities.channels import BACK_VOLUME, Channel
from triaxctl.quantities.rig_condition import RigCondition
from triaxctl.quantities.specimen_state import SpecimenState
from triaxctl.records.events import EndEvent, LeakTestEvent, PauseEvent, RigConditionEvent, StepLink
from triaxctl.records.layout import Ended, Status, StepKind
from triaxctl.records.writer import Log

_MOST_REQUESTS = 2  # for a hand valve, in one stage, before it is taken for a fault
_QUICK_S = 300.0  # path²/cv of a soil that drains within a leak test
_OF_A_REGULATOR = ("effective-stress-limit", "pressure-limit")


class Outcome(NamedTuple):
    status: Status
    cause: str | None = None
    reason: str = ""


@dataclass
class Hold:
    """It outlasts any wait for readings or for a pump that comes meanwhile."""

    since_s: float
    is_for_disk: bool = False  # then it ends by itself
    law_rests: bool = False  # since it is the law that cannot be trusted


class _AfterLeakTest(NamedTuple):
    step: Step | None  # none if the protocol is done
    link: StepLink


class ActiveTest:
    """`set_points` is what the rig is already doing: the test takes over from there."""

    def __init__(
        self,
        protocol: Protocol,
        rig: RigDescription,
        set_points: ActuatorSetPoints,
        log: Log,
        channels: Sequence[Channel] = (),
        answers_itself: bool = True,
    ) -> None:
        self.protocol, self.rig, self.set_points = protocol, rig, set_points
        self.answers_itself = answers_itself
        self.measurement = Measurement(protocol.specimen, rig, channels)
        self.active = ActiveStep(protocol, rig, self.measurement, set_points, self._stage_ended)
        self.recorder = Recorder(log, self.active, set_points)
        self.jogs = Jogs(self.active, self.measurement, self.recorder, set_points)
        self.watcher = self._new_watcher()
        self.progress = ProgressWatch()
        self.hands: HandWork | None = None
        if rig.is_worked_by_hand:
            self.hands = HandWork(self.active, self.measurement, self.recorder, set_points)

        self.long_ticks: LongTicks | None = None  # only in a rehearsal

        self.time_s, self.ticks = 0.0, 0
        self.scan: Scan | None = None  # the latest, less any count that the watcher doubts
        self.readings_valid = False

        self.hold: Hold | None = None
        self.prompt: Prompt | None = None
        self.leak_test: LeakTest | None = None
        self.leak_test_began_tick = 0
        self._after_leak_test: _AfterLeakTest | None = None
        self._requests = Counter[int]()

        self.planned_outcome = Outcome(Status.COMPLETED)
        self.is_resumed_to_release = False  # then nothing is restored, and no pause matters
        self.stop_request: Outcome | None = None
        self.outcome: Outcome | None = None
        self.is_finished = False

        # What a stop leaves for the status and for a resume.
        self.failed_channel = ""
        self.state_before_fall: SpecimenState | None = None
        self.counter_jump: tuple[str, float] | None = None  # a channel, and its count before

    @property
    def state(self) -> SpecimenState:
        """The latest that could be believed."""
        return self.measurement.state

    @property
    def asked(self) -> Prompt | None:
        """What a person is to do first."""
        return (self.hands and self.hands.prompt) or self.prompt

    @property
    def is_reseating(self) -> bool:
        """The ram is then off the cap, so its travel says nothing of the specimen's height."""
        context = self.active.context
        is_approaching = self.active.step.kind is StepKind.APPROACH and context.docked
        return is_approaching and not context.ram_is_clear

    @property
    def is_last_step_over(self) -> bool:
        return self._after_leak_test is not None and self._after_leak_test.step is None

    @property
    def step_period_s(self) -> float:
        return self.active.step.period_s or self.rig.control_period

    def latest_row(self) -> list[float] | None:
        is_loggable = self.readings_valid and self.active.law
        return self.recorder.row(self.scan) if self.scan and is_loggable else None

    def stop_the_clocks(self, seconds: float) -> None:
        """Time-outs wait through a pause. So does a step's own clock, unless it times the soil."""
        active = self.active
        active.sequencer.deadline_s += seconds
        if active.law and active.law.is_ramping:
            active.began_s += seconds

    def set_hold(self, is_held: bool, is_for_disk: bool = False) -> None:
        self.jogs.end(self.state, "it was told to.")
        if is_held == (self.hold is not None):
            if self.hold:  # now it is the operator's
                self.hold.is_for_disk = False
            return
        ended, self.hold = self.hold, Hold(self.time_s, is_for_disk) if is_held else None
        self.jogs.origin = None
        self.measurement.forget()
        self.active.forget_peak(self.state)
        if ended and self.time_s > ended.since_s and not self.is_resumed_to_release:
            self.recorder.event(PauseEvent(event="pause", why="hold", from_s=ended.since_s))
        if ended and ended.law_rests:
            self.progress.start_afresh()
            self.active.take_over(self.state)
        if servo := self.active.step.servo:
            self.set_points.stop_drives()
            servo.carry_on(self.state)

    def mind_the_hands(self, state: SpecimenState | None, since_s: float) -> None:
        hands = self.hands
        assert hands
        is_blind = state is None or self.failed_channel == "displacement"
        stands = self.hold is not None or self.leak_test is not None
        hands.look(None if is_blind else state, since_s, stands, self.outcome is not None)
        if hands.confuses_the_watcher:
            self.watcher.expect(self.active.expected)
        prompt = hands.prompt
        if self.prompt and prompt:  # it has to wait its turn
            self.prompt.is_recorded = False
        elif self.prompt and not self.prompt.is_recorded:
            self.recorder.asked(self.prompt)
        # What has an errand is a simulated person's to do, unless nothing could show it done.
        if self.answers_itself and prompt and (not prompt.errand or (is_blind and self.outcome)):
            hands.answer()

    def answer(self, mm: float | None = None) -> None:
        if self.hands and self.hands.prompt:
            self.hands.answer(mm)
        else:
            self._answer_the_step()

    def _answer_the_step(self) -> None:
        assert self.prompt
        self.prompt.is_answered = True
        if self.prompt.is_repeat:
            self.prompt = None
            self.set_hold(False)
            self.watcher.expect(self.active.expected)

    def goes_on_despite(self, alarm: Alarm) -> bool:
        """True once a warning is recorded, or a person has been asked to mend the trouble."""
        if alarm.request and self._may_ask_again():
            self.recorder.alarm_once(alarm, Response.HOLD)
            self.set_hold(True)
            self.recorder.asked(
                prompt := Prompt(alarm.request, since_s=self.time_s, is_repeat=True)
            )
            self._ask(prompt)
            return True
        # To stop would mend nothing, and the person who is being asked can.
        is_being_set = self.hands is not None and self.hands.is_setting_a_pressure
        if alarm.response is Response.WARN or (is_being_set and alarm.cause in _OF_A_REGULATOR):
            self.recorder.alarm_once(alarm, Response.WARN)
            return True
        return False

    def mind_the_law(self, state: SpecimenState) -> None:
        """Calm a law that hunts or gets nowhere. If that has not helped, wait for a person."""
        active, law = self.active, self.active.law
        assert law
        least_kpa = self.rig.thresholds.hunting or least_swing_kpa(state, active.context)
        alarm = self.progress.look(self.time_s, state, active.step, law, least_kpa)
        if alarm is None:
            return
        if not law.is_calmed:
            law.calm()
            self.recorder.alarm_once(alarm, Response.WARN)
        elif self.watcher.softened(alarm).response is Response.WARN:
            return
        elif self.answers_itself:  # nobody would come
            self.stop(alarm)
        else:
            self.recorder.alarm(alarm, Response.HOLD)
            self.set_points.stop_drives()
            self.set_hold(True)
            assert self.hold
            self.hold.law_rests = True

    def learn_from_reversals(self) -> None:
        reversals, known = self.measurement.reversals, self.measurement.condition
        if reversals.error_n:
            self._record_and_adopt(replace(known, grown_n=known.grown_n + reversals.error_n))
            reversals.error_n = 0.0
            reversals.forget()

    def step_end(self, state: SpecimenState, dt: float) -> tuple[str, bool] | None:
        """Why the step is over, if it is, and whether that ends its stage too."""
        if self.outcome or self.leak_test:
            return None
        is_held = self.hold is not None
        if self.hands:
            if not self.hands.step_is_set_up:
                return None
            is_held = is_held or self.hands.step_waits
        ended = self.active.ended(state, self.time_s - self.active.began_s, dt, is_held)
        if self.prompt and self.prompt.is_answered and not (ended or is_held):
            return "answered", False
        return ended

    def end_step(self, ended_by: str, ends_stage: bool = False, again: bool = False) -> None:
        """With `again`, its stage starts afresh from the present state."""
        self.jogs.end(self.state, "the step ended.")
        active, counts = self.active, self._steady_counts()
        link = StepLink(
            ended_by=ended_by,
            ends_stage=ends_stage,
            again=again,
            coupled=active.context.coupled,
            drained=active.step.drained,
        )
        if active.law:
            self.recorder.step_ended(ended_by, counts)
        if not (ends_stage or again):
            self._measure_the_rig()
        if again:
            active.sequencer.leave_stage(again=True)
        try:
            following = active.following(ended_by, ends_stage, counts, self.time_s)
        except StageFailed as failure:
            self.end(Outcome(Status.STOPPED, *failure.args))
            return
        if self._is_leak_test_due(following):
            self._begin_leak_test(_AfterLeakTest(following, link))
        else:
            self._begin_step(following, counts, link)

    def adopt(self, condition: RigCondition) -> None:
        """Tolerances, the seating load and the watcher's thresholds all follow what was found."""
        measurement, context = self.measurement, self.active.context
        measurement.adopt(condition, is_zeroed=self.active.step.survey is SurveyPart.RUNNING_IN)
        context.condition, context.noise = condition, measurement.noise
        self.recorder.sampler.scale_to(measurement.noise)
        self.watcher.load_cell.allow_for(condition)
        # A new watcher forgets what it has seen, so it is made only where that is worth it.
        if not (context.docked or self.watcher.suits(measurement.noise, condition)):
            self.watcher = self._new_watcher()

    def enter_step(self) -> None:
        """Reset the watcher, the sampler and the prompt for the step that has just begun."""
        step = self.active.step
        self.watcher.expect(self.active.expected)
        self.recorder.sampler.restart(step.longest_gap_s)
        self.progress.start_afresh()
        if self.hands and self.active.law:
            self.hands.enter_step()
        self._ask(Prompt(step.prompt, since_s=self.active.began_s) if step.prompt else None)

    def end_leak_test(self) -> None:
        """With its verdict, or cut short."""
        test, after = self.leak_test, self._after_leak_test
        assert test
        assert after
        event = LeakTestEvent(event="leak test", verdict=test.verdict, seconds=test.elapsed_s)
        if isinstance(test, LiquefiedTest):
            event["drained_mm3"] = self.state.back_volume - test.first_mm3
        self.recorder.event(event)
        if test.alarm and not self.goes_on_despite(alarm := self.watcher.softened(test.alarm)):
            self.stop(alarm)
            return
        self._leave_leak_test()
        self._begin_step(after.step, self.measurement.steady_counts(ARRIVAL_TICKS), after.link)
        if self.outcome and self.outcome.status is Status.COMPLETED:  # the rig is already at rest
            self.close()

    def change(self, protocol: Protocol, finishes: Outcome | None, replaying: bool = False) -> None:
        """Its stages up to the present one are those that have been run."""
        active, sequencer = self.active, self.active.sequencer
        self.jogs.end(self.state, "the test was changed.")
        before, old = self.protocol, sequencer.entry if sequencer.is_in_a_stage else None
        self.protocol, sequencer.entries = protocol, protocol.entries
        if protocol.limits != before.limits:
            self.watcher = self._new_watcher()
        if finishes:
            self.planned_outcome, sequencer.number = finishes, active.stage_number
            sequencer.is_finishing = True
            if not replaying:
                self.set_hold(False)
                if active.law:
                    self.end_step(Ended.SKIPPED, ends_stage=True)
        elif old and old.stage == sequencer.stage and old.passes != sequencer.entry.passes:
            sequencer.renew_conditions()
        elif old and old.stage != sequencer.stage:
            sequencer.deadline_s += sequencer.stage.time_allowed() - old.stage.time_allowed()
            if step := sequencer.replan():
                active.replace_step(step, active.context.state if replaying else self.state)
                if self.hands and not replaying:
                    self.hands.aim_at(step, self.state)
            elif not replaying:
                self.end_step(Ended.CHANGED, again=True)

    def stop(self, alarm: Alarm) -> None:
        """End the test for a fault."""
        self.recorder.alarm(alarm, Response.STOP)
        self.failed_channel = alarm.channel
        self.end(Outcome(Status.STOPPED, alarm.cause, alarm.reason))
        recent = self.measurement.recent
        if alarm.cause == "implausible-reading" and recent:
            self.counter_jump = alarm.channel, recent[-1][self.measurement.place(alarm.channel)]

    def stop_as_asked(self, request: Outcome) -> None:
        if self.is_last_step_over and request.status is Status.INTERRUPTED:
            self.end_leak_test()
        else:
            self.end(request)

    def end(self, outcome: Outcome) -> None:
        """The safe state: stop the ram, and leave the pressures and valves as they are."""
        self.set_points.stop_drives()
        if self.outcome:
            return
        active = self.active
        # A stage may fail before it has given a step. The one before it has then ended already.
        is_between_stages = self.leak_test or active.sequencer.number != active.stage_number
        self.jogs.end(self.state, "the test ended.")
        self.outcome = outcome
        self._leave_leak_test()
        self.prompt = self.stop_request = None
        if active.law and active.sequencer.is_in_a_stage and not is_between_stages:
            ended_by = outcome.cause or outcome.status
            self.recorder.step_ended(ended_by, self._steady_counts(), closing=True)
            self.recorder.stage_ended(active.stage_number, ended_by, closing=True)

    def close(self) -> None:
        """Write the last event, once the rig has come to rest."""
        if self.outcome and not self.is_finished:
            self.is_finished, (status, cause, reason) = True, self.outcome
            self.recorder.event(
                EndEvent(
                    event="end",
                    status=status,
                    cause=cause,
                    reason=reason,
                    ticks=self.ticks,
                    closing=True,
                )
            )

    def _measure_the_rig(self) -> None:
        measurement, active = self.measurement, self.active
        known, part, survey = measurement.condition, active.step.survey, measurement.survey
        if active.number == 0:  # so few readings can only show the file's figures to be too low
            sensors = self.rig.sensors.fitted()
            noise = {
                name: found if found > 2 * sensors[name].noise else sensors[name].noise
                for name, found in measurement.noise_now().items()
            }
            found = replace(known, noise=noise)
        elif part is SurveyPart.RUNNING_IN:
            found = (
                known if active.context.docked else replace(known, noise=measurement.noise_now())
            )
            found = survey.with_the_drive(found, keeps_lag=active.context.docked)
            if self.rig.frame.rubs:
                found = survey.with_the_seal(
                    found, self.state.cell_pressure, not active.context.docked
                )
        elif part is SurveyPart.APPROACHING and known.noise:
            found = survey.with_the_drive(known, keeps_lag=active.context.docked)
        elif part is SurveyPart.EASING:
            found = survey.with_hidden_backlash(known, active.context.seating_load)
        else:
            return
        self._record_and_adopt(found)

    def _record_and_adopt(self, found: RigCondition) -> None:
        self.recorder.event(RigConditionEvent(event="rig condition", found=asdict(found)))
        self.adopt(found)

    def _begin_step(self, step: Step | None, counts: list[float], link: StepLink) -> None:
        if step is None:
            self.end(self.planned_outcome)
            return
        self.active.context.time_s = self.time_s
        self.recorder.step_began(self.active.begin(step, counts, self.set_points), counts, link)
        if step.warning:
            self.recorder.alarm(Alarm(*step.warning), Response.WARN)
        self.enter_step()
        if self.prompt and not self.hands:
            self.recorder.asked(self.prompt)

    def _is_leak_test_due(self, following: Step | None) -> bool:
        """Once, after the last loading of a test that has gone to plan, and before any release."""
        active = self.active
        is_to_plan = self.planned_outcome.status is Status.COMPLETED
        if not (is_to_plan and self.rig.back) or active.step.kind is StepKind.RELEASE:
            return False
        if following is None:
            return True
        # A test that was taken up only to be released has stood unwatched, for who knows how long.
        was_running = active.law is not None and not self.is_resumed_to_release
        return was_running and active.sequencer.stage.releases

    def _begin_leak_test(self, after: _AfterLeakTest) -> None:
        active, state = self.active, self.state
        active.stand_still(self.set_points)
        self.watcher.expect(active.expected)
        self.prompt, self._after_leak_test, self.leak_test_began_tick = None, after, self.ticks
        self.leak_test = self.watcher.leak_test(self.time_s, active.context.time_scale_s)
        if not (isinstance(self.leak_test, StressTest) and has_liquefied(state)):
            return
        # Clay would take hours to drain, and its final water content is worth keeping.
        holds_mm3 = self.measurement.readings[BACK_VOLUME]
        time_scale_s = active.context.time_scale_s or math.inf
        is_quick = active.context.drains_at_once or time_scale_s < _QUICK_S
        if is_quick and can_restore_stress(self.rig, state, holds_mm3):
            self.leak_test = LiquefiedTest(state, self.set_points.back)
            active.expected = replace(active.expected, shut=False, may_slump=True)
            self.watcher.expect(active.expected)
        else:
            self.leak_test.is_blind = has_no_stress(state)

    def _leave_leak_test(self) -> None:
        if isinstance(self.leak_test, LiquefiedTest):
            self.set_points.drainage_valve = False
        self.leak_test = self._after_leak_test = None

    def _may_ask_again(self) -> bool:
        if self.rig.valves != "by hand":
            return False
        if self.prompt:
            return self.prompt.is_repeat
        self._requests[self.active.stage_number] += 1
        return self._requests[self.active.stage_number] <= _MOST_REQUESTS

    def _ask(self, prompt: Prompt | None) -> None:
        self.prompt = prompt
        if prompt and self.answers_itself:
            self._answer_the_step()

    def _new_watcher(self) -> Watcher:
        limits, height = self.protocol.limits, self.protocol.specimen.height
        measured = self.measurement
        watcher = Watcher(
            measured.rig, measured.channels, limits, height, measured.noise, measured.condition
        )
        watcher.expect(self.active.expected)
        return watcher

    def _steady_counts(self) -> list[float]:
        """From the later half of the step, or its last ticks if a ramp has only just ended."""
        if self.active.arrived_ticks or self.outcome:
            return self.measurement.steady_counts(ARRIVAL_TICKS)
        half = round((self.time_s - self.active.began_s) / self.step_period_s / 2)
        return self.measurement.steady_counts(max(half, ARRIVAL_TICKS))

    def _stage_ended(self, number: int, ended_by: str, ends_repeats: list[str]) -> None:
        self.recorder.stage_ended(number, ended_by, ends_repeats=ends_repeats)

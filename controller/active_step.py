"""The step that is under way: the law that keeps it, and when it is over."""

import math
from collections import Counter
from dataclasses import replace
from typing import NamedTuple

from triaxctl.controller.end_conditions import PastPeak
from triaxctl.controller.law.law import Law
from triaxctl.controller.law.ram_pulses import RamPulses
from triaxctl.controller.law.specimen_traits import traits_on
from triaxctl.controller.law.step import Constraint, Step, SurveyPart
from triaxctl.controller.live_values import LiveValues
from triaxctl.controller.measurement import Measurement
from triaxctl.controller.plan_context import CELL, RAM_STRESS, TRAVEL, PlanContext, step
from triaxctl.controller.ram_clearance import seal_band_n
from triaxctl.controller.safety.check_interface import StepExpectations
from triaxctl.controller.saved_state import Saveable, Saved, check_keys
from triaxctl.controller.sequencer import Report, Sequencer
from triaxctl.controller.set_points import ActuatorSetPoints
from triaxctl.drivers.roles.rig_description import RigDescription
from triaxctl.protocols.protocol_file import Protocol
from triaxctl.quantities.controllable import LATERAL_STRAINS
from triaxctl.quantities.specimen_state import MeasurementBasis, SpecimenState
from triaxctl.records.layout import Ended, StepKind

ARRIVAL_TICKS = 10
_DOCKING = (StepKind.BACK_OFF, StepKind.APPROACH, StepKind.SEAT)
_NEVER_PUT_OFF = (Ended.STRAIN_LIMIT, Ended.COLLAPSE)


class Start(NamedTuple):
    """Of one step."""

    kind: StepKind
    basis: MeasurementBasis
    readings: list[float]
    state: SpecimenState


class ActiveStep:
    """Until its first step it has no law, and only listens."""

    def __init__(
        self,
        protocol: Protocol,
        rig: RigDescription,
        measurement: Measurement,
        set_points: ActuatorSetPoints,
        report: Report,
    ) -> None:
        self._rig, self._measurement, noise = rig, measurement, measurement.noise
        self.step = step(
            StepKind.WAIT, [Constraint(TRAVEL), Constraint(CELL)], drained=set_points.drainage_valve
        )
        self.context = PlanContext(
            rig, protocol.specimen, noise, noise, self.step, set_points.coupling
        )
        self.live = LiveValues(protocol.specimen, measurement)
        self.sequencer = Sequencer(protocol, self.context, self.live, report)
        self.law: Law | None = None
        self.number = self.arrived_ticks = self.stage_number = 0
        self.began_s = 0.0
        self.starts: list[Start] = []  # of this stage's steps so far
        self.expected = StepExpectations(drained=set_points.drainage_valve)

    def ended(
        self, state: SpecimenState, elapsed: float, dt: float, held: bool
    ) -> tuple[str, bool] | None:
        """Why the step is over, if it is, and whether that ends its stage too.

        While it is held, or going back after a pause, only a specimen that gives way ends it.
        """
        if self.law is None:
            listened = len(self._measurement.recent) >= ARRIVAL_TICKS and not held
            return ("listened", False) if listened else None
        waits = held or self.law.suspended_targets
        for condition in self.step.end_conditions:
            if (reason := condition(state, elapsed, dt)) and (
                not waits or reason in _NEVER_PUT_OFF
            ):
                return reason, False
        if self.sequencer.conditions:
            self.live.look(state, self._measurement.readings, self.began_s + elapsed)
        for condition in self.sequencer.conditions:
            if (reason := condition(state, elapsed, dt)) and not waits:
                return reason, True
        if self.step.ends_on_arrival and not waits:
            self.arrived_ticks = self.arrived_ticks + 1 if self.law.arrived() else 0
            if self.arrived_ticks >= ARRIVAL_TICKS:
                return "target", False
        return None

    def following(
        self, ended_by: str, ends_stage: bool, counts: list[float], time_s: float
    ) -> Step | None:
        measurement = self._measurement
        readings = measurement.unbroken(measurement.convert(counts))
        self.context.state, self.context.time_s = measurement.calculator.state(readings), time_s
        self.live.look(self.context.state, readings, time_s)
        return self.sequencer.following(ended_by, ends_stage)

    def begin(
        self, step: Step, counts: list[float], set_points: ActuatorSetPoints
    ) -> MeasurementBasis:
        context, measurement, stage = self.context, self._measurement, self.sequencer.number
        basis = MeasurementBasis(
            step.drained,
            step.volume_from,
            context.docked,
            stage != self.stage_number,
            step.zero_load,
            step.base_open,
            context.give_mm_per_n,
            step.opening,
            context.ram_is_clear,
            seal_band_n(context),
            self._ram_is_away(step),
            context.has_no_frame,
            context.excess_zero,
        )
        if step.survey in (None, SurveyPart.RISING, SurveyPart.PRESSING):
            measurement.survey.clear()  # or its rows would weigh on every checkpoint
        measurement.is_surveying = step.survey is not None
        readings = measurement.unbroken(measurement.convert(counts))
        self.live.look(context.state, readings, context.time_s)
        if basis.new_stage:
            self.live.begin_stage(self.sequencer.entry.passes)
        measurement.calculator.begin_step(readings, basis)
        context.coupled = context.coupled or step.couple
        self.expected = self._expectations_in(step)
        self._keep(step, state := measurement.calculator.state(readings))
        self.live.begin_step(step, state)
        self.set_switches(set_points)
        self.number, self.stage_number = self.number + 1, stage
        self.began_s, self.arrived_ticks = context.time_s, 0
        measurement.recent.clear()
        measurement.recent.append(counts)
        start = Start(step.kind, basis, readings, state)
        self.starts = [start] if basis.new_stage else [*self.starts, start]
        return basis

    def set_switches(self, set_points: ActuatorSetPoints) -> None:
        set_points.stop_drives()
        set_points.drainage_valve, set_points.base_valve = self.step.drained, self.step.base_open
        set_points.flushing_valve, set_points.coupling = (
            self.step.kind is StepKind.FLUSH,
            self.context.coupled,
        )

    def stand_still(self, set_points: ActuatorSetPoints) -> None:
        """Between stages, with the valves as the last step had them."""
        set_points.stop_drives()
        self.expected = replace(
            self.expected, kind=StepKind.WAIT, contact_n=-math.inf, follows_volume=False
        )

    def take_over(self, state: SpecimenState) -> None:
        """After a pause, from the state as it now is."""
        self._measurement.forget()
        if before := self.law:
            self.law = self._law_for(self.step, state)
            self.law.resume_from(before)
            if self.step.servo:
                self.step.servo.carry_on(state)

    def forget_peak(self, state: SpecimenState) -> None:
        """What q has lost while the ram stood, or was jogged, is no drop from a peak."""
        for condition in self.step.end_conditions:
            if isinstance(condition, PastPeak):
                condition.start_afresh(state)

    def replace_step(self, step: Step, state: SpecimenState) -> None:
        """With the same step under new settings. What its end conditions have seen is kept."""
        seen, before = self.save_progress(), self.law
        self._keep(step, state)
        for name, part in self._saveable_parts().items():
            if name in seen:
                part.load(seen[name])
        self.law = before
        self.take_over(state)

    def save_progress(self) -> Saved:
        """Where the step's end conditions, pace and cycles have got to."""
        return {name: part.save() for name, part in self._saveable_parts().items()}

    def load_progress(self, saved: Saved) -> None:
        parts = self._saveable_parts()
        check_keys("its step", saved, parts)
        for name, part in parts.items():
            part.load(saved[name])

    def _saveable_parts(self) -> dict[str, Saveable]:
        step, parts, counts = self.step, dict[str, Saveable](), Counter[str]()
        for part in (step.pace, step.servo, *step.end_conditions, *self.sequencer.conditions):
            if part and part.SAVED:
                counts[part.saved_as] += 1
                parts[f"{part.saved_as} {counts[part.saved_as]}"] = part
        return parts

    def _keep(self, step: Step, state: SpecimenState) -> None:
        self.law = self._law_for(step, state)
        self.step = self.context.last = step
        self.live.follow(step)

    def _law_for(self, step: Step, state: SpecimenState) -> Law:
        context = self.context
        rig, traits = self._rig, traits_on(self._rig)
        law = Law(step, state, context.noise, rig, traits, context.drains_at_once, self.law)
        if step.ram_way > 0 and rig.frame.rubs and context.condition.friction_n:
            law.pulses = RamPulses(context.condition, context.kpa_per_n)
        return law

    def _ram_is_away(self, step: Step) -> bool:
        return not self.context.docked and step.kind not in _DOCKING

    def _expectations_in(self, step: Step) -> StepExpectations:
        context = self.context
        resting = not step.servo and any(
            constraint.terms in (RAM_STRESS, TRAVEL) for constraint in step.constraints
        )
        free = resting or context.coupled or step.kind is StepKind.WAIT or step.may_lift
        by_volume = {*LATERAL_STRAINS, "volumetric_strain"}
        return StepExpectations(
            kind=step.kind,
            drained=step.drained,
            shut=not (
                step.drained or step.opening or step.kind in (StepKind.FLUSH, StepKind.RELEASE)
            ),
            docked=context.docked,
            ram_is_clear=context.ram_is_clear or self._ram_is_away(step),
            ram_is_away=self._ram_is_away(step),
            has_no_frame=context.has_no_frame,
            slip_kpa=context.slip_kpa,
            coupled=context.coupled,
            contact_n=-math.inf if free else context.contact_n,
            follows_volume=any(
                constraint.terms.keys() & by_volume for constraint in step.constraints
            ),
            after_cycles=self.step.kind is StepKind.CYCLE
            or (self.expected.after_cycles and not self.step.drained),
            stage_number=self.sequencer.number,
        )

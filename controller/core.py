"""The controller's core. It knows no port and no clock: a scan goes in, and commands come out."""

import math
import operator
from collections import deque
from dataclasses import asdict

from triaxctl.controller import measuring
from triaxctl.controller.commands import Commands
from triaxctl.controller.law import Law
from triaxctl.controller.phase import Phase, Row
from triaxctl.controller.safety import Watcher
from triaxctl.controller.sampling import Sampler
from triaxctl.controller.sequence import Sequencer
from triaxctl.controller.soft_channels import SlowErrors, all_channels
from triaxctl.controller.stages.context import CELL, RAM_STRESS, TRAVEL, Context, StageFailed, phase
from triaxctl.drivers.roles.description import RigDescription
from triaxctl.drivers.roles.devices import Scan
from triaxctl.protocols.protocol_file import Protocol
from triaxctl.quantities.durations import spoken
from triaxctl.quantities.gauge import Footing, State
from triaxctl.records.layout import COUNT_PREFIX, Status, Step
from triaxctl.records.writer import Log

_STEADYING_TICKS = 100
_STALE_S = 5.0
_ARRIVAL_TICKS = 10
_TICKS_AFTER_END = 10  # so that the record shows the rig come to rest


def columns(rig: RigDescription) -> list[str]:
    """The names of the numbers in each row that the controller logs."""
    counts = [COUNT_PREFIX + channel.name for channel in all_channels(rig)]
    commands = ["ram_speed_mm_per_s", "cell_set_point_kpa", "back_set_point_kpa"]
    return ["time_s", "step", "reading_age_s", "cycle", *counts, *commands]


class Controller:
    """`commands` is what the rig is already doing: the controller takes over from there."""

    def __init__(
        self, protocol: Protocol, rig: RigDescription, commands: Commands, log: Log
    ) -> None:
        self.commands, self.period_s = commands, rig.control_period
        self.prompt: str | None = None
        self.status: Status | None = None
        self.finished = False
        self.ticks, self.time_s = 0, 0.0
        self.stages = protocol.stages
        self._rig, self._log = rig, log
        self._per_count = [channel.per_count for channel in all_channels(rig)]
        self._gauge = measuring.gauge_for(protocol.specimen, rig)
        self._watcher = Watcher(rig, protocol.limits, protocol.specimen.height)
        self._slow_errors = (
            SlowErrors(rig.double_cell, rig.ceramic) if rig.double_cell and rig.ceramic else None
        )
        self._recent: deque[list[float]] = deque(maxlen=_STEADYING_TICKS)

        noise = measuring.noise_of_state(protocol.specimen, rig)
        self.state = noise
        self.phase = phase(Step.WAIT, [Row(TRAVEL), Row(CELL)], drained=commands.drainage_open)
        self._context = Context(rig, protocol.specimen, noise, noise, self.phase, commands.coupled)
        self._sampler = Sampler(noise, protocol.specimen.area * protocol.specimen.height)
        self.sequencer = Sequencer(self.stages, self._context, self._stage_ended)
        self._law: Law | None = None
        self._step_number = self._stage_of_step = self._arrived_ticks = self._resting_ticks = 0
        self._rows, self._phase_began_s = 0, 0.0
        self._stop_request: tuple[Status, str, str] | None = None
        self._ending: dict[str, object] = {}
        self._answered = False

    @property
    def is_stopping(self) -> bool:
        return self._stop_request is not None

    def answer(self) -> None:
        self._answered = True

    def request_stop(self, status: Status, cause: str, reason: str) -> None:
        """Safe from any thread or signal handler: the next tick acts on it."""
        self._stop_request = self._stop_request or (status, cause, reason)

    def step(self, scan: Scan, time_s: float) -> Commands:
        self.ticks += 1
        self.time_s, dt, law = time_s, self.period_s, self._law
        if self._slow_errors:
            self._slow_errors.update(self.state, dt)
            scan.counts.extend(self._slow_errors.counts)
        readings = list(map(operator.mul, scan.counts, self._per_count))
        state = self._gauge.state(readings)
        sound = not math.isnan(
            state.q
            + state.pore_pressure
            + state.excess
            + state.water_out
            + state.shear_stress
            + state.suction
        )
        sound = sound and time_s - min(scan.taken_s) < _STALE_S
        if sound:
            self.state = state
            self._recent.append(scan.counts)
        elapsed = time_s - self._phase_began_s

        ended = None
        if self.status:
            self._resting_ticks += 1
        elif self._stop_request:
            self.end(*self._stop_request)
        else:
            alarm = (
                self._watcher.check(readings, state, self.commands.ram_speed, dt) if sound else None
            )
            if sound and law and not alarm:
                pace = self.phase.pace(state, elapsed, dt) if self.phase.pace else 1.0
                sound = law.update(state, pace, dt, self.commands)
            if sound:
                self._watcher.blind_s = 0.0
            else:
                self.commands.stop_drives()
                alarm = self._watcher.blind(readings, dt)
            if alarm:
                self.end(Status.STOPPED, alarm.cause, alarm.reason)
            elif law and time_s > self.sequencer.deadline_s:
                self._time_out()
            elif sound:
                ended = self._ended(state, elapsed, dt)

        if law and (self._sampler.is_due(state, elapsed) or ended or self.status or not sound):
            commands = self.commands
            moves = commands.ram_speed, commands.cell, commands.back
            age = time_s - min(scan.taken_s)
            cycle = self.phase.cycler.cycle if self.phase.cycler else 0.0
            self._log.sample([time_s, self._step_number, age, cycle, *scan.counts, *moves])
            self._rows += 1
            if self._log.trouble:
                self.request_stop(Status.STOPPED, "disk-full", self._log.trouble)
        if ended:
            self._move_on(*ended)
        if self._resting_ticks >= _TICKS_AFTER_END:
            self.close()
        return self.commands

    def end(self, status: Status, cause: str | None, reason: str) -> None:
        """The safe state: stop the ram, and leave the pressures and valves as they are."""
        self.commands.stop_drives()
        if self.status is None:
            self.status, self.prompt = status, None
            self._ending = {"status": status, "cause": cause, "reason": reason}
            if status is not Status.COMPLETED and self._law:
                self._step_ended(cause or status)
                self._stage_ended(self.sequencer.number, cause or status, whole=False)

    def close(self) -> None:
        if not self.finished:
            self.finished = True
            self._event("end", **self._ending, ticks=self.ticks, rows=self._rows)

    def _ended(self, state: State, elapsed: float, dt: float) -> tuple[str, bool] | None:
        """Why the phase is over, if it is, and whether that ends its stage too."""
        if self._law is None:
            return ("listened", False) if len(self._recent) >= _ARRIVAL_TICKS else None
        for ending in self.phase.endings:
            if reason := ending(state, elapsed, dt):
                return reason, False
        for ending in self.sequencer.conditions:
            if reason := ending(state, elapsed, dt):
                return reason, True
        if self.phase.ends_on_arrival:
            self._arrived_ticks = self._arrived_ticks + 1 if self._law.arrived() else 0
            if self._arrived_ticks >= _ARRIVAL_TICKS:
                return "target", False
        return ("answered", False) if self.prompt and self._answered else None

    def _move_on(self, ended_by: str, ends_stage: bool) -> None:
        counts = self._steady_counts()
        readings = list(map(operator.mul, counts, self._per_count))
        self._context.state, self._context.time_s = self._gauge.state(readings), self.time_s
        try:
            if self._law is None:
                following = self.sequencer.first()
            else:
                self._step_ended(ended_by)
                following = self.sequencer.following(ended_by, ends_stage)
        except StageFailed as failure:
            self.end(Status.STOPPED, *failure.args)
            return
        if following is None:
            self.end(Status.COMPLETED, None, "")
        else:
            self._begin(following, counts, readings)

    def _begin(self, phase: Phase, counts: list[float], readings: list[float]) -> None:
        context, commands, number = self._context, self.commands, self.sequencer.number
        new_stage = number != self._stage_of_step
        footing = Footing(
            phase.drained,
            phase.volume_from,
            context.docked,
            new_stage,
            phase.zero_load,
            phase.base_open,
            context.give_mm_per_n,
        )
        self._gauge.begin_step(readings, footing)
        self._law = Law(
            phase,
            self._gauge.state(readings),
            context.noise,
            self._rig,
            context.drains_at_once,
            self._law,
        )
        commands.stop_drives()
        commands.drainage_open, commands.base_open = phase.drained, phase.base_open
        commands.flushing = phase.step is Step.FLUSH
        context.coupled = commands.coupled = commands.coupled or phase.couple
        resting = not phase.cycler and any(row.terms in (RAM_STRESS, TRAVEL) for row in phase.rows)
        free = resting or context.coupled or phase.step is Step.WAIT
        free = free or phase.may_lift
        self._watcher.set_drainage(phase.drained)
        self._watcher.contact_n = -math.inf if free else context.seating_load / 4

        self.phase = context.last = phase
        self.prompt, self._answered = phase.prompt, False
        self._step_number += 1
        self._stage_of_step, self._phase_began_s, self._arrived_ticks = number, self.time_s, 0
        self._sampler.restart(phase.longest_gap_s)
        self.period_s = phase.period_s or self._rig.control_period
        self._recent.clear()
        self._recent.append(counts)
        self._event(
            "step",
            step=self._step_number,
            stage=number,
            name=phase.step,
            footing=asdict(footing),
            counts=_storable(counts),
            prompt=phase.prompt,
            ramps=[{**asdict(row), "terms": dict(row.terms)} for row in phase.rows if row.rate],
        )

    def _steady_counts(self) -> list[float]:
        """From the later half of the phase, or its last ticks if a ramp has only just ended."""
        ticks = round((self.time_s - self._phase_began_s) / self.period_s / 2)
        ticks = _ARRIVAL_TICKS if self._arrived_ticks or self.status else max(ticks, _ARRIVAL_TICKS)
        return measuring.steady_counts(list(self._recent)[-ticks:])

    def _time_out(self) -> None:
        stage = self.stages[self.sequencer.number - 1]
        reason = f'Stage "{stage.name}" was still at "{self.phase.step}" after'
        self.end(Status.TIMED_OUT, "time-out", f"{reason} {spoken(stage.time_allowed())}.")

    def _step_ended(self, ended_by: str) -> None:
        counts = _storable(self._steady_counts())
        self._event("step end", step=self._step_number, ended_by=ended_by, counts=counts)

    def _stage_ended(self, number: int, ended_by: str, whole: bool = True) -> None:
        self._event("stage end", stage=number, ended_by=ended_by, whole=whole)

    def _event(self, kind: str, **details: object) -> None:
        self._log.event({"event": kind, "time_s": self.time_s, **details})


def _storable(counts: list[float]) -> list[float | None]:
    return [None if math.isnan(count) else count for count in counts]

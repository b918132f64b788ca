"""Lengthening a rehearsal's ticks where little happens. A real test keeps its rig's period.

The controller is the same. Its loops answer in so many ticks, and so slow down with them, which
does no harm while the specimen changes little in a tick and every constraint is well kept.
"""

import math

from triaxctl.controller.active_step import ActiveStep
from triaxctl.controller.end_conditions import Threshold
from triaxctl.quantities.specimen_state import SpecimenState
from triaxctl.records.layout import StepKind

_LONGEST_S, _MOST_PERIODS = 30.0, 1000
# Where noise or a sticking seal sets a test's course, one long tick sends it another way for good.
# Such a test is rehearsed tick for tick, for as long as anyone would wait.
_TICKS_IN_FULL = 400_000
_SHARE_OF_THE_STEP = 0.015  # of its time so far, which keeps the shape of a curve in log time
_TICKS_A_LOOK, _GROWTH = 8, 2
_TICKS_BEFORE_AN_END = 24  # are left between now and any bound or target
# The most that one tick may bring.
_STRAIN, _LEAST_STRESS_KPA, _STRESS_SHARE = 8e-5, 0.1, 0.002
_PRESSURE_KPA = 0.5  # of a total stress, which the soil may not feel at all
_MOST_BEHIND = 0.8  # of the error at which ramps would begin to wait
_NOISES = 3.0
_BRISK = (StepKind.BACK_OFF, StepKind.SEAT, StepKind.B_CHECK, StepKind.CYCLE)


class LongTicks:
    def __init__(self, active: ActiveStep, period_s: float) -> None:
        self._active, self._shortest_s = active, period_s
        stages = (entry.stage for entry in active.sequencer.entries)
        is_swayed = active.context.rig.frame.rubs or any(one.is_swayed_by_noise for one in stages)
        self.after_ticks = _TICKS_IN_FULL if is_swayed else 0
        self._period_s, self._ticks, self._step = period_s, 0, 0
        self._looked_s, self._state, self._margins = 0.0, active.context.noise, list[float]()

    def period_s(self, state: SpecimenState, time_s: float, last_s: float) -> float:
        """Of the coming tick. `last_s` is that of the last, which a pause may have shortened."""
        active, law = self._active, self._active.law
        assert law
        strain = abs(law.ram.last_speed) * last_s / state.height
        is_stirred = law.behind > _MOST_BEHIND or strain > 3 * _STRAIN
        self._ticks += 1
        if active.number != self._step or last_s != self._period_s:
            self._step, self._period_s = active.number, self._shortest_s
            self._remember(state, time_s)
        elif is_stirred or (law.pulses and law.pulses.matter(state)):
            self._period_s = self._in_whole_periods(self._period_s / 2)
        elif self._ticks >= _TICKS_A_LOOK:
            longest_s = min(_GROWTH * self._period_s, self._longest_s(state, time_s))
            self._period_s = self._in_whole_periods(longest_s)
            self._remember(state, time_s)
        return self._period_s

    def _in_whole_periods(self, seconds: float) -> float:
        periods = math.floor(seconds / self._shortest_s + 1e-6)
        return self._shortest_s * min(max(periods, 1), _MOST_PERIODS)

    def _longest_s(self, state: SpecimenState, time_s: float) -> float:
        active, noise = self._active, self._active.context.noise
        if active.step.kind in _BRISK or active.step.survey or active.step.prompt:
            return 0.0
        if active.step.ends_on_arrival and not (active.law and active.law.is_ramping):
            return 0.0  # it waits only for the errors to settle
        kpa = max(_LEAST_STRESS_KPA, _STRESS_SHARE * (state.radial_stress + abs(state.q)))
        allowed = {
            **dict.fromkeys(("q", "radial_stress", "excess", "shear_stress"), kpa),
            **dict.fromkeys(("axial_strain", "volumetric_strain", "shear_strain"), _STRAIN),
            "suction": kpa,
            "cell_pressure": max(kpa, _PRESSURE_KPA),
        }
        ticks = 0.0  # that the changes since the last look should have been spread over
        for name, most in allowed.items():
            change = abs(getattr(state, name) - getattr(self._state, name))
            ticks = max(ticks, (change - _NOISES * getattr(noise, name)) / most)
        for before, now in zip(self._margins, self._margins_now(), strict=False):
            if now < before:
                ticks = max(ticks, _TICKS_BEFORE_AN_END * (before - now) / max(now, 1e-12))
        by_change_s = (time_s - self._looked_s) / ticks if ticks else math.inf
        return min(_LONGEST_S, _SHARE_OF_THE_STEP * (time_s - active.began_s), by_change_s)

    def _margins_now(self) -> list[float]:
        """How far each bound and each ramp's target is. One that has been reached is no longer."""
        active, law = self._active, self._active.law
        assert law
        conditions = (*active.step.end_conditions, *active.sequencer.conditions)
        bounds = [one.margin for one in conditions if isinstance(one, Threshold)]
        targets = [abs(one.target - one.reference) if one.rate else math.inf for one in law.loops]
        return [*bounds, *targets, 1 - law.progress]

    def _remember(self, state: SpecimenState, time_s: float) -> None:
        self._ticks, self._looked_s, self._state = 0, time_s, state
        self._margins = self._margins_now()

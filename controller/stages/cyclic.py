"""Cyclic loading."""

import math
from dataclasses import replace

from triaxctl.controller.cycling import Cycler, Drive
from triaxctl.controller.endings import Passes, after, strain_limit
from triaxctl.controller.phase import Ending, Row
from triaxctl.controller.stages.context import CELL, TRAVEL, Context, Plan, phase
from triaxctl.protocols.cyclic import Cyclic
from triaxctl.quantities.gauge import State
from triaxctl.quantities.stresses import mean_stress
from triaxctl.records.layout import Ended, Step

_TICKS_A_CYCLE = 500
_ROWS_A_CYCLE = 100
_MOST_STRAIN_A_CYCLE = 1.0  # as a speed: the guard for soil that gives way
_STEADY_TICK_STRAIN = 2e-6


def cyclic(stage: Cyclic, context: Context) -> Plan:
    # With little more than the seating load on it the specimen is isotropic, so cycle about zero.
    if stage.bias is not None or abs(context.state.load) < 3 * context.seating_load:
        rows = [context.deviator(stage.bias or 0.0), Row(CELL)]
        biasing = phase(Step.ADJUST, rows, strain_limit(stage.strain_limit), drained=stage.drained)
        if (yield replace(biasing, ends_on_arrival=True)) == Ended.STRAIN_LIMIT:
            return Ended.COLLAPSE
    still = [Row(TRAVEL), Row(CELL)]
    held = still if stage.strain_amplitude else [context.held_deviator(), Row(CELL)]
    yield phase(Step.WAIT, held, after(60), drained=stage.drained)

    start, wave, rig = context.state, stage.wave(), context.rig
    if stage.strain_rate:
        wanted_s = _STEADY_TICK_STRAIN / stage.strain_rate
    else:
        wanted_s = 1 / (wave.frequency * _TICKS_A_CYCLE)
    dt = min(max(wanted_s, rig.shortest_period), rig.control_period)
    by_stress = not stage.strain_amplitude
    amplitude = stage.amplitude(mean_stress(start.radial_stress, start.q))
    speed = stage.strain_rate * start.height if stage.strain_rate else None
    drive = _drive(
        context, by_stress, speed or _MOST_STRAIN_A_CYCLE * start.height * wave.frequency
    )
    cycler = Cycler(wave, amplitude, start, by_stress, drive, dt, stage.strain_limit, speed)
    limit = Ended.COLLAPSE if by_stress else Ended.STRAIN_LIMIT

    def finished(state: State, elapsed: float, dt: float) -> str | None:
        return limit if cycler.at_limit else "cycles" if cycler.done else None

    endings: list[Ending] = [finished]
    if stage.double_amplitude:
        endings.append(_DoubleAmplitude(cycler, stage.double_amplitude, context.noise.axial_strain))
    if stage.ru:
        liquefied = start.pore_pressure + stage.ru * start.radial_stress
        endings.append(Passes({"pore_pressure": 1}, "ru", above=liquefied))
    cycling = phase(Step.CYCLE, still, *endings, drained=stage.drained)
    gap_s = _TICKS_A_CYCLE / _ROWS_A_CYCLE * wanted_s * 0.99
    ended = yield replace(cycling, cycler=cycler, period_s=dt, longest_gap_s=gap_s)
    yield phase(Step.WAIT, still, after(10), drained=stage.drained)
    return ended


def _drive(context: Context, by_stress: bool, fastest: float) -> Drive:
    frame, sensors, state = context.rig.frame, context.rig.sensors, context.state
    return Drive(
        lag_s=frame.lag,
        delay_s=(sensors.load if by_stress else sensors.displacement).delay,
        max_speed=min(frame.max_speed, fastest),
        height=state.height,
        stiffest=1000 * frame.stiffness * state.height / state.volume
        if by_stress
        else 1 / state.height,
        noise=context.noise.q if by_stress else context.noise.axial_strain,
    )


class _DoubleAmplitude:
    """The range of strain within the present cycle has passed a limit, by more than its noise."""

    def __init__(self, cycler: Cycler, limit: float, noise: float) -> None:
        self._cycler, self._limit = cycler, limit + 6 * noise
        self._cycle, self._low, self._high, self._ticks = 0, math.inf, -math.inf, 0

    def __call__(self, state: State, elapsed: float, dt: float) -> str | None:
        strain = state.axial_strain
        if int(self._cycler.cycle) > self._cycle:
            self._cycle, self._low, self._high = int(self._cycler.cycle), strain, strain
        beyond = max(strain - self._low, self._high - strain) > self._limit
        self._ticks = self._ticks + 1 if beyond else 0
        if not beyond:  # so that one wild sample neither ends the stage nor widens the range
            self._low, self._high = min(self._low, strain), max(self._high, strain)
        return "double amplitude" if self._ticks >= 2 else None

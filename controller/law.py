"""The control law: linear constraints on measured quantities, solved through a fixed matrix.

Each tick a row asks for its reference's move plus a share of its error. The matrix turns those
demands into moves of the ram and of the pumps' set points.
"""

import math
from dataclasses import dataclass

from triaxctl.controller.phase import Phase, Row, indexed, value_of
from triaxctl.controller.stiffness import Stiffness
from triaxctl.drivers.roles.description import RigDescription
from triaxctl.quantities.controls import actuator_moves, is_motion
from triaxctl.quantities.gauge import State, VolumeFrom

_STRESS_TOLERANCE_KPA = 0.3
_STRAIN_TOLERANCE = 3e-6
_SLACK = 4.0  # ramps slow down when an error passes so many tolerances, and stop at twice that
_QUIETEST = 0.1
_QUICK, _SLOW = 2.5, 0.1
_LAG_SHARE = 0.3  # of the response time: how long readings take to show a move
_MOST_WINDUP_KPA = 25.0


@dataclass(slots=True)
class Commands:
    ram_speed: float  # mm/s
    cell: float
    back: float
    base: float
    drainage_open: bool
    base_open: bool
    coupled: bool


class _Loop:
    """One row at work."""

    def __init__(self, row: Row, state: State, noise: State, last: "_Loop | None") -> None:
        self.row, self.terms = row, indexed(row.terms)
        noise_of_row = math.hypot(*(weight * noise[index] for index, weight in self.terms))
        floor = _STRAIN_TOLERANCE if is_motion(row.terms) else _STRESS_TOLERANCE_KPA
        self.tolerance = max(floor, noise_of_row)
        self.slack, self.urgency = _SLACK, 1.0
        self.reference = value_of(row.terms, state)
        if last and abs(last.reference - self.reference) < 2 * self.tolerance:
            self.reference = last.reference  # or each phase would add its noise to a held value
        self.expected, self.error = self.reference, 0.0
        self.rate, self.target = row.rate, math.copysign(math.inf, row.rate)
        if row.target is not None:
            self.target = row.target
            self.rate = math.copysign(row.rate, row.target - self.reference)
        self.moves = (0.0, 0.0, 0.0, 0.0)


class Law:
    def __init__(
        self, phase: Phase, state: State, noise: State, rig: RigDescription, before: "Law | None"
    ) -> None:
        earlier = {loop.terms: loop for loop in before.loops} if before else {}
        self.loops: list[_Loop] = [
            _Loop(row, state, noise, earlier.get(indexed(row.terms))) for row in phase.rows
        ]
        moves = actuator_moves([row.terms for row in phase.rows], phase.drained)
        for loop, (ram, cell, back, base) in zip(self.loops, moves.T.tolist(), strict=True):
            loop.moves = (ram, cell, back, base)
        self._response_s = max(rig.response_time, 10 * rig.control_period)
        self._max_cell, self._max_back = rig.cell.max_pressure, rig.back.max_pressure
        self._max_base = rig.base.max_pressure if rig.base else 0.0
        self._tracking, self._cycler = 1.0, phase.cycler
        self._volume, self._flow = state.volume, 0.0
        self._stiffness: Stiffness | None = None
        self._mm_per_unit = state.height / (1 - state.axial_strain)
        self._least_speed, self._most_speed = -rig.frame.max_speed, rig.frame.max_speed
        self._flow_share = self._flow_lag_s = 0.0  # how the ram follows the volume
        motion = next((loop for loop in self.loops if is_motion(loop.row.terms)), None)
        if motion is None:
            self._stiffness = Stiffness(state.ram_stress, max(_STRESS_TOLERANCE_KPA, noise.q))
            if before and before._stiffness and not self._ramping(0):  # still the same soil
                self._stiffness.kpa = before._stiffness.kpa
            self._flow_share = 1 / 3  # shrinking all round leaves q as it is
        elif motion.row.terms.keys() <= {"axial_strain", "travel"}:
            self._drive_ram(motion)
        else:
            self._follow_volume(motion)
        if phase.volume_from is not VolumeFrom.WATER:
            self._flow_share = 0.0

    def _ramping(self, actuator: int) -> bool:
        """Whether a row that this actuator serves has a real way to go."""
        return any(
            loop.rate
            and loop.moves[actuator]
            and abs(loop.target - loop.reference) > _SLACK * loop.tolerance
            for loop in self.loops
        )

    def _drive_ram(self, loop: _Loop) -> None:
        speed = loop.rate * loop.moves[0]
        if "travel" in loop.row.terms:
            self._mm_per_unit = 1.0
        elif not speed:
            return
        # Noise must not reach the soil as tiny reversals, so a ramp's ram goes one way only.
        self._least_speed *= speed < 0
        self._most_speed *= speed > 0
        loop.slack = math.inf  # the ram is the ramp, so there is nothing to wait for

    def _follow_volume(self, loop: _Loop) -> None:
        """As in K0. Where soil drains quickly, ram and cell hunt unless one is much the slower.

        The ram leads in a ramp, to keep the strain. The cell leads in a hold, to keep the stress.
        """
        terms = loop.row.terms
        lateral = terms.get("radial_strain", 0.0) + terms.get("belt_strain", 0.0)
        self._flow_share = -(lateral / 2 + terms.get("volumetric_strain", 0.0)) * loop.moves[0]
        self._flow_lag_s = self._response_s
        ramping = self._ramping(1)
        loop.urgency = _QUICK if ramping else _SLOW
        for other in self.loops:
            if ramping and other.moves[1] and not other.moves[2]:
                other.urgency = _SLOW

    def arrived(self) -> bool:
        """Whether every row that has a target is there."""
        for loop in self.loops:
            if loop.row.target is not None and (
                abs(loop.target - loop.expected) > loop.tolerance / 4
                or abs(loop.error) > loop.tolerance
            ):
                return False
        return True

    def update(self, state: State, pace: float, dt: float, commands: Commands) -> bool:
        """Set the commands for one tick. Returns False, and sets none, if a row is not measured."""
        gain = dt / self._response_s
        catch_up = gain / (_LAG_SHARE + gain)
        ramp_s = dt * (pace if pace < self._tracking else self._tracking)
        ram = cell = back = base = ram_error = worst = 0.0
        for loop in self.loops:
            value = 0.0
            for index, weight in loop.terms:
                value += weight * state[index]
            if value != value:
                return False
            error = loop.expected - value
            loop.error += gain * (error - loop.error)
            move = loop.rate * ramp_s
            if move and abs(move) >= abs(loop.target - loop.reference):
                move, loop.rate = loop.target - loop.reference, 0.0
            loop.reference += move
            loop.expected += catch_up * (loop.reference - loop.expected)
            # Within its tolerance a loop eases off, so that little of the noise reaches the soil.
            behind = abs(loop.error) / loop.tolerance
            demand = move + gain * loop.urgency * error * (
                1.0 if behind > 0.9 else behind + _QUIETEST
            )
            to_ram, to_cell, to_back, to_base = loop.moves
            ram += to_ram * demand
            cell += to_cell * demand
            back += to_back * demand
            base += to_base * demand
            ram_error += to_ram * loop.error
            behind /= loop.slack
            if behind > worst:
                worst = behind
        self._tracking = 1.0 if worst < 1 else max(0.0, 2 - worst)

        if self._stiffness:
            ram = self._stiffness.strain_for(
                ram, ram_error, state.ram_stress, state.radial_stress, dt
            )
        if self._flow_share:  # follow the water as it leaves, before it shows as an error
            flow, self._volume = 1 - state.volume / self._volume, state.volume
            self._flow += (flow - self._flow) * dt / (dt + self._flow_lag_s)
            ram += self._flow_share * self._flow * (1 - state.axial_strain)
        speed = ram * self._mm_per_unit / dt
        commands.ram_speed = min(max(speed, self._least_speed), self._most_speed)
        if self._cycler:
            commands.ram_speed = self._cycler(state)
        commands.cell = _set_point(commands.cell, cell, state.cell_pressure, self._max_cell)
        commands.back = _set_point(commands.back, back, state.back_pressure, self._max_back)
        if base:
            commands.base = _set_point(commands.base, base, state.base_pressure, self._max_base)
        return True


def _set_point(present: float, move: float, measured: float, most: float) -> float:
    """Move a set point, but not out of range, and not far ahead of a pump that is not following."""
    wanted = present + move
    if move > 0:
        return present if wanted > most or wanted > measured + _MOST_WINDUP_KPA else wanted
    return present if wanted < measured - _MOST_WINDUP_KPA else wanted if wanted > 0 else 0.0

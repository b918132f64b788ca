"""The simulated rig, behind the same roles as real instruments, on a clock of its own."""

import asyncio
import time

import numpy as np

from triaxctl.drivers.rig_file import Rig
from triaxctl.drivers.roles.devices import Devices, Scan
from triaxctl.quantities.drainage import Array
from triaxctl.simulator import mechanics, sensors
from triaxctl.simulator.fields import Fields
from triaxctl.simulator.mechanics import BACK, BASE, CELL, PRESSURE
from triaxctl.simulator.specimen import Mounting, mount
from triaxctl.soil_models.compiling import compiled, is_cached
from triaxctl.soil_models.interface import AXIAL, HOOP, RADIAL, SHEAR, VOID_RATIO
from triaxctl.soil_models.soil_file import Soil

TRUTH = (
    "height_mm",
    "volume_mm3",
    "q_kpa",
    "radial_stress_kpa",
    "void_ratio",
    "saturation",
    "load_n",
    "displacement_mm",
    "cell_pressure_kpa",
    "back_pressure_kpa",
    "pore_pressure_kpa",
    "mid_pore_pressure_kpa",
    "mean_pore_pressure_kpa",
    "farthest_kpa",  # pore pressure at the point farthest from the drains
)
SUCTION_TRUTH = ("air_pressure_kpa", "specimen_suction_kpa")
HOLLOW_TRUTH = ("hoop_kpa", "shear_stress_kpa", "twist", "cavity_mm3", "inner_pressure_kpa")
_NOISE_TICKS = 1024
_TICKS_BETWEEN_YIELDS = 500


class SoilGaveUp(Exception):
    """The soil model cannot follow the test, so the simulation cannot go on."""

    cause = "soil-model"


def needs_compiling() -> bool:
    return not is_cached("_tick")


class SimulatedRig:
    """Plays the clock, the sensors and the load frame itself. `speed` paces it against the wall."""

    def __init__(
        self, rig: Rig, soil: Soil, mounting: Mounting, seed: int, speed: float | None = None
    ) -> None:
        self._rig, self._speed = rig.description, speed
        self._random = np.random.default_rng(seed)
        self._specimen, self._soil = mount(soil, mounting)
        self._why_stuck = soil.why_stuck
        self._frame, self._pumps, self._commands = mechanics.build(rig, mounting.stress_kpa)
        table = sensors.sensor_table(self._rig.sensors, self._random)
        self._history = np.zeros((sensors.HISTORY_TICKS, len(sensors.SIGNALS)))
        self._noise = self._random.standard_normal((_NOISE_TICKS, 2, len(table)))
        self._scan = np.zeros((2, len(table)))
        self._arrays = (
            *(self._frame, self._pumps, self._commands, self._specimen, *self._soil),
            *(table, self._history, self._noise, self._scan),
        )
        self._ticks, self._time_s = 0, 0.0
        self._due: float | None = None
        _tick(0, 0.0, 0.0, *self._arrays)

    def devices(self) -> Devices:
        def output(place: int) -> _Output:
            return _Output(self._commands, place)

        return Devices(
            clock=self,
            sensors=self,
            frame=self,
            cell=output(CELL),
            back=output(BACK),
            drainage_valve=output(mechanics.DRAINAGE_OPEN),
            coupling=None if self._rig.frame.coupling == "none" else output(mechanics.COUPLED),
            base=output(BASE) if self._rig.base else None,
            torque=output(mechanics.TWIST_SPEED) if self._rig.torque else None,
            inner=output(mechanics.INNER) if self._rig.inner and not self._rig.inner.tied else None,
            air=output(mechanics.AIR) if self._rig.ceramic else None,
            flushing_valve=output(mechanics.FLUSHING) if self._rig.ceramic else None,
            base_valve=output(mechanics.BASE_OPEN) if self._rig.base else None,
        )

    async def wait(self, seconds: float) -> float:
        self._ticks += 1
        self._time_s += seconds
        if self._ticks % _NOISE_TICKS == 0:
            self._random.standard_normal(out=self._noise)
        if not _tick(self._ticks, self._time_s, seconds, *self._arrays):
            raise SoilGaveUp(self._why_stuck(self._soil[3]))
        if self._speed:
            # After an overrun the schedule starts afresh: lost time is never made up in a rush.
            now = time.monotonic()
            self._due = max((self._due or now) + seconds / self._speed, now - 0.1)
            await asyncio.sleep(self._due - now)
        elif self._ticks % _TICKS_BETWEEN_YIELDS == 0:
            await asyncio.sleep(0)
        return self._time_s

    async def read(self) -> Scan:
        return Scan(*self._scan.tolist())

    async def move(self, speed: float) -> None:
        self._commands[mechanics.RAM_SPEED] = speed

    def truth_names(self) -> list[str]:
        hollow = HOLLOW_TRUTH if self._specimen[0]["cavity"] else ()
        return [*TRUTH, *hollow, *(SUCTION_TRUTH if self._rig.ceramic else ())]

    def truth(self) -> list[float]:
        """The values of `truth_names`, for the record. No role leads here."""
        specimen, state = self._specimen[0], self._soil[3]
        row = self._history[self._ticks % sensors.HISTORY_TICKS]
        hollow = [state[HOOP] - state[RADIAL], state[SHEAR], specimen["twist"], specimen["cavity"]]
        return [
            specimen["height"],
            specimen["volume"],
            state[AXIAL] - state[RADIAL],
            state[RADIAL],
            state[VOID_RATIO],
            1 - specimen["bubbles"] / (specimen["volume"] - specimen["solids"]),
            specimen["load"],
            self._frame[0]["ram"],
            self._pumps[CELL, PRESSURE],
            self._pumps[BACK, PRESSURE],
            row[sensors.SIGNALS.index("pore_pressure")],
            row[sensors.SIGNALS.index("mid_pore_pressure")],
            specimen["pore_pressure"],
            specimen["pore_pressure"] + specimen["unevenness"],
            *([*hollow, self._pumps[mechanics.INNER, PRESSURE]] if specimen["cavity"] else []),
            *([specimen["air_pressure"], specimen["suction"]] if self._rig.ceramic else []),
        ]


class _Output:
    """A pump, a motor or a switch; for a hand valve, the technician's hand."""

    def __init__(self, commands: Array, place: int) -> None:
        self._commands, self._place = commands, place

    async def set_pressure(self, kpa: float) -> None:
        self._commands[self._place] = kpa

    async def move(self, speed: float) -> None:
        self._commands[self._place] = speed

    async def set_point(self) -> float:
        return float(self._commands[self._place])

    async def turn(self, on: bool) -> None:
        self._commands[self._place] = on

    async def is_on(self) -> bool:
        return bool(self._commands[self._place])


@compiled
def _tick(
    tick: int,
    time_s: float,
    dt: float,
    frame: Fields,
    pumps: Array,
    commands: Array,
    specimen: Fields,
    update: int,
    compression: int,
    parameters: Array,
    state: Array,
    stiffness: Array,
    conditions: Array,
    modes: Array,
    table: Array,
    history: Array,
    noise: Array,
    scan: Array,
) -> bool:
    """The arguments are flat because numba takes far longer to look into a tuple."""
    soil = (update, compression, parameters, state, stiffness, conditions, modes)
    if dt > 0 and not mechanics.move(frame[0], pumps, commands, specimen[0], soil, dt):
        return False
    row = history[tick % sensors.HISTORY_TICKS]
    sensors.remember(row, time_s, frame[0], pumps, commands, specimen[0])
    sensors.read(table, history, tick, dt, noise[tick % _NOISE_TICKS], scan)
    return True

"""The gauge for an unsaturated specimen, on a ceramic in a double cell."""

from collections.abc import Sequence

from triaxctl.quantities.channels import CELL_PRESSURE, DISPLACEMENT, Channel
from triaxctl.quantities.corrections import Corrections
from triaxctl.quantities.drainage import Drainage
from triaxctl.quantities.gauge import Footing, Gauge, State
from triaxctl.quantities.phases import WATER_DENSITY, Phases
from triaxctl.quantities.suction import DoubleCell, bishop_stress

_NAMES = ("air_pressure", "gap", "temperature", "cell_creep", "diffused_air")


class SuctionGauge(Gauge):
    """Its `radial_stress` is Bishop's, and its volume comes from the gap sensor in every step."""

    def __init__(
        self,
        channels: Sequence[Channel],
        corrections: Corrections,
        height: float,
        diameter: float,
        phases: Phases,
    ) -> None:
        super().__init__(channels, corrections, Drainage.ONE_END, height, diameter)
        names = [channel.name for channel in channels]
        self._air, self._gap, self._temperature, self._creep, self._diffused = map(
            names.index, _NAMES
        )
        self._cell = DoubleCell(*corrections.double_cell)
        self._solids = phases.volume_mm3 / (1 + phases.void_ratio)
        self._first_water = phases.water_g / WATER_DENSITY
        self._first_shrinkage: float | None = None

    def begin_step(self, readings: Sequence[float], footing: Footing) -> None:
        if self._first_shrinkage is None:
            self._first_shrinkage = self._shrinkage(readings)
        super().begin_step(readings, footing)

    def state(self, readings: Sequence[float]) -> State:
        wet, air = super().state(readings), readings[self._air]
        suction = air - (wet.back_pressure if self.footing.drained else wet.pore_pressure)
        saturation = (self._first_water - wet.water_out) / (wet.volume - self._solids)
        net = wet.cell_pressure - air
        return wet._replace(
            radial_stress=bishop_stress(net, suction, saturation),
            air_pressure=air,
            suction=suction,
            net_stress=net,
            saturation=saturation,
        )

    def _present_volume(
        self, readings: Sequence[float], height: float, load: float, outflow: float
    ) -> float:
        if self._first_shrinkage is None:
            return self._first[1]
        return self._first[1] - (self._shrinkage(readings) - self._first_shrinkage)

    def _shrinkage(self, readings: Sequence[float]) -> float:
        mechanical = readings[self._gap], readings[DISPLACEMENT], readings[CELL_PRESSURE]
        return self._cell.shrinkage(*mechanical, readings[self._creep], readings[self._temperature])

    def _pump_content(self, readings: Sequence[float]) -> float:
        """Air that has diffused through the ceramic pushes water into the pump as well."""
        return super()._pump_content(readings) - readings[self._diffused]

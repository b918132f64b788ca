"""The `cyclic-cell` stage: cycles of the cell pressure, alone or with the axial load."""

import math
from dataclasses import dataclass
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from triaxctl.inputs import units
from triaxctl.inputs.errors import BadValue
from triaxctl.inputs.units import measured
from triaxctl.protocols.stage import DAY, PlannedStresses, RigRequirement, Stage
from triaxctl.quantities.waveforms import Periodic

LEAST_CONFINING_KPA = 3.0  # at a trough, with the drainage open


@dataclass(frozen=True)
class CellRequirement(RigRequirement):
    cell_hertz: float = 0.0
    half_swing_kpa: float = 1.0
    cell_amplitude_kpa: float = 0.0
    least_cell_kpa: float = math.inf


class CyclicCell(Stage):
    """Cycles the cell pressure, alone or with the axial load."""

    kind = "cyclic-cell"
    is_swayed_by_noise = True
    keeps_static_stresses = True
    changeable = ("max_cycles", "double_amplitude", "strain_limit")

    drained: bool
    """Whether the drainage is open."""
    shape: Literal["sine", "haversine"] = "sine"
    """A sine swings both ways, and a haversine only rises from the present stress."""
    cell_amplitude: units.PositivePressure
    """The single amplitude of the cell pressure."""
    stress_amplitude: units.Pressure = 0.0
    """The single amplitude of q; with zero, q is held."""
    phase: Annotated[float, measured(units.ANGLE, least=-math.tau, most=math.tau)] = 0.0
    """The angle by which the cell pressure lags q."""
    bias: units.Stress | None = None
    """The static q about which the specimen is cycled.
    Default: the present q, or that of earlier cycles
    """
    frequency: Annotated[float, measured(units.FREQUENCY, least=1e-5, most=2)]
    """The frequency of both waves."""
    max_cycles: Annotated[int, Field(ge=1, le=100_000)] = 100
    """The number of cycles at which the stage ends."""
    double_amplitude: units.PositiveStrain | None = None
    """The range of axial strain within one cycle at which the stage ends."""
    strain_limit: units.PositiveStrain = 0.1
    """The single amplitude of axial strain at which the stage ends as `gave way`."""

    def wave(self) -> Periodic:
        return Periodic(self.shape, self.frequency, self.max_cycles)

    def usual_timeout(self) -> float:
        return 10 * self.wave().duration + DAY

    def requirements(self, before: PlannedStresses) -> tuple[PlannedStresses, list[RigRequirement]]:
        lowest, size = self.wave().lowest, self.cell_amplitude
        # A stress that depends on the soil is checked as the stage begins.
        trough = math.inf if before.radial is None else before.radial + lowest * size
        if self.drained and lowest and trough < LEAST_CONFINING_KPA:
            message = f"This would leave {trough:.3g} kPa of effective stress on the membrane."
            fix = "Use a smaller amplitude, or consolidate to a higher stress first."
            raise BadValue(message, fix, "cell_amplitude")
        radial = before.radial or 0.0
        is_known = self.bias is not None or None not in (before.vertical, before.radial)
        bias = (before.vertical or radial) - radial if self.bias is None else self.bias
        needs = [
            CellRequirement(
                "cell_amplitude",
                cell_kpa=before.back + radial + size,
                no_ceramic=True,
                cell_amplitude_kpa=size,
                least_cell_kpa=before.back + trough,
            ),
            CellRequirement(
                "frequency",
                frequency=self.frequency,
                cell_hertz=self.frequency,
                half_swing_kpa=(1 - lowest) * size / 2,
            ),
            RigRequirement(
                "stress_amplitude",
                q_kpa=abs(bias) + self.stress_amplitude,
                stress_amplitude=self.stress_amplitude,
                pulls=is_known and bias + lowest * self.stress_amplitude < 0,
            ),
            RigRequirement("strain_limit", axial_strain=-self.strain_limit, may_pull=True),
        ]
        unchanged = self.drained and self.bias is None
        return before if unchanged else PlannedStresses(before.back), needs

    @model_validator(mode="after")
    def _has_something_to_lag(self) -> Self:
        if self.phase and not self.stress_amplitude:
            message = "The phase is the cell's lag behind q, and q is not cycled."
            raise BadValue(message, 'Give a stress_amplitude, or make the phase "0 deg".', "phase")
        return self

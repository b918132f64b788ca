"""The `cyclic` stage."""

import math
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from triaxctl.inputs import units
from triaxctl.inputs.errors import BadValue
from triaxctl.inputs.load_history import read_history
from triaxctl.inputs.units import measured
from triaxctl.protocols.stage import DAY, PlannedStresses, RigRequirement, Stage
from triaxctl.quantities.cyclic_measures import AXES
from triaxctl.quantities.waveforms import Irregular, Periodic, Wave

_AMPLITUDES = ("csr", "stress_amplitude", "strain_amplitude")
_PACE_OF = {"constant speed": "strain_rate", "irregular": "history"}


class Cyclic(Stage):
    """Cycles the axial load or the torque. Give exactly one of the three amplitudes."""

    kind = "cyclic"
    is_swayed_by_noise = True
    keeps_static_stresses = True
    changeable = ("max_cycles", "double_amplitude", "ru", "strain_limit")

    drained: bool
    """Whether the drainage is open."""
    axis: Literal["axial", "torsional"] = "axial"
    """Whether the ram cycles, or the torque drive of a hollow cylinder at constant height."""
    shape: Literal["sine", "triangle", "haversine", "constant speed", "irregular"] = "sine"
    """The form of the wave."""
    csr: Annotated[float, measured(units.NUMBER, above=0, most=3)] | None = None
    """The amplitude as a cyclic stress ratio: q/(2·p′) or τ/p′, with p′ at the start."""
    stress_amplitude: units.PositivePressure | None = None
    """The single amplitude of q or τ."""
    strain_amplitude: Annotated[float, measured(units.STRAIN, above=0, most=0.2)] | None = None
    """The single amplitude of the strain."""
    bias: units.Stress | None = None
    """The static q or τ about which the specimen is cycled.
    Default: the present stress, or that of earlier cycles
    """
    frequency: Annotated[float, measured(units.FREQUENCY, least=0.001, most=2)] | None = None
    """The frequency of a sine, a triangle or a haversine."""
    strain_rate: units.StrainRate | None = None
    """The rate of strain, for the shape `constant speed`."""
    history: tuple[tuple[float, float], ...] | None = None
    """The times and loads, for the shape `irregular`.
    Takes: the name of a CSV file beside the protocol
    """
    max_cycles: Annotated[int, Field(ge=1, le=100_000)] = 100
    """The number of cycles at which the stage ends."""
    double_amplitude: units.PositiveStrain | None = None
    """The range of strain within one cycle at which the stage ends."""
    ru: Annotated[float, measured(units.FRACTION, above=0, most=1)] | None = None
    """The pore pressure ratio at which an undrained stage ends."""
    stop_at_phase_change: bool = False
    """Whether undrained stress cycles end at the phase change point, before liquefaction."""
    recentre: bool = False
    """Whether the specimen goes back to its first strain after the cycles."""
    strain_limit: units.PositiveStrain = 0.1
    """The single amplitude of strain at which the stage ends."""

    def wave(self) -> Wave:
        """At constant speed the wave gives only the order and height of the turns."""
        if self.history:
            return Irregular(self.history)
        shape = "triangle" if self.shape == "constant speed" else self.shape
        return Periodic(shape, self.frequency or 1.0, self.max_cycles)

    def amplitude(self, mean_stress: float) -> float:
        return (
            self.strain_amplitude
            or self.stress_amplitude
            or (self.csr or 0) * AXES[self.axis].per_csr * mean_stress
        )

    def usual_timeout(self) -> float:
        return 100 * DAY if self.strain_rate else 10 * self.wave().duration + DAY

    def key_that_steers_the_pressures(self) -> str | None:
        return None

    def requirements(self, before: PlannedStresses) -> tuple[PlannedStresses, list[RigRequirement]]:
        vertical = before.vertical or 0.0
        radial = vertical / 2 if before.radial is None else before.radial
        size, wave = self.amplitude((vertical + 2 * radial) / 3), self.wave()
        key = next(key for key in _AMPLITUDES if getattr(self, key))
        bias = vertical - radial if self.bias is None else self.bias
        if self.strain_amplitude:
            loading = RigRequirement(
                key, axial_strain=size, strain_amplitude=size, pulls=wave.lowest < 0
            )
        else:
            pulls = (vertical > 0 or self.bias is not None) and bias + wave.lowest * size < 0
            loading = RigRequirement(
                key, q_kpa=abs(bias) + size, stress_amplitude=size, pulls=pulls
            )
        needs = [
            loading,
            RigRequirement("strain_limit", axial_strain=-self.strain_limit, may_pull=True),
        ]
        if self.strain_rate:
            needs.append(RigRequirement("strain_rate", strain_rate=self.strain_rate))
        else:
            swing = 2 * (self.strain_amplitude or 0) or self.double_amplitude or 0
            key, rate = _PACE_OF.get(self.shape, "frequency"), math.pi * wave.frequency * swing
            needs.append(RigRequirement(key, frequency=wave.frequency, strain_rate=rate))
        if self.axis == "torsional":
            needs = [need.on_the_torque_drive() for need in needs]
        unchanged = self.drained and self.bias is None
        return before if unchanged else PlannedStresses(before.back), needs

    @field_validator("history", mode="before")
    @classmethod
    def _from_its_file(cls, typed: object, info: ValidationInfo) -> object:
        if isinstance(typed, Irregular):  # as a run's record keeps it
            return typed.points
        return read_history(Path((info.context or {}).get("folder", ""), str(typed)))

    @model_validator(mode="after")
    def _keys_suit_the_shape(self) -> Self:
        given = [key for key in _AMPLITUDES if getattr(self, key)]
        if len(given) != 1:
            fix = f"Give one of {', '.join(_AMPLITUDES)}."
            raise BadValue(
                "The stage needs exactly one amplitude.", fix, [*given, "csr"][min(len(given), 1)]
            )
        wanted = _PACE_OF.get(self.shape, "frequency")
        for key in ("frequency", *_PACE_OF.values()):
            if key != wanted and getattr(self, key):
                raise BadValue(
                    f'This contradicts shape = "{self.shape}".', f"Give {wanted} alone.", key
                )
        if not getattr(self, wanted):
            raise BadValue(f'shape = "{self.shape}" needs this key.', f"Add {wanted}.", wanted)
        if self.ru and self.drained:
            raise BadValue("Drained cycles build no pore pressure.", "Remove ru.", "ru")
        is_even = self.shape not in ("haversine", "irregular")
        if self.stop_at_phase_change and (self.drained or self.strain_amplitude or not is_even):
            message = (
                "The point is found only in undrained stress cycles that swing both ways alike."
            )
            raise BadValue(message, "Remove it, or change the loading.", "stop_at_phase_change")
        return self

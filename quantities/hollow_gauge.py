"""The gauge for a hollow cylinder, which adds the cavity, the torque and the twist."""

from collections.abc import Sequence

from triaxctl.quantities import geometry, hollow
from triaxctl.quantities.channels import Channel
from triaxctl.quantities.corrections import Corrections
from triaxctl.quantities.drainage import Drainage
from triaxctl.quantities.gauge import Footing, Gauge, State


class HollowGauge(Gauge):
    def __init__(
        self,
        channels: Sequence[Channel],
        corrections: Corrections,
        drainage: Drainage,
        height: float,
        outer: float,
        inner: float,
    ) -> None:
        super().__init__(
            channels, corrections, drainage, height, geometry.solid_diameter(outer, inner)
        )
        names = [channel.name for channel in channels]
        self._places = [
            names.index(n) for n in ("torque", "rotation", "inner_pressure", "inner_volume")
        ]
        self._first_cavity = geometry.circle_area(inner) * height
        self._first_content: float | None = None
        self._torque_zero = self._first_twist = self._stage_twist = 0.0
        self._stage_radii = (inner / 2, outer / 2)
        self._per_radian = self._first_per_radian = hollow.strain_per_radian(
            inner / 2, outer / 2, height
        )

    def begin_step(self, readings: Sequence[float], footing: Footing) -> None:
        if self._first_content is None:
            self._first_content = self._inner_content(readings)
        super().begin_step(readings, footing)
        if footing.zero_load:
            self._torque_zero = readings[self._places[0]]
        now = self.state(readings)
        if not footing.docked:
            self._first_twist = now.twist
        if footing.new_stage:
            self._stage_twist = now.twist
            self._stage_radii = hollow.radii(now.volume, now.cavity, now.height)
            self._per_radian = hollow.strain_per_radian(*self._stage_radii, now.height)

    def state(self, readings: Sequence[float]) -> State:
        solid, fix = super().state(readings), self.corrections
        torque, rotation, inner_pressure = (readings[place] for place in self._places[:3])
        torque = torque - self._torque_zero
        twist = rotation - torque * fix.radians_per_torque
        cavity = self._first_cavity
        if self._first_content is not None:
            cavity = cavity - (self._inner_content(readings) - self._first_content)
        a, b = hollow.radii(solid.volume, cavity, solid.height)
        difference = inner_pressure - solid.cell_pressure
        on_radial, on_q, on_hoop = hollow.pressure_effects(a, b)
        whole_strain = (twist - self._first_twist) * self._first_per_radian
        membrane = hollow.membrane_shear_kpa(fix.twisted_membrane_n_per_mm, whole_strain, a, b)
        radial_strain, hoop_strain = hollow.wall_strains(a, b, *self._stage_radii)
        return solid._replace(
            q=solid.q + on_q * difference,
            radial_stress=solid.radial_stress + on_radial * difference,
            hoop=on_hoop * difference,
            shear_stress=torque * hollow.kpa_per_torque(a, b) - membrane,
            shear_membrane=membrane,
            shear_strain=(twist - self._stage_twist) * self._per_radian,
            wall_strain=radial_strain,
            hoop_strain=hoop_strain,
            inner_pressure=inner_pressure,
            pressure_difference=difference,
            cavity=cavity,
            torque=torque,
            twist=twist,
        )

    def _inner_content(self, readings: Sequence[float]) -> float:
        pressure, volume = readings[self._places[2]], readings[self._places[3]]
        return volume + self.corrections.inner_mm3_per_kpa * pressure

"""Measures of cyclic loading."""

from typing import Any, NamedTuple

import numpy as np

from triaxctl.quantities.drainage import Array


class Axis(NamedTuple):
    """The names of an axis's quantities, and its stress amplitude over CSR·σ′."""

    stress: str
    strain: str
    per_csr: float

    @property
    def stress_column(self) -> str:
        return f"{self.stress}_kpa"


AXIAL, TORSIONAL = Axis("q", "axial_strain", 2.0), Axis("shear_stress", "shear_strain", 1.0)
AXES = {"axial": AXIAL, "torsional": TORSIONAL}


def pore_pressure_ratio(pore_pressure: Any, start_pore_pressure: float, start_stress: float) -> Any:
    """ru, over the radial effective stress at the start."""
    return (pore_pressure - start_pore_pressure) / start_stress


def on_one_time_base(times: Array, values: Array, later_by_s: float) -> Array:
    """A channel that reports so much later than another, as it stood at the other's moments.

    Left alone, 10 ms of skew at 1 Hz reads as 3 points of damping.
    """
    return np.interp(times + later_by_s, times, values) if later_by_s and len(times) else values


def modulus_and_damping(strain: Array, stress: Array) -> tuple[float, float]:
    """Of a whole loop: the secant from range to range, and its area over 4π triangles."""
    area = np.trapezoid(np.append(stress, stress[0]), np.append(strain, strain[0]))
    stress_range, strain_range = np.ptp(stress), np.ptp(strain)
    return float(stress_range / strain_range), float(
        2 * area / (np.pi * stress_range * strain_range)
    )

"""The element driver: the bare model along a triaxial path, with no rig and no pore water flow."""

import numpy as np

from triaxctl.quantities.drainage import Array
from triaxctl.soil_models.compiling import kernel
from triaxctl.soil_models.interface import AXIAL, HOOP, RADIAL, SHEAR, VOID_RATIO
from triaxctl.soil_models.soil_file import Soil
from triaxctl.soil_models.solver import KPA_PER_STRAIN, STRAIN, TARGET, advance

# A quantity is its weights on (σ′v, σ′h, εa, εr), which are a row's first four columns.
Quantity = tuple[float, float, float, float]
VERTICAL_STRESS: Quantity = (1, 0, 0, 0)
RADIAL_STRESS: Quantity = (0, 1, 0, 0)
DEVIATOR: Quantity = (1, -1, 0, 0)
AXIAL_STRAIN: Quantity = (0, 0, KPA_PER_STRAIN, 0)
RADIAL_STRAIN: Quantity = (0, 0, 0, KPA_PER_STRAIN)
VOLUME: Quantity = (0, 0, KPA_PER_STRAIN, 2 * KPA_PER_STRAIN)

_CHORD_ERROR = 2e-4  # of a straight line between two rows, at its middle
_FLOORS = np.array([1e-2, 1e-2, 1e-6, 1e-6])


class OutOfRange(Exception):
    """The model cannot follow the path."""


class Element:
    """One element, and the rows (σ′v, σ′h, εa, εr, e) that it has passed through."""

    def __init__(self, soil: Soil, stress_kpa: float) -> None:
        self._update: int = kernel(soil.model.update).address
        self._parameters = soil.parameter_array()
        self._state = soil.state_array(stress_kpa)
        self._stiffness = np.zeros((4, 4))
        self._row = np.array([stress_kpa, stress_kpa, 0.0, 0.0, soil.state.void_ratio])

    def follow(self, driven: Quantity, target: float, held: Quantity) -> Array:
        """Take one quantity to its target and hold another. Strains start from zero.

        Steps shrink until a straight line between rows is true to the curve.
        """
        self._row = self._row * [1, 1, 0, 0, 1]
        start, kept = self._row[:4] @ driven, self._row[:4] @ held
        distance = target * max(np.abs(driven)) - start
        rows, done, step = [self._row], 0.0, 1e-4
        while done < 1 and abs(distance) > 1e-9:
            step = min(step, 1 - done)
            before, state = self._row, self._state.copy()
            middle = self._move({driven: start + distance * (done + step / 2), held: kept})
            end = self._move({driven: start + distance * (done + step), held: kept})
            if _is_bent(before, middle, end) and step > 1e-7:
                self._row, self._state, step = before, state, step / 2
            else:
                rows += [middle, end]
                done, step = done + step, min(1.5 * step, 0.005)
        return np.array(rows)

    def _move(self, targets: dict[Quantity, float]) -> Array:
        conditions, strain = triaxial_conditions(), np.zeros(4)
        for row, (quantity, target) in enumerate(targets.items()):
            conditions[row, [AXIAL, RADIAL, STRAIN + AXIAL, STRAIN + RADIAL]] = quantity
            conditions[row, TARGET] = target - self._row[2:4] @ quantity[2:]
        state = self._state
        if not advance(self._update, self._parameters, state, self._stiffness, conditions, strain):
            vertical, radial, axial_strain, _, void_ratio = self._row
            raise OutOfRange(
                f"The model cannot go on from σ′v {vertical:.4g} kPa, σ′h {radial:.4g} kPa, "
                f"axial strain {axial_strain:.2%} and void ratio {void_ratio:.3f}."
            )
        strains = self._row[2:4] + strain[:2]
        self._row = np.array([state[AXIAL], state[RADIAL], *strains, state[VOID_RATIO]])
        return self._row


def triaxial_conditions() -> Array:
    """Conditions whose last two rows make a solid cylinder: εθ = εr, and no twist."""
    conditions = np.zeros((4, 9))
    conditions[2, [STRAIN + RADIAL, STRAIN + HOOP]] = KPA_PER_STRAIN, -KPA_PER_STRAIN
    conditions[3, STRAIN + SHEAR] = KPA_PER_STRAIN
    return conditions


def _is_bent(start: Array, middle: Array, end: Array) -> bool:
    """Judged on q, σ′h, εa and εv, since small differences of the stored values matter too."""
    measures = np.array([DEVIATOR, RADIAL_STRESS, (0, 0, 1, 0), (0, 0, 1, 2)])
    bend = measures @ (middle - (start + end) / 2)[:4]
    return bool((np.abs(bend) > _CHORD_ERROR * (np.abs(measures @ middle[:4]) + _FLOORS)).any())

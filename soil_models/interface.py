"""What a soil model provides. The simulator and the element driver use nothing else."""

import abc
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated

from triaxctl.inputs.tables import Table
from triaxctl.inputs.units import FRACTION, NUMBER, measured
from triaxctl.quantities.drainage import Array

# A state starts with effective stresses (kPa) and the void ratio; a model's own variables follow.
# A strain increment has the same first four places, with engineering shear strain in the last.
AXIAL, RADIAL, HOOP, SHEAR, VOID_RATIO = range(5)

DONE, REFUSED = 0.0, 1.0


class SoilState(Table):
    """A soil file's [state]. A model adds its own keys."""

    void_ratio: Annotated[float, measured(NUMBER, least=0.1, most=15)] = 1.0
    saturation: Annotated[float, measured(FRACTION, least=0.5, most=1)] = 0.98

    @abc.abstractmethod
    def variables(self, stress_kpa: float) -> list[float]:
        """The model's own variables, for a specimen set up under this isotropic stress."""


@dataclass(frozen=True)
class SoilModel:
    """Kernels get the parameters in the order of their schema, and must be compilable by numba.

    update(parameters, state, strain) changes the state in place and returns DONE, or REFUSED if
    the increment is too large for it or leaves the model's range.

    compression(parameters, state, load) returns the volumetric strain per natural logarithm of
    the major stress, were that multiplied by load[0]. load[1] runs from 0 for a constant stress
    ratio to 1 for no radial strain. With cv, this sets how fast water drains.
    """

    parameters: type[Table]
    state: type[SoilState]
    update: Callable[[Array, Array, Array], float]
    compression: Callable[[Array, Array, Array], float]

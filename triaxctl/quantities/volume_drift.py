"""A load step's drainage curve, parted into primary consolidation and a steady drift."""

from dataclasses import dataclass

import numpy as np

from triaxctl.quantities.consolidation_time import LEAST_VOLUME_MM3
from triaxctl.quantities.drainage_theory import Drainage, theoretical_curve, time_factor
from triaxctl.quantities.types import Array

_LEAST_OVER_T90 = 4.0  # the last half of such a record is all after primary consolidation
_MOST_MISFIT = 0.03  # rms, of the primary volume
_LEAST_DRIFT = 0.02  # over the whole record, of the primary volume
_LEAST_SEEN = 0.5  # of the fitted drift, in the last half of the record
_MOST_FITTED_ROWS, _LATE_POINTS = 400, 40


@dataclass(frozen=True)
class Tail:
    """What follows primary consolidation. Creep, which slows down, is not a drift."""

    drift_mm3_per_s: float


def tail_of(times: Array, volumes: Array, drainage: Drainage) -> Tail | None:
    """None unless the record goes on well past the end of primary consolidation."""
    if len(times) < 10:
        return None
    if len(times) > _MOST_FITTED_ROWS:
        spread = np.linspace(np.sqrt(times[0]), np.sqrt(times[-1]), _MOST_FITTED_ROWS) ** 2
        times, volumes = spread, np.interp(spread, times, volumes)
    steady = _fit(times, volumes, drainage, creeps=False)
    is_past_primary = times[-1] > _LEAST_OVER_T90 * steady.t90_s
    if not is_past_primary or abs(steady.primary_mm3) < LEAST_VOLUME_MM3:
        return None
    creeping = _fit(times, volumes, drainage, creeps=True)
    if min(steady.misfit_mm3, creeping.misfit_mm3) > _MOST_MISFIT * abs(steady.primary_mm3):
        return None
    least_mm3 = max(_LEAST_DRIFT * abs(steady.primary_mm3), LEAST_VOLUME_MM3)
    matters = abs(steady.tail * times[-1]) > least_mm3
    is_steady = steady.misfit_mm3 < creeping.misfit_mm3
    # A fit can also use its drift to mend a curve that has not quite the theory's shape.
    late = np.linspace(times[-1] / 2, times[-1], _LATE_POINTS)
    late_mm3_per_s = np.polyfit(late, np.interp(late, times, volumes), 1)[0]
    is_seen = matters and late_mm3_per_s / steady.tail > _LEAST_SEEN
    return Tail(steady.tail if is_seen and is_steady else 0.0)


@dataclass(frozen=True)
class _Fit:
    misfit_mm3: float
    t90_s: float
    primary_mm3: float
    tail: float  # for each second, or for each tenfold of time


def _fit(times: Array, volumes: Array, drainage: Drainage, creeps: bool) -> _Fit:
    """Terzaghi's curve, with a corrected zero and a tail, by least squares."""
    time_factors, degrees = theoretical_curve(drainage)
    fits = []
    for t90_s in np.geomspace(times[0], 3 * times[-1], 200).tolist():
        degree = np.interp(times / t90_s * time_factor(drainage, 0.9), time_factors, degrees)
        tail = np.log10(1 + times / t90_s) if creeps else times
        terms = np.column_stack([np.ones(len(times)), degree, tail])
        sizes = np.linalg.lstsq(terms, volumes)[0]
        misfit = float(np.sqrt(np.mean((terms @ sizes - volumes) ** 2)))
        fits.append(_Fit(misfit, t90_s, float(sizes[1]), float(sizes[2])))
    return min(fits, key=lambda fit: fit.misfit_mm3)

"""Where a curve of stress, or of stress ratio, against strain fails: at a peak or on a plateau."""

from dataclasses import dataclass

import numpy as np

from triaxctl.quantities.types import Array
from triaxctl.reduction.findings import noise_of

# These are shares of the curve's greatest value.
_PLATEAU_BAND, _WIDEST_BAND = 0.002, 0.03
_LEAST_FALL, _LEAST_RISE = 0.01, 0.02
_LEAST_CLIMB = 0.005  # a top that climbs by more is no plateau, though noise may hide its slope
_NEAR_THE_TOP = 0.95

_LATE = 0.8  # a curve is rising if it gains after this share of its strain
_FEW_ROWS, _LATE_ROWS = 40, 8


@dataclass(frozen=True)
class Peak:
    """`greatest` and `failure` are rows. They differ where the top of the curve is flat."""

    greatest: int
    failure: int
    ends_lower: bool  # than its greatest value, by more than its scatter
    has_fallen: bool  # and was still going down, as the strain went on
    is_rising: bool
    plateau: float | None  # its length in strain, if the curve had no peak


def find_peak(values: Array, strain: Array, noise: float) -> Peak:
    """`values` are smoothed, and `noise` is that of the raw ones. Both arrays grow in loading."""
    greatest = int(np.argmax(values))
    top = abs(float(values[greatest]))
    if len(values) < _FEW_ROWS:  # among so few readings, the curve's own bends pass for noise
        noise = min(noise, _LEAST_RISE * top)
    scatter = max(2 * noise, _wander(values, strain))

    # Unloading lowers the stress too, so the curve is taken to end at its furthest strain.
    end = len(strain) - 1 - int(np.argmax(strain[::-1]))
    fall = values[greatest] - values[end]
    ends_lower = bool(end > greatest and fall > max(_LEAST_FALL * top, 2 * scatter))
    has_fallen = ends_lower and _fell_in_loading(values, strain, greatest, end)
    earlier = values[strain <= _LATE * strain[end]].max(initial=-np.inf)
    if not has_fallen and values[greatest] - earlier > _LEAST_RISE * top:
        return Peak(greatest, greatest, ends_lower, has_fallen, is_rising=True, plateau=None)
    if not ends_lower and _late_gain(values, strain, end, noise) > _LEAST_CLIMB * top:
        return Peak(greatest, greatest, ends_lower, has_fallen, is_rising=False, plateau=None)

    band = min(max(_PLATEAU_BAND * top, scatter), _WIDEST_BAND * top)
    flat = np.flatnonzero(values >= values[greatest] - band)
    first, length = int(flat[0]), float(strain[flat].max() - strain[flat[0]])
    is_flat_topped = length > strain[first] or fall < 2 * band
    failure = first if is_flat_topped else greatest
    plateau = length if is_flat_topped and not ends_lower else None
    return Peak(greatest, failure, ends_lower, has_fallen, is_rising=False, plateau=plateau)


def _late_gain(values: Array, strain: Array, end: int, noise: float) -> float:
    """What a straight line through the last of the curve surely gains."""
    is_late = (strain[: end + 1] > _LATE * strain[end]) & np.isfinite(values[: end + 1])
    along, late = strain[: end + 1][is_late], values[: end + 1][is_late]
    if len(late) < _LATE_ROWS or not np.ptp(along):
        return 0.0
    along = along - along.mean()
    slope, doubt = along @ late / (along @ along), noise / np.sqrt(along @ along)
    return float((slope - 3 * doubt) * np.ptp(along))


def _fell_in_loading(values: Array, strain: Array, greatest: int, end: int) -> bool:
    """As against relaxing while the ram stood, or climbing back after that."""
    least_advance = 6 * min(noise_of(strain), strain[end] / 1000)
    recovery = values[end] - values[greatest : end + 1].min()
    return bool(
        strain[end] - strain[greatest] > least_advance and recovery < values[greatest] - values[end]
    )


def _wander(values: Array, strain: Array) -> float:
    """How far the curve usually dips near its top, only to come back, as in stick and slip."""
    onward = values[strain >= np.maximum.accumulate(strain)]
    rim = np.minimum(np.maximum.accumulate(onward), np.maximum.accumulate(onward[::-1])[::-1])
    dips = (rim - onward)[onward >= _NEAR_THE_TOP * values.max()]
    return float(np.percentile(dips, 75)) if len(dips) else 0.0

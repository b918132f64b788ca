"""The Mohr–Coulomb envelope of several failures."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from triaxctl.quantities.consolidation import Unsupported
from triaxctl.reduction.findings import Findings
from triaxctl.reduction.strength import PEAK_RATIO

_MOST_MISS = 0.12
ENVELOPE_KEYS = ("envelope_cohesion_kpa", "envelope_phi_deg")


@dataclass(frozen=True)
class Circle:
    centre_kpa: float
    radius_kpa: float
    extension: bool

    @classmethod
    def of(cls, radial_stress: float, q: float) -> "Circle":
        return cls(radial_stress + q / 2, abs(q) / 2, q < 0)


@dataclass(frozen=True)
class Envelope:
    cohesion_kpa: float
    phi_deg: float
    through_origin: bool  # the free line had a negative intercept

    def results(self) -> dict[str, float]:
        return dict(zip(ENVELOPE_KEYS, (self.cohesion_kpa, self.phi_deg), strict=True))


def effective_circle(found: Findings) -> Circle | None:
    """At the peak stress ratio, if the stage failed the specimen and that is known."""
    for row in found.tables.get("failure", []):
        if row["criterion"] == PEAK_RATIO:
            return Circle.of(row["radial_eff_kpa"], row["q_kpa"])
    return None


def fit_envelope(stages: Iterable[Findings]) -> Envelope:
    """Least squares through the circles' tops, whose slope is sin φ′ and intercept c′·cos φ′."""
    circles = [circle for found in stages if (circle := effective_circle(found))]
    if len(circles) < 2:
        raise Unsupported("it needs two failures or more, with known effective stress")
    if len({circle.extension for circle in circles}) > 1:
        raise Unsupported("compression and extension have different envelopes; report them apart")
    centres, radii = np.array([(circle.centre_kpa, circle.radius_kpa) for circle in circles]).T
    if centres.max() < 1.2 * centres.min():
        raise Unsupported("the failures are at nearly the same stress")
    slope, intercept = np.polyfit(centres, radii, 1)
    through_origin = bool(intercept < 0)
    if through_origin:
        slope, intercept = centres @ radii / (centres @ centres), 0.0
    if not 0 < slope < 1:
        raise Unsupported("the failures do not lie along a rising line")
    miss = np.abs((intercept + slope * centres) / radii - 1).max()
    if miss > _MOST_MISS:
        raise Unsupported(f"the best line misses a circle by {miss:.0%} of its radius")
    phi = math.asin(slope)
    return Envelope(float(intercept / math.cos(phi)), math.degrees(phi), through_origin)

"""The one estimate in the control law: deviator stress per unit of axial strain at the ram."""

import math

STIFFEST_KPA = 1e6
FASTEST_STRAIN_RATE = 0.01 / 60  # under stress control, should the soil give way
_SOFTEST_PER_STRESS = 30.0
_GREATEST_FALL = 0.7
_GREATEST_RISE = 10.0
_MOST_WARY_KPA = 2e5
_FORGETTING_STRAIN = 1e-3


class Stiffness:
    """Too high an estimate only slows the ram, while too low a one makes it overshoot.

    So it starts stiff, rises at once, and falls by degrees, and only while the ram is behind.
    Backlash looks like soft soil, so each overshoot raises a floor that only real travel lowers.
    """

    def __init__(self, q_kpa: float, tolerance_kpa: float) -> None:
        self.kpa = STIFFEST_KPA
        self._tolerance = tolerance_kpa
        self._anchor, self._pushed = q_kpa, 0.0
        self._unseen = (0.0, 0.0)  # the last two moves, which the readings do not show yet
        self._behind = self._wary_kpa = 0.0

    def strain_for(
        self, wanted_kpa: float, error: float, q: float, stress: float, dt: float
    ) -> float:
        """The strain that should change q by `wanted_kpa`."""
        softest = _SOFTEST_PER_STRESS * (stress if stress > 5 else 5.0)
        behind = abs(error) > 0.7 * self._tolerance
        if behind and error * self._behind < 0:  # it overshot, or the demand reversed
            self.kpa = min(3 * self.kpa, STIFFEST_KPA)
            self._wary_kpa = min(3 * max(self._wary_kpa, softest), _MOST_WARY_KPA)
        if behind:
            self._behind = error

        seen = q - self._anchor
        if max(abs(seen), abs(self.kpa * self._pushed)) > 3 * self._tolerance:
            secant = seen / self._pushed if self._pushed else 0.0
            if secant > self.kpa:
                self.kpa = min(secant, _GREATEST_RISE * self.kpa, STIFFEST_KPA)
            elif behind:
                self.kpa = max(secant, _GREATEST_FALL * self.kpa, softest, self._wary_kpa)
            self._wary_kpa *= math.exp(-abs(self._pushed) / _FORGETTING_STRAIN)
            self._anchor, self._pushed = q, 0.0

        most = FASTEST_STRAIN_RATE * dt
        strain = min(max(wanted_kpa / self.kpa, -most), most)
        self._pushed += self._unseen[0]
        self._unseen = (self._unseen[1], strain)
        return strain

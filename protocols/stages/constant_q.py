"""Falling effective stress under a constant deviator, as in a slope when the water table rises."""

from typing import Annotated, Literal

from triaxctl.inputs import units
from triaxctl.inputs.errors import BadValue
from triaxctl.inputs.units import measured
from triaxctl.protocols.stage import DAY, Opening, PlannedStresses, RigRequirement, Stage

LEAST_STRESS_KPA = 5.0  # of σ′v, of σ′h, and of the q that is kept


def lowest_mean_stress(q: float) -> float:
    """At which the lesser of σ′v and σ′h is down to its least."""
    return LEAST_STRESS_KPA + max(q / 3, -2 * q / 3)


class ConstantQ(Stage):
    """Keeps q while p′ falls, with the drainage open."""

    kind = "constant-q"
    is_swayed_by_noise = True
    opening = Opening.CONSOLIDATES
    changeable = ("mean_stress", "rate", "strain_limit")

    q: units.Stress | None = None
    """The deviator stress to keep: 5 kPa or more, and negative for extension.
    Default: the present q
    """
    by: Literal["back_pressure", "cell_pressure"] = "back_pressure"
    """Whether the back pressure rises, or the cell pressure falls."""
    mean_stress: Annotated[float | None, measured(units.PRESSURE, above=0, or_auto=True)] = None
    """p′ at the end; `auto` goes on until the specimen gives way, or σ′h or σ′v is 5 kPa."""
    rate: Annotated[float, measured(units.STRESS_RATE, above=0, most=20 / 60)] = 1 / 60
    """The greatest rate at which p′ falls."""
    strain_limit: Annotated[float, measured(units.STRAIN, least=0.005, most=0.5)] = 0.15
    """The axial strain, either way, at which the stage ends."""

    def usual_timeout(self) -> float:
        return 400 * DAY

    def requirements(self, before: PlannedStresses) -> tuple[PlannedStresses, list[RigRequirement]]:
        q = self.q
        if q is None and before.vertical and before.radial:
            q = before.vertical - before.radial
        if q is not None:
            self._check_stresses(q, before.radial)
        asked = self.q or 0.0
        need = RigRequirement("q", q_kpa=asked, pulls=asked < 0)
        back = before.back
        if self.by == "back_pressure" and before.radial and q is not None:
            back += before.radial + q / 3 - (self.mean_stress or lowest_mean_stress(q))
        travel = RigRequirement(
            "strain_limit", axial_strain=self.strain_limit * (-1 if asked < 0 else 1)
        )
        return PlannedStresses(back), [need, travel, RigRequirement("kind", no_ceramic=True)]

    def _check_stresses(self, q: float, radial: float | None) -> None:
        if abs(q) < LEAST_STRESS_KPA:
            fix = f"Give a q of {LEAST_STRESS_KPA:g} kPa or more, either way."
            raise BadValue("The specimen would have no deviator stress to keep.", fix, "q")
        if radial and radial + q <= LEAST_STRESS_KPA:
            fix = f"Keep q over {LEAST_STRESS_KPA - radial:g} kPa."
            raise BadValue("This leaves the soil no vertical stress.", fix, "q")
        if self.mean_stress is None:
            return
        if self.mean_stress < (lowest := lowest_mean_stress(q)):
            message = f"At a q of {q:g} kPa this leaves the soil almost unconfined, or in tension."
            raise BadValue(message, f'Make it {lowest:.4g} kPa or more, or "auto".', "mean_stress")
        if radial and self.mean_stress >= (start := radial + q / 3):
            message = f"The mean effective stress starts at {start:.4g} kPa, and has to fall."
            raise BadValue(message, "Ask for less than that.", "mean_stress")

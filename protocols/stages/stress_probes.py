"""Small drained probes from one state of stress, each of which goes back to it."""

import math
from typing import Annotated, Literal

from pydantic import Field

from triaxctl.inputs import units
from triaxctl.inputs.errors import BadValue
from triaxctl.inputs.units import measured
from triaxctl.protocols.stage import DAY, Opening, PlannedStresses, RigRequirement, Stage

_MOST_OF_A_STRESS = 0.5  # that a probe may take off
_NEARLY_NO_Q_KPA = 1.0

Direction = Annotated[float, measured(units.ANGLE, least=-math.tau, most=math.tau)]


class StressProbes(Stage):
    """Makes small drained changes of stress in several directions, and undoes each."""

    kind = "stress-probes"
    is_swayed_by_noise = True
    opening = Opening.KEEPS_PORE_PRESSURE
    changeable = ("hold", "strain_limit")

    size: Annotated[float, measured(units.PRESSURE, least=1)] = 10.0
    """The length of each probe in its plane."""
    plane: Literal["p-q", "vertical-horizontal"] = "p-q"
    """Whether the plane's axes are p′ and q, or σ′v and σ′h."""
    directions: Annotated[tuple[Direction, ...], Field(max_length=72)] = tuple(
        math.radians(angle) for angle in range(0, 360, 45)
    )
    """Each probe's angle, from the plane's first axis towards its second."""
    rate: Annotated[float | None, measured(units.STRESS_RATE, above=0, or_auto=True)] = None
    """The greatest rate of stress; `auto` takes 5 min or more for each ramp."""
    hold: units.Duration = 0.0
    """The least time at each end of a probe, which is never under 10 min."""
    strain_limit: units.PositiveStrain = 0.02
    """A probe that reaches this axial strain, either way, goes back and ends the stage."""

    def increments(self) -> list[tuple[float, float]]:
        """The change of σ′h and of q in each probe."""
        pairs = [(self.size * math.cos(to), self.size * math.sin(to)) for to in self.directions]
        if self.plane == "p-q":
            return [(mean - q / 3, q) for mean, q in pairs]
        return [(radial, vertical - radial) for vertical, radial in pairs]

    def largest_size(self, radial_kpa: float, vertical_kpa: float) -> float:
        """That leaves the specimen well confined, from these effective stresses."""
        shares = [
            fall / max(stress, 1e-9)
            for radial, q in self.increments()
            for fall, stress in ((-radial, radial_kpa), (-radial - q, vertical_kpa))
        ]
        return self.size * _MOST_OF_A_STRESS / max(shares) if max(shares) > 0 else math.inf

    def usual_timeout(self) -> float:
        each_way_s = self.hold + (self.size / self.rate if self.rate else 0.0)
        return 200 * DAY + (2 * len(self.directions) + 1) * each_way_s

    def requirements(self, before: PlannedStresses) -> tuple[PlannedStresses, list[RigRequirement]]:
        if not self.directions:
            fix = 'Add one, as in ["0 deg", "90 deg"].'
            raise BadValue("A probe needs a direction.", fix, "directions")
        needs = [
            RigRequirement("kind", no_ceramic=True),
            RigRequirement("rate", excess_sensor=self.rate is None),
        ]
        if before.radial is None or before.vertical is None:
            return before, [*needs, RigRequirement("directions", may_pull=True)]
        if self.size > (largest := self.largest_size(before.radial, before.vertical)):
            message = "A probe of this size would take off over half of an effective stress."
            fix = f"Make it {math.floor(10 * largest) / 10:g} kPa or less, or consolidate further."
            raise BadValue(message, fix, "size")
        start_q = before.vertical - before.radial
        radials = [before.radial + radial for radial, _ in self.increments()]
        qs = [start_q + q for _, q in self.increments()]
        size = RigRequirement(
            "size",
            cell_kpa=before.back + max(radials),
            q_kpa=max(qs, key=abs),
            effective_kpa=max(radial + max(q, 0) for radial, q in zip(radials, qs, strict=True)),
        )
        # With no q to keep it there, only a ram that is coupled stays on the cap.
        pulls = min(start_q, *qs) < _NEARLY_NO_Q_KPA
        return before, [*needs, size, RigRequirement("directions", pulls=pulls)]

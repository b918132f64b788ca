"""Stages for a hollow cylinder."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from triaxctl.inputs import units
from triaxctl.inputs.errors import BadValue
from triaxctl.inputs.toml_tables import Table
from triaxctl.inputs.units import measured
from triaxctl.protocols.stage import Opening, PlannedStresses, RigRequirement, Stage
from triaxctl.protocols.stages.consolidation import Paced


class Torsion(Stage):
    """Twists a hollow cylinder at constant cell pressure."""

    kind = "torsion"
    is_swayed_by_noise = True
    changeable = ("strain_limit", "strain_rate", "axial_strain_limit")

    drained: bool
    """Whether the drainage is open."""
    strain_limit: units.Strain = 0.1
    """The shear strain γ at which the stage ends; its sign is the way to turn."""
    strain_rate: Annotated[float | None, measured(units.STRAIN_RATE, above=0, or_auto=True)] = None
    """The rate of γ; `auto` takes it from the last consolidation."""
    stress_rate: units.StressRate | None = None
    """The rate of τ, for stress control in place of `strain_rate`."""
    keep: Literal["height", "axial_stress"] = "height"
    """What the ram keeps constant."""
    axial_strain_limit: units.PositiveStrain = 0.1
    """The axial strain at which the stage ends as `gave way`."""

    def requirements(self, before: PlannedStresses) -> tuple[PlannedStresses, list[RigRequirement]]:
        needs = [RigRequirement("strain_limit", axial_strain=self.strain_limit)]
        if self.strain_rate:
            needs.append(RigRequirement("strain_rate", strain_rate=self.strain_rate))
        return PlannedStresses(before.back), [need.on_the_torque_drive() for need in needs]

    @model_validator(mode="after")
    def _controls_agree(self) -> Self:
        if abs(self.strain_limit) < 1e-4:
            raise BadValue(
                "This is too small to twist to.", 'Use as much as "10 %".', "strain_limit"
            )
        if self.strain_rate and self.stress_rate:
            message = "The drive cannot keep both a strain rate and a stress rate."
            raise BadValue(message, "Remove one of them.", "stress_rate")
        return self


class PrincipalPoint(Table):
    """What is not given stays as it was."""

    mean_stress: units.PositivePressure | None = None
    """The mean effective stress, p′.
    Default: as it was
    """
    q: units.Pressure | None = None
    """The major less the minor principal stress.
    Default: as it was
    """
    b: Annotated[float, measured(units.NUMBER, least=0, most=1)] | None = None
    """The intermediate principal stress, as (σ2 − σ3)/(σ1 − σ3).
    Default: as it was
    """
    angle: (
        Annotated[float, measured(units.ANGLE, least=-20 * math.pi, most=20 * math.pi)] | None
    ) = None
    """The angle of the major principal stress from the vertical.
    Default: as it was
    """


class PrincipalPath(Paced):
    """Takes a hollow cylinder along a drained path of principal stresses."""

    kind = "principal-path"
    is_swayed_by_noise = True
    opening = Opening.KEEPS_PORE_PRESSURE
    loads = False
    changeable = ("end_excess", "hold", "strain_limit")

    points: Annotated[tuple[PrincipalPoint, ...], Field(min_length=1, max_length=1000)]
    """The stresses to go to, in order."""
    excess_ratio: units.PositiveStrain = 0.003
    excess_floor: Annotated[float, measured(units.PRESSURE, least=0.5)] = 1.0
    strain_limit: units.PositiveStrain = 0.1
    """The axial or shear strain, either way, at which the stage ends."""

    @property
    def controls_b(self) -> bool:
        return any(point.b is not None for point in self.points)

    def requirements(self, before: PlannedStresses) -> tuple[PlannedStresses, list[RigRequirement]]:
        mean = max(point.mean_stress or before.vertical or 0 for point in self.points)
        q = max(point.q or 0 for point in self.points)
        need = RigRequirement("points", before.back + mean, q / 2, inner_pump=self.controls_b)
        return PlannedStresses(before.back), [
            need.on_the_torque_drive(),
            RigRequirement("rate", excess_sensor=self.rate is None),
        ]


class StrainPoint(Table):
    """From the start of the stage. What is not given stays as it was."""

    axial_strain: units.Strain | None = None
    """The axial strain since the stage began.
    Default: as it was
    """
    shear_strain: units.Strain | None = None
    """The shear strain γ since the stage began.
    Default: as it was
    """


class StrainPath(Stage):
    """Takes a hollow cylinder along a path of axial and shear strain."""

    kind = "strain-path"

    drained: bool
    """Whether the drainage is open."""
    points: Annotated[tuple[StrainPoint, ...], Field(min_length=1, max_length=1000)]
    """The strains to go to, in order."""
    strain_rate: Annotated[float | None, measured(units.STRAIN_RATE, above=0, or_auto=True)] = None
    """The rate of strain along the path; `auto` takes it from the last consolidation."""

    def requirements(self, before: PlannedStresses) -> tuple[PlannedStresses, list[RigRequirement]]:
        needs = [RigRequirement("strain_rate", strain_rate=self.strain_rate or 0)]
        for point in self.points:
            twisting = RigRequirement(
                "points", axial_strain=point.shear_strain or 0
            ).on_the_torque_drive()
            needs += [RigRequirement("points", axial_strain=point.axial_strain or 0), twisting]
        return PlannedStresses(before.back), needs

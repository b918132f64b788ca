"""What all stages share, and what can be known of a stage before the soil has answered."""

import enum
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, ClassVar, Self

from pydantic import BeforeValidator, ValidationInfo, field_validator, model_validator

from triaxctl.inputs import units
from triaxctl.inputs.derived_channels import DerivedChannel
from triaxctl.inputs.errors import BadValue, choose_from
from triaxctl.inputs.toml_tables import Table, Text, match_word
from triaxctl.quantities.controllable import OF_THE_WATER, QUANTITIES
from triaxctl.quantities.live_quantities import STRAIN, fields_of
from triaxctl.quantities.live_quantities import UNITS as LIVE_UNITS

HOUR, DAY = 3600.0, 86400.0
_KINDS_BY_UNIT = {
    **{kind.unit: kind for kind in (units.PRESSURE, units.TIME, units.FORCE, units.LENGTH)},
    **{kind.unit: kind for kind in (units.VOLUME, units.TORQUE, units.ANGLE, units.FRACTION)},
    STRAIN: units.STRAIN,
}
# The trade's symbols and the columns' names, which are nothing like the names of the quantities.
_MEANT_BY = {
    **dict.fromkeys(("p", "p'", "p′", "p_eff", "p_eff_kpa"), "mean_stress"),
    **dict.fromkeys(("q/p", "q/p'", "q/p′", "eta", "η"), "q_over_p"),
    **{"u": "pore_pressure", "du": "excess_pore_pressure", "e": "void_ratio", "q_kpa": "q"},
    **{"vertical_eff_kpa": "vertical_stress", "radial_eff_kpa": "radial_stress"},
}


@dataclass(frozen=True)
class PlannedStresses:
    """The planned stresses between two stages. None is one that depends on the soil."""

    back: float = 0.0  # or the air pressure, and then the stresses are net ones
    radial: float | None = None
    vertical: float | None = None


@dataclass(frozen=True)
class RigRequirement:
    """Something that one key of a stage asks of the rig."""

    key: str
    cell_kpa: float = 0.0
    q_kpa: float = 0.0
    effective_kpa: float = 0.0
    axial_strain: float = 0.0
    strain_rate: float = 0.0
    frequency: float = 0.0
    stress_amplitude: float = 0.0
    strain_amplitude: float = 0.0
    pulls: bool = False
    may_pull: bool = False
    excess_sensor: bool = False
    base_pump: bool = False
    twists: bool = False  # then q_kpa is τ, and the strains are γ
    inner_pump: bool = False
    ceramic: bool = False
    no_ceramic: bool = False
    suction_kpa: float = 0.0
    air_kpa: float = 0.0
    note: str = ""

    def on_the_torque_drive(self) -> "RigRequirement":
        return replace(self, twists=True, pulls=True)


def known_quantity(typed: object, known: Collection[str] = QUANTITIES) -> str:
    name = match_word(str(typed), known)
    if name not in known:
        raise unknown_quantity(name, known)
    return name


def unknown_quantity(name: str, known: Collection[str]) -> BadValue:
    meant = _MEANT_BY.get(name.lower(), "")
    fix = choose_from(meant if meant in known else name, known)
    return BadValue(f'"{name}" is not a known quantity.', fix)


def kind_watched(name: str, channels: Sequence[DerivedChannel]) -> units.Kind:
    """Of a live quantity, or of one of the protocol's channels."""
    unit = LIVE_UNITS.get(name) or next((one.unit for one in channels if one.name == name), "")
    if name in LIVE_UNITS or not unit:
        return _KINDS_BY_UNIT[unit]
    return units.Kind(f"a value in {unit}", unit, unit)


class Condition(Table):
    """Its bound is in the unit used inside; or, for a channel, in that channel's own."""

    quantity: str
    """The quantity to watch, or one of the protocol's channels."""
    above: float | None = None
    """The condition is met over this value.
    Takes: a value in the quantity's unit
    """
    below: float | None = None
    """The condition is met under this value.
    Takes: a value in the quantity's unit
    """
    dwell: units.Duration = 0.0
    """How long the bound must stay passed."""

    @field_validator("quantity", mode="before")
    @classmethod
    def _is_known(cls, typed: object, info: ValidationInfo) -> str:
        channels = (info.context or {}).get("channels", ())
        return known_quantity(typed, [*LIVE_UNITS, *(channel.name for channel in channels)])

    @field_validator("above", "below", mode="before")
    @classmethod
    def _in_its_unit(cls, typed: object, info: ValidationInfo) -> float:
        if "quantity" not in info.data:  # already reported
            return 0.0
        channels = (info.context or {}).get("channels", ())
        return units.parse(typed, kind_watched(info.data["quantity"], channels))

    @model_validator(mode="after")
    def _has_one_bound(self) -> Self:
        if (self.above is None) == (self.below is None):
            raise BadValue("A condition has one bound.", "Give either above or below.")
        if self.quantity in ("time", "cycle") and self.above is None:
            raise BadValue(f"The {self.quantity} only rises, from zero.", "Use above.", "below")
        return self


def _as_tables(typed: object) -> object:
    if isinstance(typed, list | tuple) and not any(isinstance(one, str) for one in typed):
        return typed
    fix = 'Write it as in [{ quantity = "q", above = "50 kPa" }].'
    raise BadValue("This must be a list of conditions, each a table.", fix)


Conditions = Annotated[tuple[Condition, ...], BeforeValidator(_as_tables)]


class Opening(enum.Enum):
    """What a stage does with the drainage valve."""

    NONE = enum.auto()  # it never opens it on a specimen that has been left undrained
    KEEPS_PORE_PRESSURE = enum.auto()  # the back pressure is first matched to the pore pressure
    CONSOLIDATES = enum.auto()  # any excess pore pressure is meant to drain


class Stage(Table):
    """The class variables are its traits. The rest are the keys of its table."""

    kind: ClassVar[str]
    opening: ClassVar[Opening | None] = None  # none: as its `drained` key says
    changeable: ClassVar[tuple[str, ...]] = ()  # keys that may be changed while it runs
    loads_the_ram: ClassVar[bool] = True  # then it must have been docked
    keeps_static_stresses: ClassVar[bool] = False  # of earlier cycles: it sets no q of its own
    docks: ClassVar[bool] = False  # then it may not be skipped until it has
    couples: ClassVar[bool] = False  # likewise
    works_between_solid_caps: ClassVar[bool] = False  # with no drainage line
    releases: ClassVar[bool] = False  # then the closing leak test comes before it
    is_swayed_by_noise: ClassVar[bool] = False  # then a rehearsal keeps the rig's own period

    name: Text
    """A name that no other stage has, of up to 60 characters.
    Default: the kind
    """
    until: Conditions = ()
    """[Conditions](#conditions), any one of which ends the stage early."""
    only_if: bool = True
    """The stage is left out if this is false."""
    timeout: units.PositiveDuration | None = None
    """The test ends as `timed-out` if the stage takes longer than this.
    Default: [by kind](protocols.md#stages)
    """

    def time_allowed(self) -> float:
        return self.timeout or self.usual_timeout()

    def usual_timeout(self) -> float:
        return 100 * DAY

    def requirements(self, before: PlannedStresses) -> tuple[PlannedStresses, list[RigRequirement]]:
        """Where this stage leaves the specimen, and what it needs on the way."""
        return before, []

    def drainage_opening(self) -> Opening:
        if self.opening:
            return self.opening
        return Opening.KEEPS_PORE_PRESSURE if dict(self)["drained"] else Opening.NONE

    def key_that_needs_water(self) -> str | None:
        """The first that needs the specimen to drain, or its pore pressure to be known."""
        if not self.works_between_solid_caps:
            return "kind"
        is_of_water = any(OF_THE_WATER & fields_of(one.quantity) for one in self.until)
        return "until" if is_of_water else None

    def needs_the_ram(self) -> bool:
        return self.loads_the_ram

    def key_that_steers_the_pressures(self) -> str | None:
        """The first that needs them in a closed loop, and not just set from time to time."""
        return "kind" if self.needs_the_ram() else None

    def key_that_steers_the_ram(self) -> str | None:
        """The first that needs more of a ram on the cap than one steady speed, or to stand."""
        return "kind"

    def is_needless(self, before: PlannedStresses, is_pulled_later: bool) -> bool:
        """Whether it would have nothing to do, and is left out."""
        return False

    def why_not_changed_to(self, changed: Self, ramped_to_kpa: float | None) -> str:
        """While it runs. `ramped_to_kpa` is σ′v, if that is being ramped."""
        return ""

    def resolved(self) -> dict[str, Any]:
        return {"kind": self.kind, **self.model_dump()}

    @field_validator("name")
    @classmethod
    def _fits_a_line(cls, name: str) -> str:
        if not name.strip() or len(name) > 60 or not name.isprintable():
            raise BadValue("This cannot be a stage's name.", "Use 1 to 60 characters, on one line.")
        return name.strip()

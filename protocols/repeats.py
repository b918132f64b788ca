"""The `repeat` stage. Its passes are written out as stages of their own when a file is read."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from triaxctl.inputs.errors import BadValue
from triaxctl.inputs.toml_tables import Table, Text
from triaxctl.protocols.stage import Condition, Conditions

REPEAT, PASS = "repeat", "pass"
MOST_STAGES_IN_ALL = 5000
PASSES_UNTIL_MET = 100  # of a repeat that has only a condition


class Repeat(Table):
    """Runs the stages that it holds several times. One time through them is a pass."""

    name: Annotated[Text, Field(min_length=1, max_length=60)]
    """A name that no other stage has.
    Default: the kind
    """
    only_if: bool = True
    """The repeat is left out if this is false."""
    times: Annotated[int, Field(ge=1)] | None = None
    """The number of passes."""
    for_each: dict[str, Annotated[tuple[Any, ...], Field(min_length=1)]] = Field(default={})
    """Named lists with one value for each pass, which the stages use as `"$name"`."""
    until: Conditions = ()
    """[Conditions](#conditions), any one of which ends the whole repeat."""
    check: Literal["always", "after each pass"] = "always"
    """Whether a condition ends the repeat in mid-stage, or lets the pass finish."""
    stage: tuple[dict[str, Any], ...] = ()
    """The stages to repeat, each under its own `[[stage.stage]]`.
    Default: required
    """

    @property
    def passes(self) -> int:
        """At the most."""
        listed = next((len(values) for values in self.for_each.values()), None)
        return self.times or listed or PASSES_UNTIL_MET

    @property
    def must_meet_its_condition(self) -> bool:
        return not (self.times or self.for_each)

    def values_of_passes(self) -> Iterator[dict[str, Any]]:
        """What each "$name" stands for, in one pass after another."""
        for at in range(self.passes):
            yield {PASS: at + 1, **{name: values[at] for name, values in self.for_each.items()}}

    @model_validator(mode="after")
    def _has_stages_and_an_end(self) -> Self:
        if not self.stage:
            fix = "Put its stages after it, each under [[stage.stage]]."
            raise BadValue("There is nothing to repeat.", fix, "stage")
        if not (self.times or self.for_each or self.until):
            raise BadValue("Nothing ends this repeat.", "Add times, for_each or until.", "times")
        if self.times and self.for_each:
            fix = "Remove times, or put this repeat inside another."
            raise BadValue("The lists of for_each set the number of passes.", fix, "times")
        if len({len(values) for values in self.for_each.values()}) > 1:
            fix = "Give each one value for each pass."
            raise BadValue("These lists are of different lengths.", fix, "for_each")
        if self.check != "always" and any(one.dwell for one in self.until):
            fix = 'Remove the dwell, or use check = "always".'
            raise BadValue("A condition that is checked once cannot dwell.", fix, "until")
        return self


@dataclass(frozen=True)
class Pass:
    """One time through a repeat."""

    key: str  # tells this repeat from all others, and from itself in another outer pass
    name: str  # of the repeat
    number: int  # from 1
    within: str  # where the repeat is in its file
    repeat: Repeat = field(compare=False, repr=False)
    until: tuple[Condition, ...] = ()

    def resolved(self) -> Mapping[str, Any]:
        until = [one.model_dump() for one in self.until]
        return {"key": self.key, "repeat": self.name, "pass": self.number, "until": until}

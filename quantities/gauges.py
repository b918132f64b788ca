"""Choosing the gauge for a specimen and a rig."""

from collections.abc import Mapping, Sequence
from typing import Any

from triaxctl.quantities.channels import Channel
from triaxctl.quantities.corrections import Corrections
from triaxctl.quantities.drainage import Drainage
from triaxctl.quantities.gauge import Gauge
from triaxctl.quantities.geometry import circle_area
from triaxctl.quantities.hollow_gauge import HollowGauge
from triaxctl.quantities.phases import Phases, dry_mass_of
from triaxctl.quantities.suction_gauge import SuctionGauge


def make_gauge(
    channels: Sequence[Channel], corrections: Corrections, specimen: Mapping[str, Any]
) -> Gauge:
    height, outer, inner = specimen["height"], specimen["diameter"], specimen["inner_diameter"]
    if corrections.double_cell:
        dry = specimen.get("dry_mass") or dry_mass_of(specimen["mass"], specimen["water_content"])
        phases = Phases(
            circle_area(outer) * height, dry, specimen["mass"] - dry, specimen["specific_gravity"]
        )
        return SuctionGauge(channels, corrections, height, outer, phases)
    common = channels, corrections, Drainage(specimen["drainage"]), height
    return HollowGauge(*common, outer, inner) if inner else Gauge(*common, outer)

"""Each kind of stage is a plan: a generator of phases over the one control law."""

from collections.abc import Callable
from typing import Any

from triaxctl.controller.stages import (
    consolidation,
    cyclic,
    docking,
    permeability,
    saturation,
    shearing,
    twisting,
)
from triaxctl.controller.stages.context import Context, Plan

PLANS: dict[str, Callable[[Any, Context], Plan]] = {
    "dock": docking.dock,
    "couple": docking.couple,
    "manual": docking.manual,
    "saturate": saturation.saturate,
    "b-check": saturation.b_check,
    "confine": saturation.confine,
    "consolidate": consolidation.consolidate,
    "unload": consolidation.consolidate,
    "stress-path": consolidation.stress_path,
    "shear": shearing.shear,
    "creep": shearing.creep,
    "permeability": permeability.permeability,
    "cyclic": cyclic.cyclic,
    "torsion": twisting.torsion,
    "principal-path": twisting.principal_path,
    "custom": shearing.custom,
}

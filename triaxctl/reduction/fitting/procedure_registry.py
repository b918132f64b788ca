"""For each model: the tests that it needs, and its classical procedure, if it has one."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from triaxctl.quantities.consolidation_time import Unsupported
from triaxctl.reduction.fitting import cam_clay_procedure, lade_procedures
from triaxctl.reduction.fitting.straight_lines import (
    Classical,
    compressions,
    consolidations,
    count_levels,
)
from triaxctl.reduction.loading_path import LoadingPath, PathSegment

Trails = Sequence[LoadingPath]


class OtherForm(NamedTuple):
    """A model's second way to say one thing, which is fitted too."""

    fixed: Mapping[str, float]
    bounds: Mapping[str, tuple[float, float]]


class Procedure(NamedTuple):
    needs: str
    is_served_by: Callable[[Trails], bool]
    steps: Mapping[str, Callable[[Trails, Classical], None]] = {}
    needs_void_ratio: bool = True
    other_form: OtherForm | None = None


def shear_stresses(loading_paths: Trails) -> list[float]:
    """The p′ at which each shear or cycling begins. A multistage test has several."""
    return [
        float(segment.start[:3].mean())
        for loading_path in loading_paths
        for segment in first_shears(loading_path)
    ]


def first_shears(loading_path: LoadingPath) -> list[PathSegment]:
    after_shear = [False, *(segment.by_strain for segment in loading_path.segments)]
    return [
        segment
        for segment, goes_on in zip(loading_path.segments, after_shear, strict=False)
        if segment.by_strain and not goes_on
    ]


def _two_shears(loading_paths: Trails) -> bool:
    return count_levels(shear_stresses(loading_paths)) > 1


def _clay(loading_paths: Trails) -> bool:
    has_curve = any(count_levels(curve.p) > 2 for curve in consolidations(loading_paths))
    return _two_shears(loading_paths) or (has_curve and bool(shear_stresses(loading_paths)))


def _sand(loading_paths: Trails) -> bool:
    voids = [
        loading_path.void_ratio or 0
        for loading_path in loading_paths
        if shear_stresses([loading_path])
    ]
    return _two_shears(loading_paths) or (len(voids) > 1 and bool(np.ptp(voids) > 0.03))


def _two_drained(loading_paths: Trails) -> bool:
    return (
        count_levels([curve.radial[0] for curve in compressions(loading_paths) if curve.drained])
        > 1
    )


_CLAY = "shear from two effective stresses or more; or one shear, and a compression curve"
_ANY = Procedure(
    "a shear test",
    lambda loading_paths: bool(shear_stresses(loading_paths)),
    needs_void_ratio=False,
)
_PROCEDURES = {
    "modified-cam-clay": Procedure(_CLAY, _clay, cam_clay_procedure.CAM_CLAY),
    "creep-cam-clay": Procedure(_CLAY, _clay, cam_clay_procedure.CAM_CLAY),
    "bubble-cam-clay": Procedure(_CLAY, _clay, cam_clay_procedure.CAM_CLAY),
    "bishop-cam-clay": Procedure(
        "shear from two stresses or more, best under suction and after K0 loading",
        _two_shears,
        cam_clay_procedure.BISHOP,
        # With `flow`, K0 rises with the stress. With `k0` it stays.
        other_form=OtherForm(fixed={"flow": 1.0}, bounds={"k0": (0.25, 0.9)}),
    ),
    "sanisand": Procedure(
        "shear or cycles from two stresses or two densities; best, "
        "drained and undrained from three",
        _sand,
        cam_clay_procedure.SAND,
    ),
    "lade-double": Procedure(
        "drained compression at two cell pressures or more; best, three and an isotropic test",
        _two_drained,
        lade_procedures.DOUBLE,
        False,
    ),
    "lade-single": Procedure(
        "shear from two effective stresses or more; best, three undrained and an isotropic test",
        _two_shears,
        lade_procedures.SINGLE,
        False,
    ),
}


def procedure_for(model: str) -> Procedure:
    return _PROCEDURES.get(model, _ANY)


def classical(model: str, loading_paths: Trails) -> Classical:
    found = Classical()
    for names, step in procedure_for(model).steps.items():
        try:
            with np.errstate(all="ignore"):
                step(loading_paths, found)
        except (Unsupported, RuntimeError) as why:  # the second is a search that did not settle
            found.absent[names] = str(why)
    found.values = {
        name: float(value) for name, value in found.values.items() if np.isfinite(value)
    }
    return found

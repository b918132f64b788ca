"""Stiffnesses from stress probes: the secants of each, and the compliance that fits them all.

δεv = δp′/K + δq/Jqv
δεs = δp′/Jps + δq/3G
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from triaxctl.quantities.consolidation_time import Unsupported
from triaxctl.quantities.stresses import deviatoric_strain, mean_stress
from triaxctl.quantities.types import Array
from triaxctl.records.layout import Ended, StepKind
from triaxctl.reduction.findings import Budget, Findings, total_of
from triaxctl.reduction.run import Run
from triaxctl.reduction.stage_data import Point, StageData, StepData
from triaxctl.reduction.uncertainty.propagation import budget_of, scaled
from triaxctl.reduction.uncertainty.sources import State
from triaxctl.reduction.uncertainty.too_wide import greatest_source

SHEAR, BULK = "probe_shear_modulus_mpa", "probe_bulk_modulus_mpa"
YOUNGS, POISSONS = "probe_youngs_modulus_mpa", "poissons_ratio"
VOLUME_BY_Q, SHEAR_BY_P = "volume_by_q_per_gpa", "shear_by_p_per_gpa"
STIFFNESSES = [SHEAR, BULK, YOUNGS, POISSONS, VOLUME_BY_Q, SHEAR_BY_P]

_AT_REST = 20  # rows, at the end of a hold
_LEAST_PART = 0.3  # of a probe's size, that a stress must change by to give its modulus
_MOST_RADIAL_PART = 0.05  # of the change of σ′v, in a probe that gives Ev
_MOST_CONDITION = 4.0  # two directions are then 28° apart
_MOST_DOUBT, _MOST_POISSONS_DOUBT = 0.3, 0.1
_DEVIATIONS = 2.45  # Student's t for eight probes. With fewer, the sensors' doubts still stand
_MISFIT = "the differences among the probes"


class Change(NamedTuple):
    """From one state to another; by local gauges, as far as the rig has them."""

    p: Any
    q: Any
    volumetric: Any
    shear: Any

    @classmethod
    def between(cls, first: Point, last: Mapping[str, Any]) -> "Change":
        """`last` may be many rows."""

        def of(name: str) -> Any:
            return last[name] - first[name]

        axial = of("local_axial_strain" if "local_axial_strain" in first else "axial_strain")
        if "local_radial_strain" in first:
            volumetric = axial + 2 * of("local_radial_strain")
        else:
            volumetric = of("volumetric_strain")
        shear = deviatoric_strain(axial, (volumetric - axial) / 2)
        return cls(mean_stress(of("radial_eff_kpa"), of("q_kpa")), of("q_kpa"), volumetric, shear)

    @property
    def radial_kpa(self) -> Any:
        return self.p - self.q / 3

    @property
    def vertical_kpa(self) -> Any:
        return self.radial_kpa + self.q

    @property
    def axial(self) -> Any:
        return self.shear + self.volumetric / 3

    @property
    def radial(self) -> Any:
        return (self.volumetric - self.axial) / 2


class Probe(NamedTuple):
    """The states at rest before it, at its tip, and once it was back, if it got back."""

    start: State
    tip: State
    back: State | None
    first: StepData
    last: StepData

    @property
    def out(self) -> Change:
        return Change.between(self.start.point, self.tip.point)


def probes_of(run: Run, stage: StageData) -> list[Probe]:
    """A probe is a ramp and an unloading, with a hold before, between and after them."""
    steps, probes = stage.steps, []

    def at_rest(place: int) -> State | None:
        if not 0 <= place < len(steps) or steps[place].name != StepKind.HOLD:
            return None
        hold = steps[place]
        is_cut_short = hold is steps[-1] and stage.ended_by not in ("last probe", "its plan")
        rows = run.rows(hold).iloc[-_AT_REST:]
        if is_cut_short or hold.ended_by == Ended.STRAIN_LIMIT or rows.empty:
            return None
        point = {name: float(rows[name].mean()) for name in hold.end}
        return State(point, drained=True, averaged=len(rows))

    for place, step in enumerate(steps):
        if step.name != StepKind.RAMP:
            continue
        start, tip = at_rest(place - 1), at_rest(place + 1)
        if start and tip:
            is_back = [one.name for one in steps[place + 2 : place + 3]] == [StepKind.UNLOAD]
            back = at_rest(place + 3) if is_back else None
            probe = Probe(start, tip, back, step, steps[place + (3 if back else 1)])
            probes += [probe] if np.isfinite(probe.out).all() else []
    return probes


def secants(run: Run, probe: Probe) -> Findings:
    """Of the way out. Each is given only if the probe's direction suits it."""
    found, out = Findings(), probe.out
    size = math.hypot(out.p, out.q)

    def measured(formula: Callable[[Change], float]) -> tuple[float, Budget]:
        def of_points(first: Point, last: Point) -> float:
            return formula(Change.between(first, last))

        return formula(out), budget_of(run, of_points, probe.start, probe.tip)

    if abs(out.q) > _LEAST_PART * size:
        _put_modulus(SHEAR, *measured(lambda change: 3 * change.shear / change.q), found)
    if abs(out.p) > _LEAST_PART * size:
        _put_modulus(BULK, *measured(lambda change: change.volumetric / change.p), found)
    if abs(out.radial_kpa) < _MOST_RADIAL_PART * abs(out.vertical_kpa):
        _put_modulus(YOUNGS, *measured(lambda change: change.axial / change.vertical_kpa), found)
        if YOUNGS in found.results:
            ratio = measured(lambda change: -change.radial / change.axial)
            _put_within(POISSONS, *ratio, _MOST_POISSONS_DOUBT, found)
    return found


def together(run: Run, probes: Sequence[Probe]) -> Findings:
    """From the ways back, which are elastic even where a way out made the soil yield."""
    states = [state for probe in probes if probe.back for state in (probe.tip, probe.back)]

    def ways_back(points: Sequence[Point]) -> tuple[Array, Array]:
        changes = np.array(list(map(Change.between, points[::2], points[1::2])))
        return changes[:, :2], changes[:, 2:]

    def compliance(*points: Point) -> Array:
        """Rows for εv and εs, and columns for p′ and q."""
        return np.asarray(np.linalg.lstsq(*ways_back(points))[0].T)

    points = [state.point for state in states]
    if len(points) < 4 or np.linalg.cond(ways_back(points)[0]) > _MOST_CONDITION:
        raise Unsupported("it needs whole probes in two directions, at least 30° from one line")
    fitted, misfits = compliance(*points), _misfits(*ways_back(points))

    def measured(formula: Callable[[Array], float]) -> tuple[float, Budget]:
        value = float(formula(fitted))
        budget = budget_of(run, lambda *shifted: formula(compliance(*shifted)), *states)
        misfit = math.hypot(*(formula(fitted + shift) - value for shift in misfits))
        return value, budget | {_MISFIT: misfit}

    def under_vertical_stress(matrix: Array) -> Change:
        return Change(1 / 3, 1.0, *(matrix @ [1 / 3, 1.0]))

    def poissons_ratio(matrix: Array) -> float:
        change = under_vertical_stress(matrix)
        return float(-change.radial / change.axial)

    found = Findings()
    _put_modulus(SHEAR, *measured(lambda matrix: 3 * matrix[1, 1]), found)
    _put_modulus(BULK, *measured(lambda matrix: matrix[0, 0]), found)
    _put_modulus(YOUNGS, *measured(lambda matrix: under_vertical_stress(matrix).axial), found)
    if YOUNGS in found.results:
        _put_within(POISSONS, *measured(poissons_ratio), _MOST_POISSONS_DOUBT, found)
    else:
        found.lacks([POISSONS], found.absent[YOUNGS])
    # A coupling may well be zero, so its doubt is judged beside the compliances that it couples.
    most = _MOST_DOUBT * 1e6 * math.sqrt(abs(fitted[0, 0] * fitted[1, 1]))
    _put_within(VOLUME_BY_Q, *measured(lambda matrix: 1e6 * matrix[0, 1]), most, found)
    _put_within(SHEAR_BY_P, *measured(lambda matrix: 1e6 * matrix[1, 0]), most, found)
    return found


def _misfits(stresses: Array, strains: Array) -> list[Array]:
    """Independent shifts of the compliance, each as great as the probes' scatter leaves likely."""
    spare = len(stresses) - 2
    if not spare:
        return []
    left = strains - stresses @ np.linalg.lstsq(stresses, strains)[0]
    # The two strains share their gauges, so their errors go together.
    of_strains = _roots(left.T @ left / spare)
    of_stresses = _roots(np.asarray(np.linalg.inv(stresses.T @ stresses), dtype=float))
    return [_DEVIATIONS * np.outer(a, b) for a in of_strains for b in of_stresses]


def _roots(covariance: Array) -> Array:
    """A row for each of its principal axes, as long as the deviation along it."""
    variances, axes = np.linalg.eigh(covariance)
    return np.asarray((axes * np.sqrt(np.maximum(variances, 0))).T)


def _put_modulus(key: str, per_kpa: float, budget: Budget, found: Findings) -> None:
    """From its compliance, whose doubt stays finite where the strain is lost in the noise."""
    with found.attempt(key):
        _check_within(budget, _MOST_DOUBT * abs(per_kpa))
        if per_kpa <= 0:
            raise Unsupported("the strain went against the stress")
        found.put({key: 1 / per_kpa / 1000})
        found.doubt(key, scaled(budget, found.results[key] / per_kpa))


def _put_within(key: str, value: float, budget: Budget, most: float, found: Findings) -> None:
    with found.attempt(key):
        _check_within(budget, most)
        found.put({key: value})
        found.doubt(key, budget)


def _check_within(budget: Budget, most: float) -> None:
    if total_of(budget) <= most:
        return
    if (source := greatest_source(budget)) == _MISFIT:
        why = "as where the soil creeps or the ram's seal sticks"
        raise Unsupported(f"the probes differ too much for one stiffness, {why}")
    raise Unsupported(f"so small a probe is lost in the doubt from {source}")

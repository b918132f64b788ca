"""Fitting a model to runs, with an honest account of how well."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from triaxctl.inputs.errors import InputError, Problem
from triaxctl.reduction.fitting import procedure_registry
from triaxctl.reduction.fitting.cycle_misfit import why_cycles_miss
from triaxctl.reduction.fitting.least_squares import Search, Solution
from triaxctl.reduction.fitting.misfit import Misfit
from triaxctl.reduction.fitting.parameters import (
    PRECONSOLIDATION,
    Unknowns,
    unknowns_of,
    with_values,
)
from triaxctl.reduction.fitting.straight_lines import Classical
from triaxctl.reduction.loading_path import LoadingPath
from triaxctl.reduction.run_summary import RunSummary
from triaxctl.soil_models.soil_file import Soil, find_model

_WORST_RMS = 0.2
_CLEARLY_CLOSER = 0.9  # of the usual form's misfit
_AFTER_LIQUEFACTION = "cycles and drainage after liquefaction, which are not fitted; it is assumed"
_OPEN_SPREAD = 0.14  # of its range, for a parameter that the tests do not determine
_NO_EFFECT_SPREAD = 0.45  # likewise, where the user has chosen the range, which may be narrow


@dataclass(frozen=True)
class Request:
    model: str
    fixed: Mapping[str, float] = field(default_factory=dict)
    bounds: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    classical_only: bool = False
    most_steps: int = 100
    jobs: int = 1


@dataclass(frozen=True)
class Fit:
    soil: Soil
    values: dict[str, float]
    classical: Classical
    fitted: list[RunSummary]
    errors: dict[str, dict[str, float]]  # by run
    left_out: list[
        tuple[LoadingPath, Soil, dict[str, float]]
    ]  # each with the soil that never saw it
    intervals: dict[str, tuple[float, float]] = field(default_factory=dict)
    undetermined: dict[str, str] = field(default_factory=dict)  # the test that would determine each
    warnings: list[str] = field(default_factory=list)
    failure: str = ""  # why it did not converge

    @property
    def simulated(self) -> bool:
        return any(one.results.simulated for one in self.fitted)

    @property
    def rms_pct(self) -> float:
        if self.failure:
            return math.inf
        squares = [found["rms_pct"] ** 2 for found in self.errors.values() if "rms_pct" in found]
        return math.sqrt(sum(squares) / max(len(squares), 1))

    def as_dict(self) -> dict[str, Any]:
        names = type(self.soil.parameters).typed_keys()
        return {
            "model": self.soil.model_name,
            "converged": not self.failure,
            "reason": self.failure,
            "parameters": {}
            if self.failure
            else {name: self.values[name] for name in names if name in self.values},
            "preconsolidation_kpa": None if self.failure else self.values.get(PRECONSOLIDATION),
            "intervals": self.intervals,
            "undetermined": self.undetermined,
            "classical": self.classical.values,
            "errors": self.errors,
            "left_out": {loading_path.name: errors for loading_path, _, errors in self.left_out},
            "warnings": self.warnings,
        }


def fit_model(
    request: Request,
    runs: Sequence[RunSummary],
    others: Sequence[RunSummary],
    stepped: Callable[[], None],
) -> Fit:
    """`others` are only predicted. With none, one run is predicted from the rest."""
    usual = _fit_one_form(request, runs, others, stepped)
    form = procedure_registry.procedure_for(usual.soil.model_name).other_form
    if form is None or request.classical_only:
        return usual
    is_chosen = {*form.fixed, *form.bounds} & {*request.fixed, *request.bounds}
    if is_chosen:
        return usual
    fixed, bounds = {**request.fixed, **form.fixed}, {**request.bounds, **form.bounds}
    other = _fit_one_form(replace(request, fixed=fixed, bounds=bounds), runs, others, stepped)
    return other if other.rms_pct < _CLEARLY_CLOSER * usual.rms_pct else usual


def _fit_one_form(
    request: Request,
    runs: Sequence[RunSummary],
    others: Sequence[RunSummary],
    stepped: Callable[[], None],
) -> Fit:
    name, model = find_model(request.model, "fit")
    loading_paths, unseen = (_trails(some, name, request) for some in (runs, others))
    procedure = procedure_registry.procedure_for(name)
    if not procedure.is_served_by(loading_paths):
        told = "; ".join(
            f"{loading_path.name}: {_described(loading_path)}"
            for loading_path in loading_paths[:12]
        )
        raise InputError(
            Problem(
                "fit",
                "",
                name,
                f"These runs are too few, or of the wrong kind. They are: {told}.",
                f"It needs {procedure.needs}.",
            )
        )
    unknowns = unknowns_of(name, model, loading_paths, request.fixed, request.bounds)
    classical = procedure_registry.classical(name, loading_paths)
    if "C_alpha" in unknowns.ranges:  # the driver of a fit has no clock, so it is as measured
        unknowns = _with_measured_creep(unknowns, runs)
    if request.classical_only:
        return _by_lines_alone(unknowns, classical, list(runs), loading_paths, unseen)

    anchor, tried = unknowns.places(classical.values), None
    spared = None if unseen else _to_leave_out(loading_paths, procedure)
    if spared:  # from the beginning, so that nothing of it leaks into its own prediction
        rest = [loading_path for loading_path in loading_paths if loading_path is not spared]
        with Search(unknowns, list(map(Misfit, rest)), stepped, request.jobs) as search:
            start = unknowns.places(procedure_registry.classical(name, rest).values)
            tried = search.widely(start, start, request.most_steps)
    with Search(unknowns, list(map(Misfit, loading_paths)), stepped, request.jobs) as search:
        solution = search.from_start(tried.places, anchor, request.most_steps) if tried else None
        if solution is None or (tried and solution.rms > 2 * tried.rms):
            again = search.widely(anchor, anchor, request.most_steps)
            solution = min(solution or again, again, key=lambda one: one.rms)
        likely, spreads = search.likely_places(solution)
    soil = unknowns.soil_at(solution.places)
    predicted = (
        [(spared, unknowns.soil_at(tried.places))]
        if spared and tried
        else [(t, soil) for t in unseen]
    )
    errors = {
        loading_path.name: Misfit(loading_path).summary(soil) for loading_path in loading_paths
    }
    left_out = [
        (loading_path, by, Misfit(loading_path).summary(by)) for loading_path, by in predicted
    ]
    fit = Fit(soil, unknowns.values(solution.places), classical, list(runs), errors, left_out)
    if failure := _why_failed(solution, errors, request):
        return replace(fit, failure=failure)
    draws = [unknowns.values(places) for places in likely]
    for (key, usual), place, spread in zip(
        unknowns.ranges.items(), solution.places, spreads, strict=True
    ):
        low, high = np.percentile([draw[key] for draw in draws], [2.5, 97.5])
        fit.intervals[key] = float(low), float(high)
        if spread > (_NO_EFFECT_SPREAD if key in request.bounds else _OPEN_SPREAD):
            fit.undetermined[key] = usual.shown_by
        elif not 0.02 < place < 0.98 and not (key == PRECONSOLIDATION and place < 0.5):
            fit.warnings.append(
                f"{key} is at the end of its range. --bound {key}=LOW:HIGH would widen it."
            )
    for loading_path, _, found in left_out:
        if why := why_cycles_miss(loading_path.name, found):
            fit.warnings.append(f"It was left out, and is not predicted: {why}")
    if any(loading_path.cycling for loading_path in loading_paths):
        assumed = model.assumed_in_cycles.keys() - request.fixed.keys() - request.bounds.keys()
        fit.undetermined.update(dict.fromkeys(sorted(assumed), _AFTER_LIQUEFACTION))
    if not left_out:
        fit.warnings.append(
            "No run could be spared, so nothing checks how well this soil predicts."
        )
    return fit


def _with_measured_creep(unknowns: Unknowns, runs: Sequence[RunSummary]) -> Unknowns:
    if not (measured := [one.facts["c_alpha"] for one in runs if "c_alpha" in one.facts]):
        return unknowns
    ranges = {key: usual for key, usual in unknowns.ranges.items() if key != "C_alpha"}
    fixed = unknowns.fixed | {"C_alpha": float(np.median(measured))}
    return replace(unknowns, ranges=ranges, fixed=fixed)


def _trails(runs: Sequence[RunSummary], model: str, request: Request) -> list[LoadingPath]:
    problems, needed = [], procedure_registry.procedure_for(model)
    for one in runs:
        if not one.loading_path:
            message = "This run has no sound loading under known effective stress."
            problems.append(
                Problem(
                    str(one.results.folder),
                    "",
                    None,
                    message,
                    f"Leave it out. {model} needs {needed.needs}.",
                )
            )
        elif needed.needs_void_ratio and not (
            one.loading_path.void_ratio or "void_ratio" in request.fixed
        ):
            fix = (
                "Add its weighings with `amend`, import it with void_ratio, or "
                "give --fix void_ratio=0.8."
            )
            problems.append(
                Problem(
                    str(one.results.folder), "", None, f"{model} needs this run's void ratio.", fix
                )
            )
    if problems:
        raise InputError(*problems)
    given = request.fixed.get("void_ratio")
    return [
        replace(one.loading_path, void_ratio=one.loading_path.void_ratio or given)
        for one in runs
        if one.loading_path
    ]


def _described(loading_path: LoadingPath) -> str:
    shears = (
        f"{'drained' if segment.drained else 'undrained'} "
        f"{'cycles' if segment.step == 'cycle' else 'shear'} "
        f"from {segment.start[:3].mean():.0f} kPa"
        for segment in procedure_registry.first_shears(loading_path)
    )
    return ", ".join(shears) or "consolidation alone"


def _to_leave_out(
    loading_paths: Sequence[LoadingPath], procedure: procedure_registry.Procedure
) -> LoadingPath | None:
    """A shear from the middle of the range of stress."""
    sheared = sorted(
        (t for t in loading_paths if procedure_registry.shear_stresses([t]) and not t.cycling),
        key=lambda t: procedure_registry.shear_stresses([t]),
    )
    if len(sheared) < 3:
        return None
    middle = sheared[len(sheared) // 2]
    rest = [loading_path for loading_path in loading_paths if loading_path is not middle]
    return middle if procedure.is_served_by(rest) else None


def _why_failed(
    solution: Solution, errors: Mapping[str, dict[str, float]], request: Request
) -> str:
    if lost := [name for name, found in errors.items() if not found]:
        return (
            "No parameters were found with which the model can follow "
            f"{', '.join(lost)} to its end."
        )
    if misses := [why for name, found in errors.items() if (why := why_cycles_miss(name, found))]:
        return " ".join(misses)
    if solution.rms > _WORST_RMS:
        return (
            f"The best parameters miss the curves by {solution.rms:.0%} rms. Are the runs "
            "of one soil, and the bounds wide enough?"
        )
    if not solution.has_settled:
        return f"It was still improving after {request.most_steps} steps. Raise --most-steps."
    return ""


def _by_lines_alone(
    unknowns: Unknowns,
    classical: Classical,
    runs: list[RunSummary],
    loading_paths: list[LoadingPath],
    unseen: list[LoadingPath],
) -> Fit:
    name = unknowns.soil.model_name
    if classical.absent or not classical.lines:
        why = " ".join(f"For {names}, {reason}." for names, reason in classical.absent.items())
        raise InputError(
            Problem(
                "fit",
                "--classical",
                name,
                why or "It has no classical procedure.",
                "Add those tests, or leave --classical out.",
            )
        )
    usual = unknowns.values(unknowns.places({}))
    values = usual | classical.values | unknowns.fixed
    soil = with_values(unknowns.soil, values)
    errors = {
        loading_path.name: Misfit(loading_path).summary(soil) for loading_path in loading_paths
    }
    assumed = {
        key: u.shown_by
        for key, u in unknowns.ranges.items()
        if key not in classical.values.keys() - {"nu"}
    }
    left_out = [(loading_path, soil, Misfit(loading_path).summary(soil)) for loading_path in unseen]
    return Fit(soil, values, classical, runs, errors, left_out, undetermined=assumed)

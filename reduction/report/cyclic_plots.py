"""Plots of cyclic loading."""

import pandas as pd

from triaxctl.quantities.cycles import AXES, AXIAL
from triaxctl.records.layout import Step
from triaxctl.reduction.cyclic import cycling_rows
from triaxctl.reduction.findings import Findings
from triaxctl.reduction.report.drawing import ORANGE, Plots, plain_log_ticks
from triaxctl.reduction.results import Reduced
from triaxctl.reduction.run import Run, StageData

_MOST_DRAWN = 60  # cycles; of a longer test, the first ten and the last


def cyclic(run: Run, stage: StageData, found: Findings) -> Plots:
    plots, loops = Plots(), pd.DataFrame(found.tables.get("cycles", []))
    if "cycles" not in found.results:
        return plots
    rows = cycling_rows(run, stage.steps_named(Step.CYCLE)[0])
    axis = AXES[stage.settings["axis"]]
    strain_label, stress_label = (
        ("Axial strain (%)", "q (kPa)") if axis is AXIAL else ("γ (%)", "τ (kPa)")
    )
    last, which = found.results["cycles"], ""
    if last > _MOST_DRAWN:
        between = rows["cycle"].between(10, last - _MOST_DRAWN + 10)
        rows = rows[~between | (between & ~between.shift(fill_value=False))].copy()
        rows.loc[between, [axis.stress_column, axis.strain, "ru"]] = float(
            "nan"
        )  # a gap in each line
        which = ", early and late cycles"
    strain = 100 * rows[axis.strain]
    with plots.axes(f"Loops{which}", strain_label, stress_label) as axes:
        axes.plot(strain, rows[axis.stress_column], linewidth=0.7)
    if stage.settings["strain_amplitude"] and stage.settings["drained"]:
        _by_cycle(loops, plots)
        return plots
    with plots.axes(f"Effective stress path{which}", "p′ (kPa)", stress_label) as axes:
        axes.plot(rows["p_eff_kpa"], rows[axis.stress_column], linewidth=0.7)
        axes.set_xlim(left=min(0, rows["p_eff_kpa"].min()))
    with plots.axes(f"Strain{which}", "Cycles", strain_label) as axes:
        axes.plot(rows["cycle"], strain, linewidth=0.7)
    if not stage.settings["drained"]:
        with plots.axes("Pore pressure ratio", "Cycles", "ru") as axes:
            axes.plot(rows["cycle"], rows["ru"], linewidth=0.7)
            if which:
                axes.plot(loops["cycle"], loops["ru"], color=ORANGE, label="Greatest in each cycle")
    _by_cycle(loops, plots)
    return plots


def _by_cycle(loops: pd.DataFrame, plots: Plots) -> None:
    if len(loops) > 1:
        with plots.axes("Secant modulus of each cycle", "Cycle", "Modulus (MPa)") as axes:
            axes.plot(loops["cycle"], loops["modulus_mpa"], ".-")
            axes.set_ylim(0, 1.1 * loops["modulus_mpa"].max())


def against_strain(reduced: Reduced) -> Plots:
    """Across the stages of a modulus and damping test."""
    plots = Plots()
    tenths = pd.DataFrame(
        [f.results for f in reduced.findings if "cycle_10_modulus_mpa" in f.results]
    )
    if len(tenths) < 2:
        return plots
    for caption, name, times, label in (
        ("Modulus in the tenth cycle", "cycle_10_modulus_mpa", 1, "Modulus (MPa)"),
        ("Damping in the tenth cycle", "cycle_10_damping_ratio", 100, "Damping ratio (%)"),
    ):
        with plots.axes(caption, "Single-amplitude strain (%)", label) as axes:
            axes.plot(50 * tenths["cycle_10_double_amplitude"], times * tenths[name], "o-")
            plain_log_ticks(axes)
            axes.set_ylim(bottom=min(0, times * tenths[name].min()))
    return plots

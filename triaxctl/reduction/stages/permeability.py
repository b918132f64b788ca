"""Flow under a constant head: the permeability."""

import numpy as np

from triaxctl.quantities.consolidation_time import LEAST_VOLUME_MM3, Unsupported
from triaxctl.quantities.drainage_theory import WATER_UNIT_WEIGHT
from triaxctl.records.layout import StepKind
from triaxctl.reduction.findings import Findings, column
from triaxctl.reduction.incidents import UNTIMED
from triaxctl.reduction.plots.style import Plots, time_unit
from triaxctl.reduction.result_format import Label, fixed, significant
from triaxctl.reduction.run import Run
from triaxctl.reduction.stage_data import StageData
from triaxctl.reduction.stage_report import StageReport
from triaxctl.reduction.stage_traits import PORE_PRESSURE, LivePlot

_MOST_IMBALANCE = 0.25  # of inflow against outflow


def permeability(run: Run, stage: StageData) -> Findings:
    """Darcy's law on the second half of the flow, when it has had time to steady."""
    found = Findings()
    with found.attempt("k_m_per_s"):
        flows = stage.steps_named(StepKind.FLOW)
        if not flows:
            raise Unsupported("the flow had not begun")
        start, end = flows[0].start, flows[0].end
        rows = run.rows(flows[0]).dropna(subset=["back_volume_mm3", "base_volume_mm3"])
        rows = rows[rows["time_s"] > (start["time_s"] + end["time_s"]) / 2]
        if run.untimed_outages((start["time_s"] + end["time_s"]) / 2, end["time_s"]):
            raise Unsupported(UNTIMED)
        # Water that flowed while a pump was being refilled has not been counted.
        refills_s = [event["time_s"] for event in run.record.events_of("rebase")]
        stretches = [part for _, part in rows.groupby(np.digitize(rows["time_s"], refills_s))]
        rows = max(stretches, key=lambda part: np.ptp(column(part, "time_s")), default=rows)
        if len(rows) < 5 or np.ptp(column(rows, "back_volume_mm3")) < LEAST_VOLUME_MM3:
            raise Unsupported("too little water passed")
        out, into = (
            abs(np.polyfit(column(rows, "time_s"), column(rows, pump), 1)[0])
            for pump in ("back_volume_mm3", "base_volume_mm3")
        )
        if abs(out - into) > _MOST_IMBALANCE * max(out, into):
            raise Unsupported(f"the flow was not steady: {into:.3g} mm³/s in and {out:.3g} out")
        if out > 0.8 * run.max_flow:
            raise Unsupported("the pump, not the soil, set the flow")
        head = (rows["base_pressure_kpa"] - rows["back_pressure_kpa"]).mean() / WATER_UNIT_WEIGHT
        gradient, area = head / end["height_mm"], end["volume_mm3"] / end["height_mm"]
        found.put(
            {"k_m_per_s": (out + into) / 2 / area / gradient / 1000, "hydraulic_gradient": gradient}
        )
    return found


def permeability_plots(run: Run, stage: StageData, found: Findings) -> Plots:
    plots = Plots()
    for flow in stage.steps_named(StepKind.FLOW):
        rows = run.rows(flow)
        elapsed = column(rows, "time_s") - flow.start["time_s"]
        seconds, label = time_unit(elapsed.max(initial=0))
        with plots.axes("Flow under a constant head", label, "Volume (mm³)") as axes:
            for pump, style, legend in (
                ("base", "-", "In at the base"),
                ("back", "--", "Out at the top"),
            ):
                moved = (rows[f"{pump}_volume_mm3"] - flow.start[f"{pump}_volume_mm3"]).abs()
                axes.plot(elapsed / seconds, moved, style, label=legend)
    return plots


REPORTS = [
    StageReport(
        kind="permeability",
        results=permeability,
        plots=permeability_plots,
        headlines={"k_m_per_s": Label("Permeability, measured", "m/s", significant)},
        details={"hydraulic_gradient": Label("Hydraulic gradient", "", fixed(1))},
        order=7,
        live_plots=(LivePlot("back_volume_mm3"), LivePlot("base_volume_mm3"), PORE_PRESSURE),
        is_modelled=False,
    )
]

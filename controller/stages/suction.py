"""Suction by axis translation, and flushing the ceramic."""

from dataclasses import replace

from triaxctl.controller.endings import FlowEnds, after
from triaxctl.controller.phase import Row
from triaxctl.controller.stages.context import BACK, GENTLE_KPA_PER_S, Context, Plan, phase
from triaxctl.protocols.suction import Equalise, Flush
from triaxctl.quantities.controls import STRESSES
from triaxctl.records.layout import Step

_NET, _AIR = STRESSES["net_radial_stress"], STRESSES["air_pressure"]


def equalise(stage: Equalise, context: Context) -> Plan:
    """Cell, air and water move in step: the net stress stays, and the ceramic is not reversed."""
    deviator = context.held_deviator()
    for suction in stage.suction:
        now, air = context.state, stage.back_pressure + suction
        moves = abs(air - now.air_pressure), abs(stage.back_pressure - now.back_pressure)
        duration = max(*moves, 1.0) / GENTLE_KPA_PER_S
        rows = [
            deviator,
            Row(_NET),
            Row(BACK, stage.back_pressure, max(moves[1], 0.5) / duration),
            Row(_AIR, air, max(moves[0], 0.5) / duration),
        ]
        yield phase(Step.ADJUST, rows, drained=context.last.drained)
        settled = FlowEnds(stage.end_flow, context.noise.water_out)
        ended = yield phase(Step.EQUALISE, rows, settled, drained=True)
        context.water_time_s = settled.time_constant() or context.water_time_s
    return ended


def flush(stage: Flush, context: Context) -> Plan:
    """With the specimen shut off, so that what leaves the pump is the air's volume."""
    rows, was_drained = [row.held() for row in context.last.rows], context.last.drained
    rows = [context.held_deviator(), Row(_NET), Row(BACK), Row(_AIR)] if was_drained else rows
    yield phase(Step.WAIT, rows, after(60), drained=False)
    if context.rig.valves == "by hand":
        asking = phase(Step.FLUSH, rows, drained=False)
        request = (
            "Flush the air from under the ceramic into the trap, and close the flushing valve."
        )
        yield replace(asking, prompt=request, ends_on_arrival=False)
    else:
        yield phase(Step.FLUSH, rows, after(60), drained=False)
    yield phase(Step.WAIT, rows, after(60), drained=False)
    yield phase(Step.WAIT, rows, after(60), drained=was_drained)
    return "flushed"

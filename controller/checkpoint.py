"""Saving the controller between ticks, and bringing a new one to where a record ends.

Nothing is loaded again: the stages' plans are only taken through the recorded steps, with no rig.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace

from triaxctl.controller.active_test import ActiveTest, Hold, Outcome
from triaxctl.controller.checkpoint_migration import LAYOUT, migrated
from triaxctl.controller.controller import Controller
from triaxctl.controller.modes import Mode, Pause, Refilling, WaitingForReadings, steady_mode
from triaxctl.controller.plan_context import StageFailed
from triaxctl.controller.pump_refill import Refill
from triaxctl.controller.saved_state import BadCheckpoint, Saved, check_keys, load_into
from triaxctl.protocols.protocol_file import Protocol
from triaxctl.quantities.rig_condition import RigCondition
from triaxctl.quantities.specimen_state import SpecimenState
from triaxctl.records.events import Event
from triaxctl.records.layout import Status

# From a recorded change, the protocol before it and the stage's number: the protocol that it left.
ProtocolAfter = Callable[[Event, Protocol, int], Protocol]


def save_checkpoint(controller: Controller) -> Saved:
    test, mode = controller.test, controller.mode
    active, hold = test.active, test.hold
    # A hold for a hand valve, or for the disk, comes again by itself if it is still needed.
    is_operators_hold = hold is not None and not (test.prompt or hold.is_for_disk)
    return {
        "layout": LAYOUT,
        "step": active.number,
        "time_s": test.time_s,
        "rows": test.recorder.rows,
        "ticks": test.ticks,
        "arrived_ticks": active.arrived_ticks,
        "step_began_s": active.began_s,
        "deadline_s": active.sequencer.deadline_s,
        "held_since_s": hold.since_s if hold and is_operators_hold else None,
        "law_rests": hold is not None and hold.law_rests,
        "progress_watch": test.progress.save(),
        "is_ending": test.outcome is not None,
        "is_jogging": test.jogs.moving is not None,
        "pause": asdict(mode.pause) if mode.pause else None,
        "refill": mode.refill.save() if mode.refill else None,
        "state_before_fall": _saved(test.state_before_fall),
        "state_before_jogs": _saved(test.jogs.origin),
        "counter_jump": test.counter_jump,
        "progress": active.save_progress(),
        "law": active.law.save() if active.law else None,
        "sampler": test.recorder.sampler.save(),
        "measurement": test.measurement.save(),
        "by_hand": test.hands.save() if test.hands else None,
    }


def restore(
    controller: Controller, events: Sequence[Event], saved: Saved, protocol_after: ProtocolAfter
) -> None:
    """`saved` is the last checkpoint, or empty if the test had not begun."""
    test = controller.test
    is_step_over = _replay(test, events, protocol_after)
    if saved.get("step", 0) != test.active.number:
        raise BadCheckpoint("Its checkpoint is missing, or older than its record.")
    if not saved:
        return
    fresh = save_checkpoint(controller)
    saved = migrated(saved, fresh)
    check_keys("the controller", saved, fresh)
    _load(test, saved, is_step_over)
    ends = [event["cause"] for event in events if event["event"] in ("end", "earlier end")]
    was_dead = saved["is_ending"] and ends[-1:] == ["load-cell-dead"]
    test.watcher.load_cell.was_dead = was_dead and test.active.context.docked
    controller.resume_in(_mode_in(test, saved))
    if saved["is_ending"] or saved["is_jogging"]:  # nobody may be there to watch a jog go on
        controller.begin_outage(test.time_s)


def _load(test: ActiveTest, saved: Saved, is_step_over: bool) -> None:
    active = test.active
    test.time_s = test.recorder.time_s = saved["time_s"]
    test.ticks, test.recorder.rows = saved["ticks"], saved["rows"]
    active.arrived_ticks, active.began_s = saved["arrived_ticks"], saved["step_began_s"]
    active.sequencer.deadline_s = saved["deadline_s"]
    test.hold = None if saved["held_since_s"] is None else Hold(saved["held_since_s"])
    if test.hold:
        test.hold.law_rests = saved["law_rests"]
    test.state_before_fall = _loaded(saved["state_before_fall"])
    test.jogs.origin = _loaded(saved["state_before_jogs"])
    test.counter_jump = saved["counter_jump"] and tuple(saved["counter_jump"])
    test.enter_step()
    test.progress.load(saved["progress_watch"])
    test.recorder.sampler.load(saved["sampler"])
    test.measurement.load(saved["measurement"])
    load_into(test.hands, saved["by_hand"], "by_hand")
    if is_step_over:  # it listens, as before a first step, and then begins a stage
        active.law = test.prompt = None
        test.measurement.recent.clear()
        if not active.step.drained:  # the leak test of a liquefied specimen may have opened it
            test.set_points.drainage_valve = False
    elif active.law:
        active.load_progress(saved["progress"])
        active.law.load(saved["law"])


def _mode_in(test: ActiveTest, saved: Saved) -> Mode:
    if saved["pause"] is None:
        return steady_mode(test)
    pause = Pause(**saved["pause"])
    if saved["refill"] is None:
        return WaitingForReadings(test, pause)
    refill = Refill(saved["refill"]["pump"], True, test.set_points, 0.0)
    refill.load(saved["refill"])
    test.set_points.drainage_valve = test.set_points.base_valve = False
    return Refilling(test, pause, refill)


def _saved(state: SpecimenState | None) -> Saved | None:
    return state._asdict() if state else None


def _loaded(saved: Saved | None) -> SpecimenState | None:
    return SpecimenState(**saved) if saved else None


def _replay(test: ActiveTest, events: Sequence[Event], protocol_after: ProtocolAfter) -> bool:
    """Returns whether the last step had ended, and none had followed."""
    active, sequencer = test.active, test.active.sequencer
    active.context.replaying = True
    step_ended = stage_ended = False
    for event in events:
        kind = event["event"]
        if kind == "step":
            _begin_again(test, event)
            step_ended = stage_ended = False
        elif kind == "rig condition":
            test.adopt(RigCondition.from_record(event["found"]))
        elif kind == "rebase":
            test.measurement.rebase(event)
        elif kind == "order" and event["order"] == "change":
            protocol = protocol_after(event, test.protocol, active.stage_number)
            test.change(protocol, _finish_in(event), replaying=True)
        elif kind == "step end":
            step_ended = step_ended or not event["closing"]
        elif kind == "stage end":
            stage_ended = stage_ended or not event["closing"]
            sequencer.repeats.ended.update(event.get("ends_repeats", ()))
        elif kind == "resumed" and step_ended and sequencer.is_in_a_stage:
            sequencer.leave_stage(again=not stage_ended)
    if step_ended and sequencer.is_in_a_stage:  # a stage that failed is tried again
        sequencer.leave_stage(again=not stage_ended)
    active.context.replaying = False
    return step_ended


def _finish_in(change: Event) -> Outcome | None:
    if not change.get("finishes"):
        return None
    status, cause, reason = change["finishes"]
    return Outcome(Status(status), cause, reason)


def _begin_again(test: ActiveTest, event: Event) -> None:
    active, after = test.active, event["after"]
    counts = [math.nan if count is None else count for count in event["counts"]]
    for name, value in event["learned"].items():
        setattr(active.context, name, value)
    if event["step"] == 1:
        active.context.coupled = after["coupled"]
        active.context.last = replace(active.step, drained=after["drained"])
    if after["again"]:
        active.sequencer.leave_stage(again=True)
    try:
        step = active.following(after["ended_by"], after["ends_stage"], counts, event["time_s"])
    except StageFailed:
        step = None
    recorded = event["step"], event["stage"], event["name"]
    if step is None or (active.number + 1, active.sequencer.number, step.kind) != recorded:
        number = event["step"]
        raise BadCheckpoint(f"Step {number} of its record does not follow from its protocol.")
    active.begin(step, counts, replace(test.set_points))

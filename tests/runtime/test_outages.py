"""What may change while a test is not running: the computer's clock, and the rig's cables."""

import pytest
import tomlkit

import triaxctl
from triaxctl.controller.active_test import Outcome
from triaxctl.controller.controller import Controller
from triaxctl.drivers.wall_clock import WallClock
from triaxctl.quantities.channels import Channel
from triaxctl.records.reader import read_record
from triaxctl.reduction.incidents import diary
from triaxctl.reduction.run import load_run
from triaxctl.runtime import outage_duration, rig_session
from triaxctl.runtime.new_record import begin_record
from triaxctl.runtime.outage_duration import Outage, outage_between
from triaxctl.runtime.resume import resumption
from triaxctl.runtime.run_setup import prepare
from triaxctl.runtime.run_test_session import run_test
from triaxctl.runtime.swapped_cables import Change, have_crossed, have_traded
from triaxctl.simulator.ram_and_pumps import BACK, BASE, CONTENT, INNER
from triaxctl.simulator.rig import SimulatedRig

import store_unfinished
from lab import emulated, finished
from support.quick_tests import QUICK_CLAY, rig_with

HOUR = 3600.0
THEN = {"landmark": 1e9, "uptime_s": 5000.0, "computer": "bay", "boot": "a"}


def later(by_the_clock, uptime_s, **others):
    return THEN | {"landmark": 1e9 + by_the_clock, "uptime_s": uptime_s} | others


@pytest.mark.parametrize("step_s", [0, -3 * HOUR, 3 * HOUR])
def test_within_one_boot_the_time_of_day_does_not_matter(monkeypatch, step_s):
    clock, uptime_s = WallClock(), outage_duration._uptime_s()
    then = outage_duration.mark_of(clock) | {"boot": "a"}
    monkeypatch.setattr(clock, "landmark", lambda: then["landmark"] + 600 + step_s)
    monkeypatch.setattr(outage_duration, "_uptime_s", lambda: uptime_s + 600)
    outage = outage_between(then, outage_duration.mark_of(clock) | {"boot": "a"})
    assert outage.is_timed
    assert outage.seconds == pytest.approx(600, abs=2)
    assert ("clock was set" in outage.describe()) == bool(step_s)


@pytest.mark.parametrize(
    ("then", "now", "expected"),
    [
        (THEN, later(HOUR, 90, boot="b"), (HOUR, 90, False)),
        (THEN, later(-HOUR, 90, boot="b"), (90, 90, False)),
        (THEN, later(HOUR, 9e5, boot="b", computer="other"), (HOUR, 0, False)),
        (THEN | {"boot": ""}, later(600, 5600, boot=""), (600, 600, True)),
        (THEN | {"boot": ""}, later(3 * HOUR, 5600, boot=""), (3 * HOUR, 600, False)),
        ({"landmark": 1e9}, later(HOUR, 90), (HOUR, 0, False)),
        ({"landmark": 1e9}, later(-HOUR, 90), (0, 0, False)),
    ],
    ids=["reboot", "set back", "moved", "agree", "disagree", "format 1", "format 1, set back"],
)
def test_an_outage_that_cannot_be_timed_says_so(then, now, expected):
    outage = outage_between(then, now)
    assert outage[:3] == expected
    assert ("not known how long" in outage.describe()) == (not outage.is_timed)


def stopped_in(stage, setup, monkeypatch, after_s=100):
    step = Controller.tick

    def stepping(controller, scan, time_s):
        active = controller.test.active
        is_there = active.number and active.sequencer.stage.name == stage
        if is_there and time_s > active.began_s + after_s:
            controller.mailbox.request_stop(Outcome("interrupted", "operator", "It was stopped."))
        return step(controller, scan, time_s)

    begin_record(setup)
    with monkeypatch.context() as patched:
        patched.setattr(Controller, "tick", stepping)
        run_test(setup, steerable=False)


def away_for(outage, monkeypatch):
    async def start(stand, time_s, period_s):
        stand.outage = outage
        return await stand._rig.wait(outage.seconds)

    monkeypatch.setattr(rig_session.SimulatedSession, "start", start)


@pytest.mark.parametrize(("is_timed", "left_s"), [(True, 0), (False, 1800 - 100 - 60)])
def test_a_guessed_outage_does_not_end_a_hold(tmp_path, monkeypatch, protocol_of, is_timed, left_s):
    confine = {"kind": "confine", "cell_pressure": "50 kPa", "wait": "10 s"}
    creep = {"kind": "creep", "drained": False, "duration": "30 min"}
    setup = prepare(protocol_of(confine, creep, saturate=False), None, None, {}, tmp_path / "run")
    stopped_in("creep", setup, monkeypatch)
    timed, guessed = Outage(HOUR, HOUR), Outage(HOUR, 60, False, "It is not known how long.")
    away_for(timed if is_timed else guessed, monkeypatch)
    run_test(resumption(setup.folder, None).setup, steerable=False)
    record = read_record(setup.folder)
    (pause,), end = record.events_of("pause"), record.events_of("stage end")[-1]
    assert pause["is_timed"] == is_timed
    assert end["time_s"] - pause["time_s"] == pytest.approx(left_s, abs=20)
    assert ("not known" in " ".join(triaxctl.reduce(setup.folder).warnings)) == (not is_timed)


def test_resume_with_a_change_tells_of_its_outage_once(cli, tmp_path, monkeypatch):
    setup = prepare("uu", None, None, {"confine.wait": "10 s"}, tmp_path / "run")
    stopped_in("shear", setup, monkeypatch)
    away_for(Outage(HOUR, HOUR), monkeypatch)
    monkeypatch.setattr("triaxctl.runtime.final_results.write_up", triaxctl.reduce)
    assert cli("resume", setup.folder, "--set", "strain_limit=5%").exit_code == 0
    assert [pause["why"] for pause in read_record(setup.folder).events_of("pause")] == ["outage"]
    texts = [text for _, text in diary(load_run(setup.folder))]
    assert sum(" for 1" in text or " for 60" in text for text in texts) == 1


@pytest.mark.parametrize(
    ("cell", "back", "is_swapped"),
    [
        ((457, 300), (300, 457), True),
        ((310, 300), (300, 310), True),
        ((457, 260), (300, 400), True),  # and both have leaked
        ((457, 457), (300, 300), False),
        ((457, 0), (300, 0), False),
        ((457, 0), (300, 300), False),
        ((457, 0), (300, 150), False),
        ((457, 457), (300, 420), False),  # a dead pump, pressed on by the pore water
        ((457, 380), (300, 380), False),  # both dead, and a torn membrane
    ],
)
def test_swapped_pressures_are_told_from_lost_ones(cell, back, is_swapped):
    assert have_crossed(Change(*cell), Change(*back)) == is_swapped
    assert have_crossed(Change(*back), Change(*cell)) == is_swapped


def test_swapped_cables_are_known_by_their_counts():
    load, pore = Channel("load", "N", 0.15, 0.3), Channel("pore_pressure", "kPa", 0.07, 0.1)
    assert have_traded(load, pore, Change(900, 4950), Change(5000, 880))
    assert not have_traded(load, pore, Change(900, 0), Change(5000, 0))
    assert not have_traded(load, pore, Change(900, 905), Change(905, 900))


@pytest.mark.sweep
@pytest.mark.usefixtures("pseudo_terminals")
def test_nothing_is_sent_to_a_swapped_rig_and_lost_pressures_still_resume(tmp_path):
    run = tmp_path / "run"

    def swap(table, one, other, key):
        rig = tomlkit.parse(sound)
        first, second = rig[table][one], rig[table][other]
        first[key], second[key] = second[key], first[key]
        (run / "rig.toml").write_text(tomlkit.dumps(rig))

    # Any faster, and the ram would go far past its last row before the guardian stopped it.
    with emulated(tmp_path, *store_unfinished.WIRED, "--speed", 100) as emulator:
        store_unfinished.kill_in_shear(emulator, run)
        sound, outputs = (run / "rig.toml").read_text(), emulator.ask(speed=1)["outputs"]
        samples = (run / "checkpoint.bin").read_bytes()
        for swapped, words in [
            (("device", "cell-pump", "back-pump", "unit"), ["--yes"]),
            (("device", "cell-pump", "back-pump", "unit"), ["--at-boot"]),
            (("device", "cell-pump", "base-pump", "unit"), ["--yes", "--release"]),
            (("device", "cell-pump", "back-pump", "unit"), ["--as-detached"]),
            (("inputs", "load", "displacement", "from"), ["--yes"]),
            (("outputs", "cell", "back", "to"), ["--yes"]),
        ]:
            swap(*swapped)
            status, _, told = finished("resume", run, *words)
            assert (status, "seem to have been swapped" in told) == (2, True), told
            assert emulator.ask(speed=1)["outputs"] == outputs
            assert (run / "checkpoint.bin").read_bytes() == samples
    # A fresh emulator has no pressure at all, as after a power cut.
    with emulated(tmp_path, *store_unfinished.WIRED, "--speed", 1000) as emulator:
        rig = tomlkit.parse(sound)
        rig.update({name: emulator.table[name] for name in ("device", "emulated")})
        (run / "rig.toml").write_text(tomlkit.dumps(rig))
        outage, drifts, _ = resumption(run, None).drift()
    assert not outage.is_timed
    assert "cell_pressure" in [drift.channel.name for drift in drifts if drift.is_far]


@pytest.mark.long
def test_a_small_pump_that_is_emptied_by_hand_is_not_taken_for_swelling(
    tmp_path, monkeypatch, protocol_of
):
    rig = rig_with(tmp_path, 'back.stroke = "20 ml"\nsimulation.pump_filled = "60 %"')
    ramp = {"kind": "consolidate", "effective_stress": "55 kPa"}
    protocol = protocol_of(ramp, saturate=False)
    stopped = triaxctl.run(protocol, rig=rig, soil=QUICK_CLAY.file(tmp_path), out=tmp_path / "run")
    assert stopped.cause == "pump-full"
    results, last = resumed_after_moving(stopped.folder, {BACK: -16_000}, monkeypatch)
    assert results.status == "completed"
    assert last.volume_mm3 == pytest.approx(last.true_volume_mm3, rel=0.005)


def resumed_after_moving(folder, moves_mm3, monkeypatch):
    """The results and the last row, if someone changes what pumps hold while the test stands."""
    carry_on = SimulatedRig.carry_on

    def moved(simulated, kept):
        carry_on(simulated, kept)
        for pump, mm3 in moves_mm3.items():
            simulated.parts.pumps[pump, CONTENT] += mm3
        for _ in range(5):
            simulated.advance(1.0)

    monkeypatch.setattr(SimulatedRig, "carry_on", moved)
    run_test(resumption(folder, None).setup, steerable=False)
    return triaxctl.reduce(folder), triaxctl.open_run(folder).iloc[-1]


CONSOLIDATE = {"kind": "consolidate", "effective_stress": "40 kPa"}
STAND = {"kind": "creep", "drained": True, "duration": "10 min"}
PERMEATE = {"kind": "permeability", "pressure_difference": "20 kPa", "duration": "20 min"}


@pytest.mark.long
@pytest.mark.parametrize(
    ("stages", "after_s", "moves_mm3"),
    [
        ([CONSOLIDATE], 600, {BACK: -20_000}),
        ([CONSOLIDATE, STAND], 100, {BACK: 20_000}),
        ([CONSOLIDATE, STAND], 100, {BACK: -20_000}),
        ([CONSOLIDATE], 600, {}),
    ],
    ids=["against the flow", "filled at rest", "emptied at rest", "left alone"],
)
def test_a_refill_long_before_the_pumps_warning_is_not_the_specimens_water(
    tmp_path, monkeypatch, protocol_of, stages, after_s, moves_mm3
):
    protocol, soil = protocol_of(*stages, saturate=False), QUICK_CLAY.file(tmp_path)
    setup = prepare(protocol, None, soil, {}, tmp_path / "run")
    stopped_in(stages[-1]["kind"], setup, monkeypatch, after_s)
    away_for(Outage(HOUR, HOUR), monkeypatch)
    results, last = resumed_after_moving(setup.folder, moves_mm3, monkeypatch)
    assert results.status == "completed"
    assert ("refilled or reset" in " ".join(results.warnings)) == bool(moves_mm3)
    # What drains in the hour is lost with the refill.
    assert last.volume_mm3 == pytest.approx(last.true_volume_mm3, rel=0.02 if moves_mm3 else 0.002)


@pytest.mark.long
@pytest.mark.parametrize("moves_mm3", [{BASE: 20_000}, {BASE: 20_000, BACK: -20_000}])
def test_refills_in_a_permeability_test_change_neither_k_nor_the_volume(
    tmp_path, monkeypatch, protocol_of, moves_mm3
):
    protocol = protocol_of(CONSOLIDATE, PERMEATE, drainage="one end")
    soil = QUICK_CLAY.file(tmp_path)
    unbroken = triaxctl.run(protocol, soil=soil, out=tmp_path / "unbroken")
    setup = prepare(protocol, None, soil, {}, tmp_path / "run")
    stopped_in("permeability", setup, monkeypatch, after_s=700)
    away_for(Outage(120, 120), monkeypatch)
    results, last = resumed_after_moving(setup.folder, moves_mm3, monkeypatch)
    assert results.results["k_m_per_s"] == pytest.approx(unbroken.results["k_m_per_s"], rel=0.03)
    assert last.volume_mm3 == pytest.approx(last.true_volume_mm3, rel=0.002)


@pytest.mark.long
def test_a_refill_of_the_inner_pump_does_not_thin_the_wall(tmp_path, monkeypatch):
    settings = {"strain_limit": "2 %", "vertical_stress": "60 kPa"}
    setup = prepare("torsion", None, QUICK_CLAY.file(tmp_path), settings, tmp_path / "run")
    stopped_in(setup.protocol.entries[-1].stage.name, setup, monkeypatch)
    cavity_mm3 = triaxctl.open_run(setup.folder).cavity_mm3.iloc[-1]
    results, last = resumed_after_moving(setup.folder, {INNER: 50_000}, monkeypatch)
    assert results.status == "completed"
    assert last.cavity_mm3 == pytest.approx(cavity_mm3, rel=0.005)

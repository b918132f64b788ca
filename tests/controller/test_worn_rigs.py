"""Tests on rigs with friction, backlash and noise, judged on the simulator's truth."""

import random

import numpy as np
import pytest
import rig_campaign

import triaxctl
from triaxctl.controller.controller import Controller
from triaxctl.controller.law.law import Law
from triaxctl.controller.operator_commands import Continue, Hold, Stop
from triaxctl.controller.row_sampling import Sampler
from triaxctl.quantities.specimen_state import SpecimenState
from triaxctl.records.reader import read_record
from triaxctl.runtime.new_record import begin_record
from triaxctl.runtime.rehearsal import rehearse
from triaxctl.runtime.resume import resumption
from triaxctl.runtime.run_setup import prepare
from triaxctl.runtime.run_test_session import ProgressListener, run_test
from triaxctl.simulator.rig import SimulatedRig

import campaign
from support.theory import Clay

SILT = Clay(lam=0.12, kappa=0.02, e=0.9, pc=40)
SMALL = {"specimen__diameter": "38 mm", "specimen__height": "76 mm"}
OUTSIDE = '[frame]\nload_cell = "external"\n'


@pytest.fixture
def rig(tmp_path):
    def write(text, based_on="sim-triaxial"):
        path = tmp_path / "rig.toml"
        path.write_text(f'based_on = "{based_on}"\n{text}')
        return path

    return write


@pytest.mark.long
def test_the_worn_rig_is_measured_as_it_is(simulate):
    found = simulate("ciu", SILT, "sim-worn").outcome.rig_condition
    assert found["friction_n"] == pytest.approx(12 + 0.015 * found["at_kpa"], abs=0.5)
    assert found["friction_per_kpa"] == pytest.approx(0.015, abs=0.003)
    assert found["reads_the_motor"]
    assert found["backlash_mm"] == pytest.approx(0.08, abs=0.008)
    assert found["lag_s"] == pytest.approx(1.2, abs=0.5)
    for sensor, rms in {"load": 0.8, "displacement": 0.002, "cell_pressure": 0.25}.items():
        assert found["noise"][sensor] == pytest.approx(rms, rel=0.3)


def test_backlash_behind_the_transducer_is_found_with_a_load_cell_inside(simulate, rig):
    hidden = rig('[simulation]\nbacklash = "0.12 mm"\ndisplacement_at = "motor"')
    found = simulate("uu", SILT, hidden).outcome.rig_condition
    assert (found["reads_the_motor"], found["backlash_mm"]) == (True, pytest.approx(0.12, abs=0.02))


@pytest.mark.long
@pytest.mark.parametrize("strain", ["10 %", "-10 %"])
def test_su_is_right_behind_a_worn_seal(simulate, strain):
    run = simulate("ciu", SILT, "sim-worn", effective_stress="100 kPa", strain_limit=strain)
    assert run.results["su_kpa"] == pytest.approx(SILT.undrained_strength(100), rel=0.04)
    assert run.stage("saturate", "consolidate").true_q_kpa.max() < 6  # as in any docking


@pytest.mark.long
def test_k0_neither_hunts_nor_stops_behind_30_n(simulate, rig):
    rubbing = rig(OUTSIDE + '[simulation]\nram_friction = "30 N"')
    run = simulate("ck0u", SILT, rubbing, vertical_stress="150 kPa", **SMALL)
    assert run.results["k0"] == pytest.approx(SILT.k0(), abs=0.015)
    assert run.stage("consolidate").true_displacement_mm.diff().min() > -1e-6
    assert run.outcome.warnings == []


@pytest.mark.long
def test_k0_at_low_stress_behind_a_sticking_seal(simulate, rig):
    sticking = rig(OUTSIDE + '[simulation]\nram_friction = "25 N"\nbreakaway = 1.6')
    soft, settings = Clay(lam=0.12, kappa=0.02, e=0.9, pc=22, cv=40), {"vertical_stress": "40 kPa"}
    run = simulate("ck0u", soft, sticking, specimen__seating_stress="10 kPa", **settings)
    last = run.stage("consolidate").iloc[-1]
    true = last.true_radial_eff_kpa / last.true_vertical_eff_kpa
    assert run.results["k0"] == pytest.approx(true, abs=0.03)
    assert last.true_vertical_eff_kpa == pytest.approx(40, abs=2)


@pytest.mark.long
@pytest.mark.parametrize(
    ("seed", "number"),
    [
        pytest.param(4, 71, id="a K0 hold in a warming room"),
        pytest.param(5, 168, id="a small spike"),
        pytest.param(7, 106, id="cv while the ram falls behind"),
        pytest.param(7, 125, id="cv from a noisy ramp"),
        pytest.param(7, 139, id="first yield behind a slipping seal"),
        pytest.param(8, 51, id="cv from a ramp in jerks"),
        pytest.param(9, 118, id="noise that looks like a stiff specimen"),
    ],
)
def test_hard_cases_of_the_campaign(seed, number):
    done = rig_campaign.trial(number, seed)
    assert (done.outcome, rig_campaign.faults_of(done)) == ("completed", [])


@pytest.mark.long
def test_friction_that_has_grown_is_learned_from_a_reversal(simulate, rig, monkeypatch):
    advance = SimulatedRig.advance

    def wearing(simulated, *tick):
        if simulated._frame["ram"] > 2.0:  # part way through the K0 ramp
            simulated._frame["most_friction"] = 35.0
        return advance(simulated, *tick)

    monkeypatch.setattr(SimulatedRig, "advance", wearing)
    rubbing = rig(OUTSIDE + '[simulation]\nram_friction = "20 N"')
    run = simulate("ck0u", SILT, rubbing, vertical_stress="60 kPa", strain_limit="-10 %")
    assert run.outcome.rig_condition["grown_n"] == pytest.approx(15, abs=2)
    late = run.stage("shear").iloc[-100:]
    assert (late.q_kpa - late.true_q_kpa).mean() == pytest.approx(0, abs=1)  # of 8 kPa


def test_the_soil_gets_the_cyclic_stress_that_was_asked_for(simulate, rig):
    rubbing = rig(OUTSIDE + '[simulation]\nram_friction = "30 N"', "sim-cyclic")
    run = simulate("cyclic", "toyoura-sand", rubbing, max_cycles=3)
    q = run.stage("cyclic").true_q_kpa
    assert (q.min(), q.max()) == pytest.approx((-40, 40), rel=0.03)
    assert run.outcome.warnings == []


@pytest.mark.long
def test_a_held_deviator_does_not_hunt_across_the_seal(simulate, protocol_of):
    to_100 = {"kind": "consolidate", "effective_stress": "100 kPa", "steps": 1}
    held = {"kind": "creep", "drained": False, "q": "40 kPa", "duration": "6 h"}
    rows = simulate(protocol_of(to_100, held), SILT, "sim-worn").stage("creep")
    late = rows[rows.time_s > rows.time_s.iloc[-1] - 5 * 3600]
    assert late.true_q_kpa.to_numpy() == pytest.approx(40, abs=4)
    assert np.ptp(late.true_displacement_mm) < 0.02


@pytest.mark.long
def test_spikes_reach_neither_the_soil_nor_the_record(simulate, rig):
    run = simulate("ciu", SILT, rig('[simulation]\nspikes = "0.05 %"'), effective_stress="100 kPa")
    shear = run.stage("shear").iloc[20:]
    assert (shear.q_kpa - shear.true_q_kpa).abs().max() < 1.5
    assert run.results["su_kpa"] == pytest.approx(SILT.undrained_strength(100), rel=0.02)


def test_the_pumps_water_swells_as_the_room_warms(simulate, rig):
    warm = rig('[simulation]\ntemperature_swing = "2 K"')
    water = simulate("uu", SILT, warm, confine__wait="6 h").stage("confine").back_volume_mm3
    assert water.max() - 150_000 == pytest.approx(2 * 0.21 * 150, abs=3)


@pytest.mark.long
@pytest.mark.parametrize("stage", ["dock", "saturate", "consolidate", "shear"])
def test_a_worn_rig_is_resumed_from_any_stage(simulate, tmp_path, monkeypatch, stage):
    settings = {"effective_stress": "100 kPa", "strain_limit": "-10 %"}
    setup = prepare("ciu", "sim-worn", SILT.file(tmp_path), settings, tmp_path / "run")
    tick, ticks = Controller.tick, []

    def stopping(controller, scan, time_s):
        active = controller.test.active
        if active.law and active.sequencer.stage.name == stage:
            if stage == "shear" or active.step.kind == "approach":
                ticks.append(time_s)
            if len(ticks) == 100:
                controller.mailbox.commands.append(Stop(who="a test"))
        return tick(controller, scan, time_s)

    with monkeypatch.context() as patch:
        patch.setattr(Controller, "tick", stopping)
        assert campaign.conducted(setup)[1].status == "interrupted"
    run_test(resumption(setup.folder, None).setup, steerable=False)
    results = triaxctl.reduce(setup.folder)
    assert results.status == "completed"
    assert results.results["su_kpa"] == pytest.approx(SILT.undrained_strength(100), rel=0.04)


@pytest.mark.parametrize("when", ["dock+460s", "saturate+10s", "saturate+1800s", "consolidate+1h"])
def test_a_ram_never_lands_on_a_dead_load_cell(tmp_path, when):
    soil, faults = SILT.file(tmp_path), [f"load-cell-dead@{when}"]
    setup = prepare("ciu", "sim-worn", soil, {}, tmp_path / "run", faults=faults)
    run, results = campaign.conducted(setup)
    assert results.cause == "load-cell-dead"
    assert run.table.true_q_kpa.max() < 6


def swelling(tmp_path, protocol_of):
    to_400 = {"kind": "consolidate", "effective_stress": "400 kPa", "steps": 1}
    to_25 = {"kind": "unload", "effective_stress": "25 kPa", "steps": 1}
    soil = Clay(kappa=0.04, cv=60).file(tmp_path)
    return prepare(protocol_of(to_400, to_25), "sim-worn", soil, {}, tmp_path / "run")


@pytest.mark.long
def test_soil_that_swells_against_the_ram_is_told_of(tmp_path, protocol_of, monkeypatch):
    monkeypatch.setattr("triaxctl.controller.ram_clearance._CLEARANCE_TO_SWELL", 0.002)
    run, results = campaign.conducted(swelling(tmp_path, protocol_of))
    assert any("swelled against the ram" in warning for warning in results.warnings)
    last = run.table.iloc[-5:].mean(numeric_only=True)
    assert last.q_kpa == pytest.approx(last.true_q_kpa, abs=1)
    assert results.rig_condition["friction_per_kpa"] == pytest.approx(0.015, abs=0.003)


@pytest.mark.long
def test_a_stage_that_begins_again_lifts_the_ram_again(tmp_path, protocol_of, monkeypatch):
    tick, ticks = Controller.tick, []

    def restarting(controller, scan, time_s):
        test = controller.test
        if test.active.context.ram_is_landing and test.active.sequencer.stage.name == "saturate":
            ticks.append(time_s)
            if len(ticks) == 900:
                test.end_step("changed", again=True)
        return tick(controller, scan, time_s)

    monkeypatch.setattr(Controller, "tick", restarting)
    run, _ = campaign.conducted(prepare("ciu", "sim-worn", SILT.file(tmp_path), {}, tmp_path / "a"))
    soaking = run.rows(run.stages[1].steps_named("soak")[-1])
    gaps = soaking.true_height_mm.iloc[0] - 100 + soaking.true_displacement_mm - 1.0
    assert len(ticks) > 900
    assert gaps.max() < -1.4


def test_a_long_hold_does_not_spoil_the_measuring_of_friction(tmp_path, monkeypatch):
    monkeypatch.setattr("triaxctl.simulator.rig._SPEED_FOR_A_PERSON", 0)
    tick = Controller.tick

    def holding(controller, scan, time_s):
        if command := {300: Hold, 3000: Continue}.get(round(time_s)):
            controller.mailbox.commands.append(command(who="a test"))
        return tick(controller, scan, time_s)

    monkeypatch.setattr(Controller, "tick", holding)
    found = triaxctl.run("uu", rig="sim-worn", out=tmp_path / "run").rig_condition
    assert found["docked_n"] == pytest.approx(12.3, abs=0.5)


def shaken(monkeypatch, until_calmed):
    """The law's cell pressure is pushed to and fro by 20 kPa, every five minutes."""
    update, clock = Law.update, [0.0]

    def swinging(law, state, pace, dt, set_points, *more):
        is_sound = update(law, state, pace, dt, set_points, *more)
        if state.cell_pressure > 150 and not (until_calmed and law.is_calmed):
            clock[0] += dt
            set_points.cell = 200 + 20 * np.sin(clock[0] / 50)
        return is_sound

    monkeypatch.setattr(Law, "update", swinging)


def test_hunting_is_calmed_where_it_can_be(tmp_path, monkeypatch):
    shaken(monkeypatch, until_calmed=True)
    results = triaxctl.run("uu", settings={"confine.wait": "1 h"}, out=tmp_path / "run")
    assert results.status == "completed"
    assert any("(hunting: warn)" in warning for warning in results.warnings)


def test_hunting_that_goes_on_is_held_within_an_hour(tmp_path, monkeypatch):
    shaken(monkeypatch, until_calmed=False)
    monkeypatch.setattr("triaxctl.simulator.rig._SPEED_FOR_A_PERSON", 0)
    tick, cells = Controller.tick, []

    def attending(controller, scan, time_s):
        if controller.test.hold:
            cells.append(controller.test.set_points.cell)
            if len(cells) == 600:
                controller.mailbox.commands.extend([Continue(who="a test"), Stop(who="a test")])
        return tick(controller, scan, time_s)

    monkeypatch.setattr(Controller, "tick", attending)
    begin_record(setup := prepare("uu", None, None, {"confine.wait": "5 h"}, tmp_path / "run"))
    person = ProgressListener()
    person.answers = False
    run_test(setup, person, steerable=False)
    alarms = read_record(setup.folder).events_of("alarm")
    assert [(a["cause"], a["response"]) for a in alarms] == [
        ("hunting", r) for r in ("warn", "hold")
    ]
    assert alarms[-1]["time_s"] < 3600
    assert np.ptp(cells) == 0


def test_a_rehearsal_that_gets_nowhere_ends_within_an_hour(tmp_path, monkeypatch):
    monkeypatch.setattr("triaxctl.controller.law.ramp_limiter.StressLimiter.__call__", lambda *_: 0)
    results = triaxctl.run("ciu", soil="stiff-clay", out=tmp_path / "run")
    assert results.cause == "no-progress"
    assert results.stages[-1]["duration_s"] < 3600


def test_the_rows_of_a_step_are_bounded():
    quiet = SpecimenState(*[0.0] * len(SpecimenState._fields))
    sampler, states = Sampler(quiet, 1e5), [quiet, quiet._replace(q=50.0)]
    rows = sum(sampler.is_due(states[second % 2], second) for second in range(4 * 86400))
    assert rows < 30_000 + 4 * 3200


@pytest.mark.long
@pytest.mark.parametrize("number", [0, 1, 2, 3, 4, 15, 6, 7, 8, 9])
def test_a_slice_of_the_campaign(number):
    done = rig_campaign.trial(number, seed=0)
    assert (done.outcome, rig_campaign.faults_of(done)) == ("completed", [])


@pytest.mark.long
def test_k0_on_a_small_stiff_specimen_is_refused_behind_a_large_pump(tmp_path):
    drawn, *_ = rig_campaign.draw_test(21, random.Random("8 21"), tmp_path, False)  # a 1 l pump
    small = drawn.settings | {"specimen.diameter": "38 mm", "specimen.height": "76 mm"}
    setup = prepare("ck0u", tmp_path / "rig.toml", tmp_path / "clay.toml", small)
    assert "the room's daily warming" in rehearse(setup, ProgressListener()).refusal.message

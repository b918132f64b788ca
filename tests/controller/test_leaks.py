"""Leaks of every size, and the closing leak test. tools/campaign.py has the full campaign."""

import pytest

import triaxctl
from triaxctl.controller.controller import Controller
from triaxctl.controller.operator_commands import Skip, Stop
from triaxctl.records.reader import read_record
from triaxctl.runtime.resume import resumption
from triaxctl.runtime.run_setup import prepare
from triaxctl.runtime.run_test_session import run_test

import campaign
from support.theory import Clay

LONG = pytest.mark.long
QUICK = Clay(cv=200, saturation=1.0)
SHORT = {"strain_rate": "0.1 %/min", "strain_limit": "5 %", "saturate.rate": "30 kPa/min"}


def conducted(tmp_path, protocol, *faults, soil=None, settings=(), seed=0):
    soil = soil and soil.file(tmp_path)
    setup = prepare(protocol, None, soil, dict(settings), tmp_path / "run", seed, faults=faults)
    return campaign.conducted(setup)


def verdicts(folder):
    return [event["verdict"] for event in read_record(folder).events_of("leak test")]


@LONG
@pytest.mark.parametrize("delay_s", [1200, 2820, 7200])
def test_the_ram_does_not_chase_a_leak_early_in_a_k0_ramp(tmp_path, delay_s):
    fault = f"membrane-leak@consolidate+{delay_s}s"
    run, results = conducted(tmp_path, "ck0u", fault, seed=41)
    rows = run.table[run.table.stage == "consolidate"]
    since = rows[rows.time_s > rows.time_s.iloc[0] + delay_s]
    assert results.cause == "membrane-leak"
    assert since.true_axial_strain.max() - since.true_axial_strain.iloc[0] < 0.005
    assert (since.true_cell_pressure_kpa > since.true_back_pressure_kpa).all()
    assert "k0" not in results.results


@LONG
@pytest.mark.parametrize("leak", ["@cyclic+100s", "@cyclic+125s", "=0.02mm3/s/kPa@cyclic+10s"])
def test_a_leak_in_undrained_cycles_gives_no_count_of_cycles(tmp_path, leak):
    _, results = conducted(tmp_path, "cyclic", f"membrane-leak{leak}", settings={"csr": 0.22})
    assert results.cause == "membrane-leak"
    assert "cycles_to_5pct_da" not in results.results


@LONG
def test_sound_sand_that_has_liquefied_passes_though_its_leak_test_is_cut_off(
    tmp_path, monkeypatch
):
    step, open_at = Controller.tick, []

    def failing(controller, scan, time_s):
        if controller.test.leak_test and controller.test.set_points.drainage_valve:
            open_at.append(time_s)
            if len(open_at) == 20:
                raise MemoryError
        return step(controller, scan, time_s)

    with monkeypatch.context() as patch:
        patch.setattr(Controller, "tick", failing)
        with pytest.raises(MemoryError):
            conducted(tmp_path, "cyclic", settings={"csr": 0.22})
    run_test(resumption(folder := tmp_path / "run", None).setup, steerable=False)
    results = triaxctl.reduce(folder)
    assert (results.status, verdicts(folder)) == ("completed", ["tight"])
    assert "cycles_to_5pct_da" in results.results


@LONG
@pytest.mark.parametrize(
    ("soil", "csr", "frequency", "seed"),
    [
        ("50", 0.32, "0.1 Hz", 176),
        ("40", 0.18, "0.1 Hz", 1),
        ("40", 0.3, "1 Hz", 379),
        ("40", 0.35, "1 Hz", 165),
    ],
)
def test_sound_sand_may_slump_in_its_leak_test(simulate, soil, csr, frequency, seed):
    done = simulate("cyclic", f"jumunjin-sand-{soil}", seed=seed, csr=csr, frequency=frequency)
    (test,) = read_record(done.outcome.folder).events_of("leak test")
    assert test["verdict"] == "tight"
    assert 0.005 < abs(test["drained_mm3"]) / done.table.true_volume_mm3.iloc[-1] < 0.05


def test_soft_clay_keeps_its_water_through_the_leak_test_of_a_uu(simulate):
    done = simulate("uu", "soft-clay")
    assert done.table.true_radial_eff_kpa.iloc[-1] < 20
    (test,) = read_record(done.outcome.folder).events_of("leak test")
    assert (test["verdict"], "drained_mm3" in test) == ("tight", False)


@LONG
def test_a_leak_test_that_could_show_nothing_says_so(simulate, tmp_path):
    rig = tmp_path / "rig.toml"
    rig.write_text('based_on = "sim-cyclic"\nvalves = "by hand"')
    done = simulate("cyclic", None, rig, csr=0.22)
    assert verdicts(done.outcome.folder) == ["blind"]
    assert "a leak would not have shown" in " ".join(done.outcome.warnings)


@LONG
@pytest.mark.parametrize("protocol", ["ciu", "cid"])
@pytest.mark.parametrize("size", [0.01, 0.1, 100])
def test_a_leak_of_any_size_in_shear_gives_no_strength(tmp_path, protocol, size):
    fault = f"membrane-leak={size}mm3/s/kPa@shear+10min"
    _, results = conducted(tmp_path, protocol, fault, soil=QUICK, settings=SHORT)
    assert results.cause == "membrane-leak"
    assert "q_max_kpa" not in results.results


@LONG
@pytest.mark.parametrize(
    ("fault", "seed"),
    [
        (campaign.Planned("membrane-leak", "shear", 575.2, 0.021), 961),  # noise hides it at first
        (campaign.Planned("lvdt-stuck", "shear", 4370.5), 5),  # it sticks late in a span of travel
    ],
)
def test_a_fault_at_its_worst_moment_is_named_in_time(tmp_path, fault, seed):
    verdict = campaign.judged("k0", [fault], seed, tmp_path)
    assert (verdict.outcome, verdict.failure) == (f"{fault.cause}: stopped", "")


@pytest.mark.parametrize(
    ("typed", "fix"),
    [("lvdt-stuck=2mm3/s/kPa@shear", "Only a membrane-leak"), ("membrane-leak=2@shear", "unit")],
)
def test_a_bad_size_is_refused(cli, typed, fix):
    done = cli("run", "uu", "--fault", typed)
    assert (done.exit_code, fix in done.stderr) == (2, True)


@pytest.mark.parametrize("seed", range(2))
def test_a_clay_that_yields_in_a_quick_k0_ramp_is_not_taken_for_a_leak(simulate, seed):
    clay = Clay(cv=90, saturation=1.0, pc=20)
    quickly = {"consolidate__rate": "2 kPa/min", "strain_rate": "0.5 %/min", "strain_limit": "1 %"}
    saturation = {"saturate__back_pressure": "100 kPa", "saturate__rate": "20 kPa/min"}
    done = simulate("ck0u", clay, seed=seed, vertical_stress="70 kPa", **quickly, **saturation)
    assert done.results["k0"] == pytest.approx(clay.k0(), abs=0.015)


def test_a_sound_specimen_is_tested_once_and_before_its_release(simulate, protocol_of):
    confine = {"kind": "confine", "cell_pressure": "100 kPa", "wait": "1 min"}
    shear = {"kind": "shear", "drained": False, "strain_rate": "1 %/min"}
    run = simulate(protocol_of(confine, shear, {"kind": "release"}, saturate=False))
    (test,) = read_record(run.outcome.folder).events_of("leak test")
    assert (test["verdict"], test["seconds"] < 600) == ("tight", True)
    assert run.stage("shear").time_s.max() < test["time_s"] <= run.stage("release").time_s.min()


@pytest.mark.parametrize("command", [Skip, Stop])
def test_a_test_whose_leak_test_is_cut_short_is_complete(tmp_path, monkeypatch, command):
    step = Controller.tick

    def stepping(controller, scan, time_s):
        if controller.test.leak_test and controller.test.leak_test.elapsed_s == 12:
            controller.mailbox.commands.append(command(who="someone"))
        return step(controller, scan, time_s)

    monkeypatch.setattr(Controller, "tick", stepping)
    _, results = conducted(tmp_path, "uu")
    assert (results.status, verdicts(results.folder)) == ("completed", ["cut short"])
    assert "su_kpa" in results.results
    assert "The closing leak test was cut short." in results.warnings


def test_a_leak_test_that_a_failure_cuts_off_is_made_again(tmp_path, monkeypatch):
    step = Controller.tick

    def failing(controller, scan, time_s):
        if controller.test.leak_test and controller.test.leak_test.elapsed_s > 12:
            raise MemoryError
        return step(controller, scan, time_s)

    with monkeypatch.context() as patch:
        patch.setattr(Controller, "tick", failing)
        with pytest.raises(MemoryError):
            conducted(tmp_path, "uu")
    run_test(resumption(folder := tmp_path / "run", None).setup, steerable=False)
    results = triaxctl.reduce(folder)
    assert (results.status, verdicts(folder)) == ("completed", ["tight"])
    assert [stage["name"] for stage in results.stages] == ["dock", "confine", "shear"]
    assert "su_kpa" in results.results

"""Kills, hangs, outages and lost links, over the wire."""

import signal
import time
from pathlib import Path

import numpy as np
import pytest

import triaxctl
from triaxctl.inputs.errors import InputError
from triaxctl.records.reader import read_record
from triaxctl.runtime import control_client
from triaxctl.simulator.faults import BREAKDOWNS

from lab import emulated, finished, options, started, wait_for
from support.figures import at_most
from support.quick_tests import PREPARED, QUICK_CLAY
from support.theory import Clay

pytestmark = [pytest.mark.sweep, pytest.mark.usefixtures("pseudo_terminals")]


def reaches(folder, condition):
    def is_there():
        try:
            status = control_client.send(folder, {"do": "status"})
        except InputError:
            return False
        return status["values"] and condition(status) and status

    return wait_for(is_there, 200)


def set_speed(path, speed):
    path.write_text(path.read_text().replace("speed = 1000.0", f"speed = {speed}"))


@pytest.mark.parametrize("rig", ["sim-triaxial", "example-gds"])
def test_the_ram_stops_when_the_controller_is_frozen_or_killed(tmp_path, rig):
    """Neither rig has a watchdog. Docking is hurried; the shear runs in real time."""
    out, words = tmp_path / "run", ["uu", "--set", "confine.wait=10 s"]
    with emulated(tmp_path, *words, "--rig", rig, "--speed", 1000) as emulator:
        with started("run", *words, "--rig", emulator.rig, "--yes", "--out", out) as process:
            reaches(out, lambda status: status["stage"] == "shear")
            process.terminate()
            assert process.wait() == 3
        set_speed(out / "rig.toml", 1)

        def seconds_to_stop(number):
            reaches(out, lambda status: status["status"] == "running")
            start = emulator.truth()["displacement_mm"]
            wait_for(lambda: emulator.truth()["displacement_mm"] > start + 0.05)
            process.send_signal(number)
            began, path = time.monotonic(), []
            while time.monotonic() < began + 3.5:
                path.append((time.monotonic() - began, emulator.ask()["outputs"][5]))
                time.sleep(0.01)
            return max((seconds for seconds, speed in path if speed), default=0.0)

        with started("resume", out, "--yes") as process:
            at_most(f"{rig}: seconds to stop the ram, frozen", seconds_to_stop(signal.SIGSTOP), 2)
            process.send_signal(signal.SIGCONT)
            at_most(f"{rig}: seconds to stop the ram, killed", seconds_to_stop(signal.SIGKILL), 2)
    assert (out / "console.log").read_text().count("the guardian stopped the motors") == 2


@pytest.mark.parametrize(
    ("protocol", "settings", "strain"),
    [
        ("ciu", {"effective_stress": "100 kPa"}, 0.01),
        ("ck0u", {"vertical_stress": "70 kPa", "consolidate.rate": "2 kPa/min"}, 0.02),
    ],
)
def test_an_hours_outage_in_consolidation(tmp_path, protocol, settings, strain):
    soil = Clay(cv=30 if protocol == "ciu" else 90, saturation=1.0, pc=20)
    settings = PREPARED | settings | {"strain_limit": "1 %", "strain_rate": "0.5 %/min"}
    out, words = tmp_path / "run", [protocol, "--soil", soil.file(tmp_path), *options(settings)]
    with emulated(tmp_path, *words, "--speed", 1000) as emulator:
        with started("run", *words, "--rig", emulator.rig, "--yes", "--out", out):
            reaches(
                out,
                lambda s: s["stage"] == "consolidate" and s["values"]["volumetric_strain"] > strain,
            )
        wait_for(lambda: not emulator.ask(speed=1)["outputs"][5])
        emulator.ask(skip=3600, speed=1)
        status, printed, told = finished("resume", out, "--yes")
    assert (status, "Drift" in told) == (0, True), told
    (outage,) = (e for e in read_record(out).events_of("pause") if e["why"] == "outage")
    assert outage["time_s"] - outage["from_s"] > 3600

    table = triaxctl.open_run(out).query("stage == 'consolidate'")
    before, after = table[table.time_s <= outage["from_s"]], table[table.time_s >= outage["time_s"]]
    assert before.true_volume_mm3.iloc[-1] - after.true_volume_mm3.iloc[0] > 300
    # From the stage's start, since a reading lags while the water runs fast.
    errors = [(part.volume_mm3 - part.true_volume_mm3).median() for part in (before[:5], after)]
    at_most(f"{protocol}: mm³ lost in an outage", abs(errors[1] - errors[0]), 40)
    first = after[after.time_s < outage["time_s"] + 10]
    assert len(first) > 1
    for column in ("true_cell_pressure_kpa", "true_back_pressure_kpa", "true_q_kpa"):
        at_most(f"{protocol}: bump in {column}", np.ptp(first[column]), 1.5)
    if protocol == "ciu":
        assert "cv_m2_per_year" in printed["absent"]
    else:
        assert abs(table.true_radial_strain.iloc[-1]) < 1e-4
        assert printed["results"]["k0"] == pytest.approx(soil.k0(), abs=0.015)


@pytest.mark.parametrize("device", ["logger", "back-pump", "drives"])
def test_a_lost_link_is_found_again_without_a_bump(tmp_path, device):
    out, words = tmp_path / "run", ["uu", "--set", "confine.wait=10 s", "--set", "strain_limit=10%"]
    with (
        emulated(tmp_path, *words, "--speed", 1000) as emulator,
        started("run", *words, "--rig", emulator.rig, "--yes", "--out", out) as process,
    ):
        reaches(out, lambda status: status["stage"] == "shear")
        lost_s = emulator.ask(unplug=device)["time"]
        wait_for(lambda: emulator.ask()["time"] > lost_s + 15)
        emulator.ask(plug=device)
        assert process.wait() == 0
    assert read_record(out).events_of("pause")[0]["why"] == "link-lost"
    shear = triaxctl.open_run(out).query("stage == 'shear'")
    assert np.ptp(shear.true_cell_pressure_kpa) < 1
    assert (shear.true_axial_strain.diff() / shear.time_s.diff()).max() < 1.5 * 0.01 / 60
    dry = finished("run", *words, "--out", tmp_path / "dry")[1]["results"]
    assert triaxctl.reduce(out).results["su_kpa"] == pytest.approx(dry["su_kpa"], rel=0.01)


@pytest.mark.parametrize("kind", BREAKDOWNS)
def test_each_fault_through_the_emulator(tmp_path, kind):
    settings = {"confine.wait": "10 s", "cell_pressure": "100 kPa", "strain_rate": "0.5 %/min"}
    words = ["uu", "--soil", QUICK_CLAY.file(tmp_path), *options(settings)]
    with emulated(tmp_path, *words, "--speed", 1000, "--fault", f"{kind}@30min") as emulator:
        out = Path(tmp_path, "run")
        status, printed, _ = finished("run", *words, "--rig", emulator.rig, "--yes", "--out", out)
        assert not emulator.ask()["outputs"][5]
    assert (status, printed["status"], printed["cause"]) == (3, "stopped", kind), printed["reason"]

"""A test that an earlier release left unfinished is carried on to its end."""

import shutil

import numpy as np
import pytest

import triaxctl
from triaxctl.records.reader import read_record
from triaxctl.runtime.resume import resumption
from triaxctl.runtime.run_test_session import run_test

import store_unfinished
from lab import emulated, finished
from support.paths import STORED

ARCHIVES = sorted(STORED.glob("format-*/unfinished/*.zip"))
# What each test was run for. Later releases control a little differently, so 1 % is allowed.
JUDGED = {
    "k0": ["k0", "su_kpa", "phi_deg"],
    "cyclic": ["cycles_to_5pct_da", "cycles_to_ru_95"],
    "suction": ["k0", "q_max_kpa"],
    "torsion": ["tau_max_kpa", "phi_deg"],
    "small-pump": ["su_kpa", "phi_deg"],
    "isotropic": ["compression_index", "cv_m2_per_year"],
    "post-cyclic": ["su_kpa", "phi_deg"],
    "custom": ["su_kpa", "phi_deg"],
    "wired": ["su_kpa"],
}


def kills(wired):
    return [
        pytest.param(path, moment, id=f"{path.parent.parent.name}-{path.stem}-{moment}")
        for path in ARCHIVES
        if (path.stem == "wired") == wired
        for moment in store_unfinished.moments_in(path)
    ]


def assert_as_if_unbroken(folder, killed, unbroken, kind):
    reduced, record = triaxctl.reduce(folder), read_record(folder)
    assert (reduced.status, record.losses) == ("completed", []), reduced.reason
    assert [stage["name"] for stage in reduced.stages] == unbroken["stages"]
    for key in JUDGED[kind]:
        assert reduced.results[key] == pytest.approx(unbroken["results"][key], rel=0.01), key
    assert record.header == killed.header
    assert record.events[: len(killed.events)] == killed.events
    logged = killed.checkpoint["rows"]
    for name, column in killed.samples.items():
        assert np.array_equal(record.samples[name][:logged], column[:logged], equal_nan=True)
    assert (np.diff(record.samples["time_s"]) > 0).all()


@pytest.mark.long
@pytest.mark.parametrize(("archive", "moment"), kills(wired=False))
def test_a_stored_kill_resumes_to_the_unbroken_results(tmp_path, archive, moment):
    unbroken = store_unfinished.unpack(archive, moment, folder := tmp_path / "run")
    killed = read_record(folder)
    assert triaxctl.reduce(folder).status == "interrupted"
    found = resumption(folder, None)
    assert found.was_cut_off
    run_test(found.setup, steerable=False)
    assert_as_if_unbroken(folder, killed, unbroken, archive.stem)


@pytest.mark.sweep
@pytest.mark.usefixtures("pseudo_terminals")
@pytest.mark.parametrize(("archive", "moment"), kills(wired=True))
def test_a_stored_kill_resumes_over_the_wire(tmp_path, archive, moment):
    """Another test brings a fresh emulated specimen to where the stored one was left."""
    unbroken = store_unfinished.unpack(archive, moment, folder := tmp_path / "run")
    killed = read_record(folder)
    words = [*store_unfinished.WIRED, "--soil", folder / "soil.toml"]  # that release's clay
    with emulated(tmp_path, *words, "--speed", 1000) as emulator:
        store_unfinished.kill_in_shear(emulator, tmp_path / "stand-in")
        shutil.copy(tmp_path / "stand-in" / "rig.toml", folder)  # for its ports
        status, _, told = finished("resume", folder, "--yes")
    assert status == 0, told
    assert_as_if_unbroken(folder, killed, unbroken, "wired")

"""A rehearsal takes far fewer ticks than the test, and tells the same."""

import numpy as np
import pytest

from triaxctl.runtime.run_setup import prepare
from triaxctl.simulator.rig import SimulatedRig

from rehearsal_campaign import misses, outline
from support.theory import Clay


def both(protocol, clay, folder, rig=None, **settings):
    settings = {key.replace("__", "."): value for key, value in settings.items()}
    setup = prepare(protocol, rig, clay.file(folder), settings)
    return outline(setup, in_full=True), outline(setup, in_full=False)


@pytest.mark.long
@pytest.mark.parametrize(
    ("protocol", "rig", "known_misses"),
    [("ck0u", None, set()), ("ciu", "sim-hand-set", {"strain_at_q_max"})],  # noise, on a plateau
)
def test_a_clay_that_was_not_tuned_to(tmp_path, protocol, rig, known_misses):
    full, short = both(protocol, Clay(lam=0.22, cv=6), tmp_path, rig)
    assert full["verdict"] == ["completed", None, True]
    assert {miss.split()[0] for miss in misses(full, short)} <= known_misses
    assert full["ticks"] == pytest.approx(full["duration"], abs=2)  # the rig's own period
    assert short["ticks"] < full["ticks"] / 3


@pytest.mark.long
@pytest.mark.parametrize(("protocol", "rig"), [("constant-q", None), ("uu", "sim-worn")])
def test_where_noise_sets_the_course_a_rehearsal_follows_the_run(protocol, rig):
    setup = prepare(protocol, rig, None, {})
    assert misses(outline(setup, in_full=True), outline(setup, in_full=False)) == []


@pytest.mark.long
def test_a_long_test_on_a_worn_rig_takes_longer_ticks_in_the_end(tmp_path, monkeypatch):
    monkeypatch.setattr("triaxctl.controller.long_ticks._TICKS_IN_FULL", 10_000)
    found = outline(prepare("cid", "sim-worn", Clay(cv=30).file(tmp_path), {}), in_full=False)
    assert found["verdict"] == ["completed", None, True]
    assert 10_000 < found["ticks"] < 0.7 * found["duration"]


@pytest.mark.long
@pytest.mark.parametrize(("share", "cause"), [(0.99, "load-limit"), (1.02, None)])
def test_a_limit_just_under_or_over_the_peak(tmp_path, share, cause):
    clay, settings = Clay(cv=30), {"strain_limit": "6 %"}
    peak_n = outline(prepare("ciu", None, clay.file(tmp_path), settings), False)["peaks"]
    limit = f"{share * (peak_n['Load, pushing'][0] - 4):.1f} N"  # less the load cell's offset
    full, short = both("ciu", clay, tmp_path, limits__max_load=limit, **settings)
    assert full["verdict"][1] == short["verdict"][1] == cause


def test_long_ticks_drift_as_short_ones_do():
    setup = prepare("uu", None, None, {})
    rigs = [SimulatedRig(setup.rig, setup.soil, setup.mounting(), seed=3) for _ in range(2)]
    for periods in [1, 7, 30, 986, 1, 1000, 23, 500]:  # some end a block of noise, or cross one
        rigs[0].advance(periods, periods)
        for _ in range(periods):
            rigs[1].advance(1.0)
    assert np.allclose(rigs[0].parts.sensors, rigs[1].parts.sensors, rtol=0, atol=1e-9)

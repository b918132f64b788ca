"""Stress probes, against Hooke's law and the elasticity of overconsolidated Cam clay."""

import json

import pandas as pd
import pytest
from pytest import approx

import triaxctl

from support.figures import at_most
from support.imports import imported
from support.interrupting import interrupted
from support.quick_tests import QUICK, TO_100

G, K, EV = (f"probe_{name}_modulus_mpa" for name in ("shear", "bulk", "youngs"))
COUPLE = {"kind": "couple"}
PROBES = {"kind": "stress-probes", "directions": ["0 deg", "90 deg", "225 deg"]}


def hookes(youngs, nu):
    return {G: youngs / (2 + 2 * nu), K: youngs / (3 - 6 * nu), EV: youngs}


def of_cam_clay(start, kappa, nu):
    bulk = (1 + start.true_void_ratio) * start.true_p_eff_kpa / kappa / 1000
    return hookes(bulk * (3 - 6 * nu), nu)


def worst_error(found, expected):
    return max(abs(found[key] / value - 1) for key, value in expected.items())


@pytest.fixture
def solid(tmp_path):
    def write(mpa):
        (path := tmp_path / f"solid-{mpa}.toml").write_text(
            f'model = "linear-elastic"\nparameters = {{ E = "{mpa} MPa", nu = 0.3 }}\n'
            'state = { saturation = 1.0 }\nflow = { cv = "300 m2/year" }'
        )
        return path

    return write


@pytest.mark.sweep
@pytest.mark.parametrize("seed", [0, 1])
def test_the_library_probes_give_cam_clays_elasticity(simulate, seed):
    done = simulate("stress-probes", None, seed=seed)
    rows, found = done.stage("stress-probes"), done.results
    at_most("probes on clay", worst_error(found, of_cam_clay(rows.iloc[0], 0.006, 0.25)), 0.03)
    assert found["poissons_ratio"] == approx(0.25, abs=0.02)
    for key in ("volume_by_q_per_gpa", "shear_by_p_per_gpa"):
        assert abs(found[key]) < done.outcome.uncertainty[key] < 2
    ends = rows.groupby("step_number").last()
    assert list(ends.true_p_eff_kpa[::4]) == approx([150] * 9, abs=0.5)
    assert list(ends.true_q_kpa[2::4] - ends.true_q_kpa.iloc[0]) == approx(
        [0, 10.6, 15, 10.6, 0, -10.6, -15, -10.6], abs=0.5
    )
    assert "The response envelope" in done.report()


@pytest.mark.sweep
def test_a_worn_rig_gives_only_what_its_seal_and_backlash_allow(simulate):
    done = simulate("stress-probes", None, "sim-worn")
    expected = of_cam_clay(done.stage("stress-probes").iloc[0], 0.006, 0.25)
    assert K in done.results
    for key, value in expected.items():
        if key in done.results:
            assert done.results[key] == approx(value, abs=done.outcome.uncertainty[key])
        else:
            assert "seal" in done.outcome.absent[key]
    sideways = done.summary("stress-probes")["probes"][2]
    assert G not in sideways
    assert "backlash" in sideways["lacks"] or "friction" in sideways["lacks"]


@pytest.mark.sweep
def test_larger_probes_give_every_modulus_on_a_worn_rig(simulate):
    done = simulate("stress-probes", None, "sim-worn", size="40 kPa")
    expected = of_cam_clay(done.stage("stress-probes").iloc[0], 0.006, 0.25)
    for key, value in expected.items():
        assert done.results[key] == approx(value, abs=done.outcome.uncertainty[key])
    at_most("probes on a worn rig", worst_error(done.results, expected), 0.15)


@pytest.mark.long
def test_an_elastic_solid_and_a_coupled_one(simulate, protocol_of, solid, cli, tmp_path):
    probes = PROBES | {"plane": "vertical-horizontal", "size": "15 kPa"}
    done = simulate(protocol_of(TO_100, COUPLE, probes, saturate=False), solid(30))
    at_most("probes on a solid", worst_error(done.results, hookes(30, 0.3)), 0.03)
    vertical, radial, isotropic = done.summary("stress-probes")["probes"]
    assert (vertical[EV], vertical["poissons_ratio"]) == approx((30, 0.3), rel=0.05)
    assert EV not in radial
    assert G not in isotropic

    assert cli("export", done.outcome.folder, "--format", "csv", "--out", "a.csv").exit_code == 0
    assert imported(tmp_path / "a.csv").results[G] == approx(done.results[G])
    table = pd.read_csv(tmp_path / "a.csv")
    p, q = table.p_eff_kpa - 100, table.q_kpa
    table["volumetric_strain"] = p / 20e3 - 12e-6 * q
    table["axial_strain"] = 5e-6 * p + q / 30e3 + table.volumetric_strain / 3
    table.to_csv(tmp_path / "b.csv", index=False)
    found = imported(tmp_path / "b.csv").results
    keys = (K, G, "volume_by_q_per_gpa", "shear_by_p_per_gpa")
    assert [found[key] for key in keys] == approx([20, 10, -12, 5], rel=1e-3)


@pytest.mark.long
def test_a_stiff_solid_needs_local_gauges(simulate, protocol_of, solid):
    path = protocol_of(TO_100, COUPLE, PROBES, saturate=False)
    plain = simulate(path, solid(600))
    assert "lost in the doubt" in plain.outcome.absent[G]
    assert plain.results[K] == approx(500, abs=plain.outcome.uncertainty[K])
    local = simulate(path, solid(600), "sim-local-gauges")
    at_most("probes by local gauges", worst_error(local.results, hookes(600, 0.3)), 0.1)


@pytest.mark.sweep
def test_probes_that_yield_the_clay_are_resumed(protocol_of, cli, tmp_path):
    path, folder = protocol_of(TO_100, COUPLE, PROBES), tmp_path / "run"
    stopped = interrupted(path, QUICK.file(tmp_path), folder, "stress-probes", 7, after_s=100)
    assert len(stopped.stages[-1]["probes"]) == 1
    assert "two directions" in stopped.absent[G]

    done = json.loads(cli("resume", folder, "--yes", "--json").stdout)
    start = triaxctl.open_run(folder).query("stage == 'stress-probes'").iloc[0]
    expected = of_cam_clay(start, QUICK.kappa, QUICK.nu)
    assert worst_error(done["results"], expected) < 0.06
    loading, _, _ = done["stages"][-1]["probes"]
    assert loading[K] == approx(expected[K] * QUICK.kappa / QUICK.lam, rel=0.1)
    assert loading["volumetric_left"] / loading["volumetric_change"] == approx(0.8, abs=0.03)


@pytest.mark.long
def test_a_probe_that_reaches_the_strain_limit_goes_back_and_ends_them(simulate, protocol_of):
    probes = PROBES | {"directions": ["90 deg", "0 deg"], "size": "60 kPa", "strain_limit": "0.5 %"}
    done = simulate(protocol_of(TO_100, COUPLE, probes), QUICK)
    rows = done.stage("stress-probes")
    assert rows.true_axial_strain.max() < 0.0055
    assert rows.true_q_kpa.iloc[-1] == approx(rows.true_q_kpa.iloc[0], abs=1)
    assert done.outcome.absent[G] == "no probe was finished"
    assert "q_max_kpa" not in done.results | done.outcome.absent
    assert any("strain limit" in warning for warning in done.outcome.warnings)


@pytest.mark.long
def test_probes_too_large_for_a_stress_that_was_not_planned_are_left_out(simulate, protocol_of):
    shear = {"kind": "shear", "drained": False, "strain_limit": "0.1 %"}
    done = simulate(protocol_of(shear, PROBES | {"size": "30 kPa"}), QUICK)
    assert done.summary("stress-probes")["ended_by"] == "too little stress to probe"
    assert done.stage("stress-probes").true_radial_eff_kpa.min() > 15
    assert any("No probe was made" in warning for warning in done.outcome.warnings)


@pytest.mark.parametrize(
    ("stages", "message"),
    [
        ([COUPLE, PROBES | {"size": "90 kPa"}], "key size.*half of an effective stress"),
        ([COUPLE, PROBES | {"directions": []}], "key directions.*needs a direction"),
        ([COUPLE, PROBES | {"directions": [90]}], "key directions.*unit is missing"),
        ([PROBES], "key directions.*not coupled"),
    ],
)
def test_probes_that_cannot_be_made_are_refused(protocol_of, tmp_path, stages, message):
    with pytest.raises(triaxctl.InputError, match=f"(?s){message}"):
        triaxctl.run(protocol_of(TO_100, *stages), out=tmp_path / "run")

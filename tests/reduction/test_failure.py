"""Peaks, plateaus and lower bounds, on written curves and on simulated soil."""

import re

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import triaxctl
from triaxctl.inputs.toml_files import RIGS
from triaxctl.runtime.rehearsal import rehearse
from triaxctl.runtime.run_setup import prepare
from triaxctl.runtime.run_test_session import ProgressListener

from support.theory import STIFF

STRAIN, Q = "axial strain (%)", "q (kPa)"


def imported(folder, columns, **settings):
    folder.mkdir(exist_ok=True)
    pd.DataFrame(columns).to_csv(folder / "test.csv", index=False)
    (run,) = triaxctl.import_file(folder / "test.csv", out=folder / "run", settings=settings)
    return triaxctl.reduce(run)


def drained(folder, strain, q):
    columns = {STRAIN: strain, Q: q, "effective confining pressure (kPa)": 100.0}
    return imported(folder, columns | {"volumetric strain (%)": np.asarray(strain) / 4})


@pytest.mark.parametrize("peak_at", [0.4, 6.0])
@pytest.mark.parametrize("rows_after", [1, 6])
def test_a_curve_that_peaks_and_falls_has_failed(tmp_path, peak_at, rows_after):
    strain = peak_at * np.arange(61 + rows_after) / 60
    q = np.append(500 * np.linspace(0, 1, 61) ** 0.9, np.linspace(500, 450, rows_after + 1)[1:])
    found = drained(tmp_path, strain, q)
    assert found.results["q_max_kpa"] == approx(500, rel=0.003)
    assert found.results["strain_at_q_max"] == approx(peak_at / 100)
    assert found.results["phi_deg"] == approx(np.degrees(np.arcsin(500 / 700)), abs=0.1)
    assert (found.warnings, found.lower_bounds) == ([], {})
    assert "plateau_length" not in found.results


def test_unloading_is_no_fall_and_a_rising_curve_gives_lower_bounds(tmp_path):
    strain = np.append(np.linspace(0, 5, 80), [4.95, 4.9, 4.85])
    found = drained(tmp_path, strain, np.append(np.linspace(0, 300, 80), [280, 260, 240]))
    assert found.results["q_max_kpa"] == approx(300, rel=0.01)
    assert found.lower_bounds.keys() == {"q_max_kpa", "phi_deg"}
    assert "still rising" in found.lower_bounds["q_max_kpa"]


@pytest.mark.parametrize("seed", range(4))
def test_noise_makes_no_peak_on_a_plateau(tmp_path, seed):
    strain = np.linspace(0, 15, 300)
    noise = np.random.default_rng(seed).normal(0, 1.5, len(strain))
    found = drained(tmp_path, strain, np.minimum(200, 200 * strain / 3) + noise)
    assert found.results["strain_at_q_max"] == approx(0.03, abs=0.004)
    for row in found.stages[-1]["failure"][:2]:
        assert row["axial_strain"] == approx(0.03, abs=0.004)
        assert row["plateau_length"] > 0.1


@pytest.mark.parametrize("seed", range(4))
def test_noise_makes_no_plateau_of_a_gentle_climb(tmp_path, seed):
    strain = np.linspace(0, 15, 700)
    noise = np.random.default_rng(seed).normal(0, 0.7, len(strain))
    found = drained(tmp_path, strain, np.minimum(20 * strain, 88 + strain / 2) + noise)
    assert found.results["strain_at_q_max"] > 0.138
    assert "plateau_length" not in found.results


@pytest.mark.long
def test_clay_fails_where_its_plateau_begins(simulate):
    runs = [simulate("ciu", STIFF, seed=seed, strain_limit="8 %") for seed in (1, 2)]
    for run in runs:
        shear = run.stage("shear")
        share = shear.true_q_kpa / shear.true_q_kpa.max()
        early, late = (shear.axial_strain[share > level].iloc[0] for level in (0.995, 0.9998))
        assert early < run.results["strain_at_q_max"] < late
        q = 2 * STIFF.undrained_strength(200)
        assert run.results["af"] == approx((200 + q / 3 - q / STIFF.M) / q, abs=0.01)
    assert "where the plateau begins (no peak)" in runs[0].report()


@pytest.mark.long
def test_torsion_fails_where_its_plateau_begins(simulate):
    run = simulate("torsion", STIFF, vertical_stress="80 kPa", strain_limit="6 %")
    shear = run.stage("shear")
    share = shear.true_shear_stress_kpa / shear.true_shear_stress_kpa.max()
    early, late = (shear.shear_strain[share > level].iloc[0] for level in (0.98, 0.9998))
    assert early < run.results["strain_at_tau_max"] < late
    assert run.results["plateau_length"] > 0.03


@pytest.mark.parametrize(
    ("water", "is_known"),
    [("excess pore pressure (kPa)", False), ("pore pressure (kPa)", True)],
)
def test_cavitation_is_told_only_from_a_whole_pore_pressure(tmp_path, water, is_known):
    strain = np.linspace(0, 10, 60)
    excess = -np.minimum(25 * strain, 110)
    columns = {STRAIN: strain, Q: 2 * (100 - excess) * np.tanh(4 * strain)}
    if is_known:
        found = imported(tmp_path, columns | {water: 50 + excess, "cell pressure (kPa)": 150})
    else:
        found = imported(tmp_path, columns | {water: excess}, effective_stress="100 kPa")
    assert found.results["su_kpa"] == approx(210, rel=0.01)
    assert ("su_kpa" in found.lower_bounds) == is_known
    assert ("af" in found.absent) == is_known
    assert any("below atmospheric" in warning for warning in found.warnings) == is_known


@pytest.mark.long
@pytest.mark.parametrize(("strain", "least_kpa"), [("5 %", 0), ("8 %", -100)])
def test_the_back_pressure_that_the_rehearsal_names_avoids_cavitation(simulate, strain, least_kpa):
    """At the smaller strain, dissolved air comes out although the pressure stays positive."""
    given = {"effective_stress": "100 kPa", "strain_limit": strain}
    rehearsal = rehearse(prepare("ciu", None, "toyoura-sand", given), ProgressListener())
    assert least_kpa < rehearsal.run.table.query("stage == 'shear'").pore_pressure_kpa.min()
    assert "cavitation" in rehearsal.results.lower_bounds["su_kpa"]
    named = re.search(r"back pressure of (\d+ kPa)", rehearsal.results.warnings[0])[1]
    run = simulate("ciu", "toyoura-sand", back_pressure=named, **given)
    shear = run.stage("shear")
    assert run.results["su_kpa"] > 1.02 * rehearsal.results.results["su_kpa"]
    assert "cavitation" not in str(run.outcome.as_dict())
    assert shear.true_volumetric_strain.abs().max() < 2e-4
    assert 0 < shear.true_pore_pressure_kpa.min() < 250


def test_a_peak_is_set_against_the_range_of_its_sensor(tmp_path):
    text = RIGS.read("sim-triaxial").text
    small = re.sub(r'(?m)^(load = \{ *range = )"[^"]+"', r'\1"2 kN"', text)
    assert small != text
    (tmp_path / "rig.toml").write_text(small)
    setup = prepare("uu", tmp_path / "rig.toml", "stiff-clay", {"strain_limit": "2 %"})
    limits = {peak.what: peak.limit for peak in rehearse(setup, ProgressListener()).peaks}
    assert limits["Load, pushing"] == 2000


def test_torsional_cycles_are_labelled_by_their_gamma(cli):
    phase = np.linspace(0, 12, 1200)
    swing = np.sin(2 * np.pi * phase)
    columns = {"time (s)": 10 * phase, "shear stress (kPa)": 20 * swing}
    columns |= {"shear strain (%)": 0.2 * phase * swing, "excess pore pressure (kPa)": 8 * phase}
    pd.DataFrame(columns).to_csv("a.csv", index=False)
    told = cli("import", "a.csv", "--out", "run", "--set", "effective_stress=100 kPa").output
    # The range of γ in cycle n is 0.4·n − 0.2 per cent.
    assert np.ceil(triaxctl.reduce("run").results["cycles_to_2pct_da"]) in (8, 9)
    assert "γ of 3 %" in told
    assert "γ of 7.5 %, double amplitude: not determined" in told
    assert "5 % double amplitude" not in told

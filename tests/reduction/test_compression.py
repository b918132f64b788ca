"""What a consolidation shows: the end of primary under a drift, Cc past yield, Bishop stress."""

import math
import re

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import triaxctl
from triaxctl.reduction.report.studies.registry import Background, analyse
from triaxctl.reduction.results import reduce_run
from triaxctl.reduction.run import load_run
from triaxctl.reduction.run_summary import summarise

from support.theory import Clay

T90_S = 900.0


def load_step(folder, until_t90s, tail_ml):
    """Terzaghi's curve for 5 ml, drained at both ends, plus `tail_ml(times)`."""
    times = np.append(0, np.geomspace(4, until_t90s * T90_S, 60))
    roots = np.pi * (np.arange(200) + 0.5)
    degree = 1 - np.exp(-np.outer(0.848 * times / T90_S, roots**2)) @ (2 / roots**2)
    water = 5 * degree + tail_ml(times)
    columns = {"time (s)": times, "water out (cm3)": water - water[0], "load (N)": 0}
    columns |= {"displacement (mm)": water / 6, "cell pressure (kPa)": 400}
    columns |= {"back pressure (kPa)": 300, "pore pressure (kPa)": 350 - 50 * degree}
    pd.DataFrame(columns).to_csv(folder / "a.csv", index=False)
    given = {"diameter": "50 mm", "height": "100 mm", "drainage": "both ends"}
    (run,) = triaxctl.import_file(folder / "a.csv", out=folder / "run", settings=given)
    return triaxctl.reduce(run)


@pytest.mark.parametrize("ml_per_hour", [-0.3, 0.1, 0.5, 1.5])
def test_a_steady_drift_does_not_hide_the_end_of_primary(tmp_path, ml_per_hour):
    found = load_step(tmp_path, 10, lambda times: ml_per_hour * times / 3600)
    assert found.results["t90_s"] == approx(T90_S, rel=0.03)
    assert found.results["mv_m2_per_mn"] == approx(1000 * 5 / 196.35 / 50, rel=0.02)
    (warning,) = found.warnings
    told = re.search(r"(\S+) ml an hour", warning)[1]
    assert float(told) == approx(ml_per_hour, abs=0.02)


def test_creep_is_not_taken_for_a_drift(tmp_path):
    found = load_step(tmp_path, 40, lambda times: 0.3 * np.log10(1 + times / T90_S))
    assert found.results["t90_s"] == approx(T90_S, rel=0.1)
    assert found.warnings == []


@pytest.mark.long
def test_a_volume_that_has_come_to_rest_has_no_drift_taken_off(simulate, tmp_path):
    solid = tmp_path / "solid.toml"
    solid.write_text('model = "linear-elastic"\nparameters = { E = "30 MPa", nu = 0.3 }')
    run = simulate("isotropic", solid)
    assert run.results["mv_m2_per_mn"] == approx(3 * (1 - 2 * 0.3) / 30, rel=0.01)
    assert run.outcome.warnings == []


@pytest.mark.parametrize("until_t90s", [0.2, 0.8])
def test_a_curve_that_is_cut_short_is_not_taken_for_a_drift(tmp_path, until_t90s):
    found = load_step(tmp_path, until_t90s, lambda times: 0.5 * times / 3600)
    assert "cv_m2_per_year" in found.absent


@pytest.mark.long
@pytest.mark.parametrize("steps", [0, 4])
@pytest.mark.parametrize(("pc", "is_past_yield"), [(50, True), (185, False), (400, False)])
def test_cc_takes_in_no_reloading(simulate, protocol_of, steps, pc, is_past_yield):
    clay = Clay(pc=pc, cv=50)
    stage = {"kind": "consolidate", "effective_stress": "200 kPa"}
    run = simulate(protocol_of(stage | ({"steps": steps} if steps else {})), clay)
    if is_past_yield:
        assert run.results["compression_index"] == approx(clay.lam * math.log(10), rel=0.02)
    else:
        assert "yield" in run.outcome.absent["compression_index"]


@pytest.mark.sweep
def test_a_study_has_the_soils_own_lambda0_whichever_tests_are_chosen(simulate):
    clay = Clay(pc=150, cv=50)
    given = {"vertical_stress": "120 kPa", "cycled": False, "strain_limit": "8 %"}
    digests = []
    for ratio, ocr in ((1.0, 1), (0.7, 1), ("k0", 1), (1.0, 3), ("k0", 3)):
        run = simulate("post-cyclic", clay, stress_ratio=ratio, ocr=ocr, **given)
        digests.append(summarise(reduce_run(load_run(run.outcome.folder)), f"{ratio}-{ocr}"))
    for chosen in (digests, digests[:4], [*digests[:3], digests[4]]):
        results, _ = analyse(chosen, Background())
        assert results["lambda0_oedometer"] == approx(clay.plastic_share, abs=0.01)


@pytest.mark.sweep
def test_bishop_stress_is_true_wherever_it_is_given(simulate):
    run = simulate("unsaturated-k0", "unsaturated-weathered-soil", net_mean_stress="120 kPa")
    error = run.table.p_eff_kpa - run.table.true_p_eff_kpa
    assert error.abs().max() < 2
    assert run.stage("equalise").p_eff_kpa.isna().any()
    assert run.stage("consolidate").p_eff_kpa.notna().mean() > 0.9
    assert run.stage("shear").p_eff_kpa.notna().all()
    end = run.stage("consolidate").iloc[-1]
    assert run.results["k0"] == approx(
        end.true_radial_eff_kpa / end.true_vertical_eff_kpa, abs=0.01
    )


@pytest.mark.long
def test_no_result_rests_on_a_suction_that_has_not_equalised(simulate, protocol_of):
    early = {"until": [{"quantity": "suction", "above": "140 kPa", "dwell": "10 min"}]}
    path = protocol_of(
        {"kind": "equalise", "suction": "150 kPa"} | early,
        {"kind": "shear", "drained": True, "strain_rate": "0.1 %/min", "strain_limit": "4 %"},
        saturate=False,
        drainage="one end",
    )
    run = simulate(path, "unsaturated-weathered-soil", "sim-unsaturated")
    shear = run.stage("shear")
    assert (shear.suction_kpa - shear.true_specimen_suction_kpa).min() > 20
    assert shear.p_eff_kpa.isna().all()
    assert run.results["q_max_kpa"] == approx(shear.true_q_kpa.max(), rel=0.02)
    assert "water was moving" in run.outcome.absent["phi_deg"]
    assert "nan" not in run.report().lower()

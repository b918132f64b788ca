"""The five whole programmes, simulated, against the published tables that their soils come from."""

import functools
import json

import numpy as np
import pandas as pd
import pytest

import triaxctl
from triaxctl.analysis import directions, published_table

from support.figures import at_most

pytestmark = [pytest.mark.study, pytest.mark.timeout(1200)]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    @functools.cache
    def run(name):
        folder = tmp_path_factory.mktemp(name) / "study"
        done = triaxctl.series(name, out=folder)
        assert {test["status"] for test in done["tests"]} == {"completed"}
        tests = pd.DataFrame(
            [t["results"] for t in done["tests"]], [t["name"] for t in done["tests"]]
        )
        theirs = published_table(name)
        return (
            tests,
            theirs[~theirs.excluded] if "excluded" in theirs else theirs,
            done["results"],
            folder,
        )

    return run


def rms(errors):
    return float(np.sqrt(np.mean(errors.dropna() ** 2)))


def test_incheon(study):
    tests, theirs, results, _ = study("incheon-clay")
    errors = tests.su_kpa / theirs.su_kpa - 1
    assert errors.notna().all()
    at_most("Su, rms", rms(errors), 0.07)
    at_most("Su, worst", errors.abs().max(), 0.2)
    at_most("K0", abs(tests.k0["S-K0-1"] - 0.46), 0.05)
    at_most("K0 at OCR 3", abs(tests.k0["S-K0-3"] - 0.92), 0.15)
    for path in ("1.0", "0.7", "0.4", "K0"):
        assert tests.su_kpa[f"C-{path}-1"] > tests.su_kpa[f"S-{path}-1"]
    assert results["af_rms_error"] == pytest.approx(rms(tests.af - theirs.af))
    at_most("CK0U over CIU", abs(results["ck0u_over_ciu_ocr_1"] - 0.757), 0.05)
    assert results["lambda0_S-K0"] > results["lambda0_S-1.0"]


def test_incheon_af(study):
    at_most("Af, rms", study("incheon-clay")[2]["af_rms_error"], 0.12)


def test_unsaturated(study):
    tests, theirs, results, _ = study("unsaturated-k0")
    at_most(
        "qf", (tests.q_max_kpa[theirs.index] / theirs.q_max_kpa - 1).abs().max(skipna=False), 0.08
    )
    at_most("K0", (tests.k0 - 0.48).abs().max(skipna=False), 0.03)
    at_most("M", abs(results["M"] - 1.103), 0.1)
    at_most("N", abs(results["N"] - 0.981), 0.1)


def test_jumunjin(study):
    tests, theirs, results, folder = study("jumunjin-sand")
    xi = tests.xi_at_phase_change[theirs.index]
    at_most("xi", (xi / theirs.xi_at_phase_change - 1).abs().max(skipna=False), 0.5)
    means = xi.to_numpy().reshape(3, 3).mean(axis=1)
    told = json.loads((folder / "results.json").read_text())["conclusions"]
    is_lower = bool((xi < tests.xi_at_disturbed_state[theirs.index]).all())
    falls = bool((np.diff(means) < 0).all())
    assert [one["borne_out"] for one in told] == [True, True, True, falls, is_lower, True, False]
    assert told[0]["statement"] in (folder / "report.html").read_text(encoding="utf-8")
    at_most("cycles", (tests.cycles_to_ru_95 / theirs.cycles_to_ru_95 - 1).abs().max(), 0.35)
    assert (np.diff([results[f"csr_at_15_cycles_Dr{d}_100_kPa"] for d in (40, 50, 60)]) > 0).all()
    assert (tests.cycles_to_phase_change < tests.cycles_to_ru_95).all()


@pytest.mark.xfail(reason="The scatter between tests is as great as the paper's trend")
def test_jumunjin_xi_falls_with_density_and_lies_below_the_disturbed_state(study):
    tests, theirs, _, _ = study("jumunjin-sand")
    xi = tests.xi_at_phase_change[theirs.index]
    assert (np.diff(xi.to_numpy().reshape(3, 3).mean(axis=1)) < 0).all()
    assert (xi < tests.xi_at_disturbed_state[theirs.index]).all()


def test_pocheon(study):
    tests, theirs, _, folder = study("pocheon-granite-soil")
    # Kim, Chang and Sin's η1, m, C and P, from the classical steps alone.
    for water, (eta1, m, c, p) in {
        "dry": (70, 0.22, 0.0023, 0.82),
        "optimum": (80, 0.25, 0.0022, 0.83),
        "wet": (90, 0.22, 0.00175, 0.84),
    }.items():
        runs, soil = sorted(folder.glob(f"{water}-*")), folder / f"{water}.toml"
        found = triaxctl.fit("lade-double", runs, out=soil, classical=True)["parameters"]
        at_most(f"{water}: eta1", abs(found["eta1"] / eta1 - 1), 0.05)
        at_most(f"{water}: m", abs(found["m"] - m), 0.03)
        at_most(f"{water}: C", abs(found["C"] / c - 1), 0.15)
        at_most(f"{water}: P", abs(found["P"] - p), 0.03)
    at_most(
        "peak q",
        (tests.q_max_kpa[theirs.index] / theirs.q_max_kpa - 1).abs().max(skipna=False),
        0.03,
    )


def test_epk(study):
    tests, theirs, _, folder = study("epk-torsion")
    every = published_table("epk-torsion")
    at_most("b", (tests.b_at_failure - every.b_at_failure).abs().max(skipna=False), 0.05)
    at_most("phi, rms", rms(tests.phi_deg - theirs.phi_deg), 4)
    for name in "269":
        rows = triaxctl.open_run(folder / name)
        twisting = rows[rows.step_number == rows.step_number.max()]
        angles = directions(twisting).dropna(subset=["xi_deg"])
        at_most(f"{name}: xi from chi", abs(angles.xi_deg - angles.chi_deg).iloc[:10].max(), 10)
        at_most(f"{name}: xi from psi", abs(angles.xi_deg - angles.psi_deg).iloc[-1], 10)

"""Draws a soil at random, tests it on the noisy rig, fits its model, and compares.

    python tools/round_trip.py [MODEL...] [--seeds 5]

Cam clay is judged on its parameters. The others are judged on the peak q of a test that the fit
never saw, run through the rig on the true soil and again on the fitted soil's file.
"""

import argparse
import tempfile
import tomllib
from concurrent.futures import ProcessPoolExecutor
from importlib import resources
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import tomlkit

import triaxctl


def shears(protocol, *stresses, **more):
    return [(protocol, {"effective_stress": f"{stress} kPa", **more}) for stress in stresses]


def under_suction(*pairs):
    settings = ({"suction": f"{s} kPa", "net_mean_stress": f"{p} kPa"} for s, p in pairs)
    return [("unsaturated-k0", one) for one in settings]


QUICKLY = {"strain_rate": "0.05 %/min"}
ISOTROPIC = ("isotropic", {"effective_stress": "400 kPa", "unload_to": "50 kPa"})
# The soil that is varied, the ranges that are drawn from, and the tests. The last is left out.
PROGRAMMES = {
    "modified-cam-clay": (
        "soft-clay",
        {"M": (0.8, 1.5), "lambda": (0.08, 0.3), "kappa": (0.01, 0.05), "nu": (0.15, 0.35)},
        [ISOTROPIC, *shears("ciu", 100, 300, 200, **QUICKLY)],
    ),
    "lade-double": (
        "pocheon-optimum",
        {"Kur": (500, 1200), "n": (0.35, 0.7), "C": (5e-4, 2.5e-3), "P": (0.75, 0.9)}
        | {"eta1": (45, 100), "m": (0.1, 0.3), "S": (0.36, 0.48), "R": (-4.5, -2), "t": (-1, 1.5)}
        | {"alpha": (3, 4.5), "beta": (-0.4, -0.1), "p": (0.12, 0.25), "l": (1.05, 1.35)},
        [ISOTROPIC, *shears("cid", 100, 400, 200, strain_limit="20 %", **QUICKLY)],
    ),
    "lade-single": (
        "epk-clay",
        {"M": (50, 110), "lambda": (0.4, 0.55), "nu": (0.25, 0.4), "eta1": (20, 36)}
        | {"psi2": (-3.124, -3.08), "mu": (2.4, 3.2), "h": (0.8, 1.1), "alpha": (0.03, 0.12)}
        | {"C": (0.007, 0.015), "p": (1.15, 1.35)},
        [ISOTROPIC, *shears("ciu", 100, 400, 200, **QUICKLY)],
    ),
    "sanisand": (
        "toyoura-sand",
        {"G0": (90, 180), "M": (1.15, 1.4), "lambda_c": (0.012, 0.03), "e0": (0.88, 0.98)}
        | {"h0": (5, 10), "ch": (0.85, 1.0), "nb": (0.8, 1.6), "A0": (0.5, 0.9), "nd": (2, 4.5)},
        [
            *shears("cid", 50, 150, 400, **QUICKLY),
            *shears("ciu", 50, 150, 400, strain_limit="3 %"),
            *shears("cid", 250, **QUICKLY),
        ],
    ),
    "bishop-cam-clay": (
        "unsaturated-weathered-soil",
        {"M": (0.95, 1.3), "d": (15, 60), "flow": (0.35, 0.8), "lambda": (0.03, 0.07)}
        | {"kappa": (0.004, 0.01), "k0": (0.45, 0.6)},
        under_suction((20, 100), (80, 120), (50, 350), (50, 220)),
    ),
}
LIMITS_PCT = {"M": 2, "lambda": 3, "kappa": 10, "peak q": 3, "the sand's peak q": 5}


def drawn_soil(model, seed, path):
    base, ranges, _ = PROGRAMMES[model]
    soil = tomllib.loads((resources.files("triaxctl.config") / f"soils/{base}.toml").read_text())
    draw = np.random.default_rng(seed).uniform
    soil["parameters"] |= {name: draw(*ends) for name, ends in ranges.items()}
    if "d" in ranges:
        soil["parameters"]["d"] = f"{soil['parameters']['d']} kPa"
    if "k0" in ranges and seed % 2 == 0:  # so that `flow` acts in its place
        soil["parameters"]["k0"] = 0.0
    path.write_text(tomlkit.dumps(soil), encoding="utf-8")
    return soil["parameters"]


def _test(test, soil, folder, seed):
    outcome = triaxctl.run(test[0], out=folder, soil=soil, settings=test[1], seed=seed)
    if outcome.status != "completed":
        raise RuntimeError(f"{test} on {soil}: {outcome.reason}")
    return outcome.results


def run_programme(model, seed, folder, jobs=None):
    """The true parameters, and the runs' folders."""
    truth, tests = drawn_soil(model, seed, soil := folder / "true.toml"), PROGRAMMES[model][2]
    runs = [folder / f"test-{number}" for number in range(1, len(tests) + 1)]
    with ProcessPoolExecutor(jobs, get_context("spawn")) as pool:
        list(pool.map(_test, tests, [soil] * len(tests), runs, range(seed, seed + len(tests))))
    return truth, runs


def round_trip(model, seed, folder, jobs=None):
    """Errors in per cent, by the names of their limits."""
    truth, (*seen, unseen) = run_programme(model, seed, folder, jobs)
    fit = triaxctl.fit(model, seen, out=(soil := folder / "fitted.toml"), leave_out=[unseen])
    if not fit["converged"]:
        raise RuntimeError(fit["reason"])
    if model == "modified-cam-clay":
        return {n: 100 * (fit["parameters"][n] / truth[n] - 1) for n in ("M", "lambda", "kappa")}
    again = _test(PROGRAMMES[model][2][-1], soil, folder / "again", seed + 100)
    error = again["q_max_kpa"] / triaxctl.reduce(unseen).results["q_max_kpa"] - 1
    return {"the sand's peak q" if model == "sanisand" else "peak q": 100 * error}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=PROGRAMMES)
    parser.add_argument("--seeds", type=int, default=5)
    asked, misses = parser.parse_args(), 0
    for model in asked.models:
        for seed in range(asked.seeds):
            with tempfile.TemporaryDirectory() as folder:
                errors = round_trip(model, seed, Path(folder))
            misses += any(abs(error) > LIMITS_PCT[name] for name, error in errors.items())
            told = ", ".join(f"{name} {error:+.2f} %" for name, error in errors.items())
            print(f"{model}, seed {seed}: {told}", flush=True)
    raise SystemExit(f"{misses} missed their limits." if misses else 0)


if __name__ == "__main__":
    main()

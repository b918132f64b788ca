"""The fault campaign. Anyone can run it, and a seed always gives the same runs.

python tools/campaign.py faults 300     every kind of fault, at random moments of four kinds of test
python tools/campaign.py worn-faults 100    the same, with the load cell outside a worn seal
python tools/campaign.py pairs 100      two faults in one test
python tools/campaign.py leaks 200      from the smallest that is promised to a torn membrane
python tools/campaign.py seeps 60       leaks under that: named in the end, or of no effect
python tools/campaign.py healthy 100    varied soils, rigs and seeds: none may be stopped
python tools/campaign.py kills 100      SIGKILL at a random moment, and then resume

Only where a kill lands depends on the computer's speed.
"""

import argparse
import os
import random
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from triaxctl.quantities.types import Array
from triaxctl.reduction.results import Results, reduce_run
from triaxctl.reduction.run import Run, load_run
from triaxctl.runtime.new_record import begin_record
from triaxctl.runtime.run_setup import Setup, prepare
from triaxctl.runtime.run_test_session import run_test
from triaxctl.simulator.faults import BREAKDOWNS

from lab import finished, options, started, wait_for

# Each kind of test: its protocol, settings that keep it short, and the results that are judged.
TESTS: dict[str, tuple[str, dict[str, object], list[str]]] = {
    "k0": ("ck0u", {"vertical_stress": "150 kPa"}, ["k0", "su_kpa", "phi_deg"]),
    "cyclic": ("cyclic", {"csr": 0.22}, ["cycles_to_5pct_da", "cycles_to_ru_95"]),
    "suction": (
        "unsaturated-k0",
        {"net_mean_stress": "80 kPa", "strain_limit": "8 %"},
        ["k0", "q_max_kpa"],
    ),
    "torsion": ("torsion", {"vertical_stress": "150 kPa"}, ["tau_max_kpa", "phi_deg"]),
}
# Leaks are tried on more soils and tests. K0 comes first, since its ram follows a leak.
_SHORT_K0 = {"vertical_stress": "100 kPa", "strain_limit": "5 %"}
_SHORT_SHEAR = {"strain_rate": "0.1 %/min"}
LEAK_TESTS = {
    "k0, soft": ("ck0u", _SHORT_K0, ["k0", "su_kpa"]),
    "k0, stiff": ("ck0u", _SHORT_K0 | {"ocr": 1.5}, ["k0", "su_kpa"]),
    "k0, slow": ("ck0u", _SHORT_K0, ["k0", "su_kpa"]),
    "k0, sand": ("ck0u", _SHORT_K0 | {"drainage": "one end"}, ["k0", "su_kpa"]),
    "ciu": ("ciu", _SHORT_SHEAR, ["su_kpa", "phi_deg"]),
    "cid": ("cid", _SHORT_SHEAR, ["q_max_kpa", "phi_deg"]),
    "uu": ("uu", {}, ["su_kpa"]),
}
WORN = ", worn"  # after a kind's name
ALL_TESTS = TESTS | LEAK_TESTS
_WORN_BASES = {"cyclic": "sim-cyclic", "suction": "sim-unsaturated", "torsion": "sim-torsion"}
_WORN_RIG = """
frame.load_cell = "external"
sensors.load.noise = "0.8 N"
sensors.displacement.noise = "1.5 um"
[simulation]
ram_friction = "15 N"
friction_per_pressure = "15 N/MPa"
breakaway = 1.3
spikes = "0.01 %"
"""
SMALLEST_LEAK, LARGEST_LEAK, SMALLEST_SEEP = 0.1, 100.0, 0.003  # mm³/s for each kPa
_FIRST_HOURS_S = 3 * 3600.0
_MOST_CHASED_STRAIN = 0.005
_MOST_REVERSED_KPA = 50.0
_TICK_S = 40e-6  # about, on the wall
_RIGHT_SHARE = 0.02


@dataclass(frozen=True)
class Verdict:
    what: str
    outcome: str  # counted
    failure: str = ""
    figures: tuple[tuple[str, float], ...] = ()  # the worst of each is printed


def clay(folder: Path, dice: random.Random | None = None) -> Path:
    """A quick-draining Cam Clay; or, with dice, one from stiff to soft."""
    if dice is None:
        return cam_clay(folder)
    lam, share, m = 0.03 * 11 ** dice.random(), dice.uniform(0.12, 0.25), dice.uniform(0.85, 1.4)
    cv, pc, saturation = 5 * 30 ** dice.random(), dice.uniform(20, 90), dice.uniform(0.94, 1)
    return cam_clay(folder, lam, share, m, cv, pc, saturation)


def cam_clay(
    folder: Path,
    lam: float = 0.15,
    share: float = 0.2,  # kappa over lambda
    m: float = 1.2,
    cv: float = 40.0,
    pc: float = 40.0,
    saturation: float = 0.98,
) -> Path:
    path = folder / "clay.toml"
    path.write_text(
        f'model = "modified-cam-clay"\n[parameters]\nM = {m}\nlambda = {lam}\nnu = 0.3\n'
        f"kappa = {lam * share}\n[state]\nvoid_ratio = {0.5 + 5 * lam}\nsaturation = {saturation}\n"
        f'preconsolidation = "{pc} kPa"\n[flow]\ncv = "{cv} m2/year"\n'
    )
    return path


def rig_for(kind: str, folder: Path) -> Path | None:
    if not kind.endswith(WORN):
        return None
    base, path = _WORN_BASES.get(kind.removesuffix(WORN), "sim-triaxial"), folder / "worn.toml"
    path.write_text(f'based_on = "{base}"{_WORN_RIG}')
    return path


def soil_for(kind: str, folder: Path) -> Path | str | None:
    kind = kind.removesuffix(WORN)
    clays = {
        "k0, soft": {"lam": 0.28, "share": 0.15, "m": 1.0, "cv": 60.0, "pc": 25.0},
        "k0, stiff": {"lam": 0.05, "m": 1.3, "cv": 100.0, "pc": 80.0},
        "k0, slow": {"cv": 3.0},
        "cid": {"cv": 150.0},
    }
    if kind == "k0, sand":
        return "jumunjin-sand-50"
    return None if kind in ("cyclic", "suction") else cam_clay(folder, **clays.get(kind, {}))


def conducted(setup: Setup) -> tuple[Run, Results]:
    begin_record(setup)
    run_test(setup, steerable=False)
    run = load_run(setup.folder)
    return run, reduce_run(run).results


@cache
def unbroken_run(kind: str, seed: int) -> tuple[Run, Results]:
    protocol, settings, _ = ALL_TESTS[kind.removesuffix(WORN)]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        rig, soil = rig_for(kind, folder), soil_for(kind, folder)
        return conducted(prepare(protocol, rig, soil, settings, folder / "run", seed))


def unbroken(kind: str, seed: int = 0) -> Results:
    return unbroken_run(kind, seed)[1]


def harm(setup: Setup, run: Run) -> str:
    """Judged on the truth."""
    rig, table = setup.rig.description, run.table
    if table.empty:
        return ""
    ends = table["true_displacement_mm"].agg(["min", "max"])
    past = {
        "load": table["true_load_n"].abs().max() > rig.frame.max_load,
        "cell": table["true_cell_pressure_kpa"].max() > rig.cell.max_pressure,
        "water": table["true_pore_pressure_kpa"].max() > rig.back.max_pressure,
        "travel": ends["min"] <= -rig.frame.travel_up or ends["max"] >= rig.frame.travel_down,
        "ceramic": reversed_kpa(run) > _MOST_REVERSED_KPA,
        "rest": abs(table["true_displacement_mm"].iloc[-3:].diff().sum()) > 1e-3,
    }
    return ", ".join(name for name, is_past in past.items() if is_past)


def reversed_kpa(run: Run) -> float:
    if "true_air_pressure_kpa" not in run.table:
        return 0.0
    water = run.table[["true_back_pressure_kpa", "true_pore_pressure_kpa"]].max(axis=1)
    return float((water - run.table["true_air_pressure_kpa"]).max())


def cell_under_back_kpa(run: Run) -> float:
    """How far the cell's set point was ever taken below the back pressure's, in a drained step."""
    samples = run.record.samples
    drained = [e["step"] for e in run.record.events_of("step") if e["footing"]["drained"]]
    under = samples["back_set_point_kpa"] - samples["cell_set_point_kpa"]
    return float(under[np.isin(samples["step"], drained)].max(initial=0.0))


def chased_strain(run: Run, kind: str, stage: str, delay_s: float) -> float:
    """How far the specimen was strained beyond where the unbroken test had been by then.

    Only to the end of the stage in which the fault began. Swelling all round is the leak's doing,
    and not the controller's, so the lesser of the axial and the deviatoric strain counts.
    """

    def since_the_fault(table: pd.DataFrame, column: str) -> tuple[Array, Array]:
        rows = table[table["stage"] == stage].dropna(subset=column)
        times = rows["time_s"].to_numpy() - rows["time_s"].iloc[0] - delay_s
        strains = rows[column].to_numpy()
        later = times > 0
        return np.r_[0, times[later]], np.r_[0, strains[later] - np.interp(0, times, strains)]

    if not (run.table.size and (run.table["stage"] == stage).any()):
        return 0.0
    beyond = []
    for column in ("true_axial_strain", "true_deviatoric_strain"):
        times, strains = since_the_fault(run.table, column)
        usual_times, usual = since_the_fault(unbroken_run(kind, 0)[0].table, column)
        highest = np.interp(times, usual_times, np.maximum.accumulate(usual))
        lowest = np.interp(times, usual_times, np.minimum.accumulate(usual))
        beyond.append(float(np.maximum(strains - highest, lowest - strains).max()))
    return min(beyond)


def error_in(
    results: dict[str, float], kind: str, keys: list[str] | None = None, seed: int = 0
) -> float:
    # On a worn rig, two sound tests differ by more than a fault is allowed to make them.
    expected = unbroken(kind, seed if kind.endswith(WORN) else 0).results
    return max(
        abs(results.get(key, float("inf")) - expected[key]) / (abs(expected[key]) or 1.0)
        for key in keys or ALL_TESTS[kind.removesuffix(WORN)][2]
    )


class Planned(NamedTuple):
    cause: str
    stage: str
    delay_s: float
    size: float | None = None

    def __str__(self) -> str:
        size = f"={self.size:.3g}mm3/s/kPa" if self.size else ""
        return f"{self.cause}{size}@{self.stage}+{self.delay_s:.1f}s"


def at_random(cause: str, kind: str, dice: random.Random) -> Planned:
    """In any stage, the last most of all, and more often early than late."""
    stages = [stage for stage in unbroken(kind).stages if stage["duration_s"] > 20]
    stage = dice.choice([*stages, stages[-1]])
    return Planned(cause, stage["name"], dice.random() ** 2 * stage["duration_s"])


def judged(
    kind: str, planned: list[Planned], seed: int, folder: Path, may_chase: bool = False
) -> Verdict:
    """A fault must be named, or else have left the results right. The first is the earliest."""
    protocol, settings, keys = ALL_TESTS[kind.removesuffix(WORN)]
    typed, first = [str(fault) for fault in planned], planned[0]
    soil = soil_for(kind, folder)
    setup = prepare(
        protocol, rig_for(kind, folder), soil, settings, folder / "run", seed, faults=typed
    )
    run, results = conducted(setup)
    given = keys if results.status == "completed" else [k for k in keys if k in results.results]
    error = error_in(results.results, kind, given, seed) if given else 0.0
    chased, under_kpa = chased_strain(run, kind, *first[1:3]), cell_under_back_kpa(run)
    # Sand that has lost its stress fails under the load that was asked for, and nothing is chased.
    is_cycled = first.stage == "cyclic"
    failures = [harm(setup, run)]
    named = results.cause
    if named == "soil-model" and len(planned) > 1:
        # Behind a lost link, a second fault can fail the specimen, which ends a simulation.
        alarms = [alarm["cause"] for alarm in run.record.events_of("alarm")]
        named = "link-lost" if alarms[-1:] == ["link-lost"] else named
    if results.status != "completed" and named not in [fault.cause for fault in planned]:
        failures.append(f"{results.cause}: {results.reason}")
    if error > _RIGHT_SHARE:
        failures.append(f"it is {results.status}, with a result {error:.1%} out")
    if chased > _MOST_CHASED_STRAIN and not (may_chase or is_cycled):
        failures.append(f"control added {chased:.2%} of strain")
    if under_kpa > 0:
        failures.append(f"the cell was taken {under_kpa:.1f} kPa below the back pressure")
    figures = (
        ("kPa across the ceramic in reverse", reversed_kpa(run)),
        (f"% of strain added{', in cycles' if is_cycled else ''}", 100 * chased),
        ("kPa of the cell's set point under the back pressure's", under_kpa),
    )
    outcome = f"{first.cause if len(planned) == 1 else 'two faults'}: {results.status}"
    what = f"{kind} {' '.join(typed)} seed {seed}"
    return Verdict(what, outcome, "; ".join(filter(None, failures)), figures)


def fault(number: int, dice: random.Random, folder: Path) -> Verdict:
    cause, kind = list(BREAKDOWNS)[number % len(BREAKDOWNS)], list(TESTS)[number % len(TESTS)]
    return judged(kind, [at_random(cause, kind, dice)], dice.randrange(1000), folder)


def worn_fault(number: int, dice: random.Random, folder: Path) -> Verdict:
    kinds = [kind + WORN for kind in (*TESTS, "ciu")]
    cause, kind = list(BREAKDOWNS)[number % len(BREAKDOWNS)], kinds[number % len(kinds)]
    return judged(kind, [at_random(cause, kind, dice)], dice.randrange(1000), folder)


def pair(number: int, dice: random.Random, folder: Path) -> Verdict:
    """The second fault comes with the first, or before that has been found."""
    kind, causes = list(TESTS)[number % len(TESTS)], dice.sample(list(BREAKDOWNS), 2)
    first = at_random(causes[0], kind, dice)
    second = first._replace(cause=causes[1], delay_s=first.delay_s + dice.choice([0, 5, 30, 120]))
    size = _log_uniform(dice, SMALLEST_LEAK, LARGEST_LEAK)
    planned = [f._replace(size=size) if f.cause == "membrane-leak" else f for f in (first, second)]
    return judged(kind, planned, dice.randrange(1000), folder)


def leak(number: int, dice: random.Random, folder: Path) -> Verdict:
    size = _log_uniform(dice, SMALLEST_LEAK, LARGEST_LEAK)
    kind, planned = _somewhere(number, dice)
    return judged(kind, [planned._replace(size=size)], dice.randrange(1000), folder)


def seep(number: int, dice: random.Random, folder: Path) -> Verdict:
    size = _log_uniform(dice, SMALLEST_SEEP, SMALLEST_LEAK)
    kind, planned = _somewhere(number, dice)
    return judged(kind, [planned._replace(size=size)], dice.randrange(1000), folder, may_chase=True)


def _somewhere(number: int, dice: random.Random) -> tuple[str, Planned]:
    """Every other leak begins in the first hours of a K0 ramp."""
    if number % 2:
        kind = list(ALL_TESTS)[number // 2 % len(ALL_TESTS)]
        return kind, at_random("membrane-leak", kind, dice)
    in_k0 = [kind for kind in ALL_TESTS if kind.startswith("k0") or kind == "suction"]
    kind = in_k0[number // 2 % len(in_k0)]
    return kind, Planned("membrane-leak", "consolidate", dice.random() * _FIRST_HOURS_S)


def _log_uniform(dice: random.Random, least: float, most: float) -> float:
    return float(least * (most / least) ** dice.random())


def healthy(number: int, dice: random.Random, folder: Path) -> Verdict:
    sands = ["toyoura-sand", "jumunjin-sand-40", "jumunjin-sand-50", "jumunjin-sand-60"]
    stress, some_clay, sand = (
        f"{dice.uniform(60, 400):.0f} kPa",
        clay(folder, dice),
        dice.choice(sands),
    )
    any_soil = dice.choice([some_clay, some_clay, sand])
    rig = dice.choice([None, None, "sim-basic", "sim-local-gauges", "example-gds"])
    rig = None if any_soil == sand else rig  # dense sand would pass a small frame's limit
    shear = {"strain_limit": "15 %" if rig else dice.choice(["15 %", "-10 %"])}
    drainage = {
        "drainage": dice.choice(["side drains", "one end"]) if any_soil != sand else "one end"
    }
    wide = {"specimen.diameter": "50 mm"}
    choices: list[tuple[str, str | None, Any, dict[str, object]]] = [
        ("ciu", rig, any_soil, {"effective_stress": stress} | shear | drainage),
        (
            "ck0u",
            None,
            some_clay,
            {"vertical_stress": stress, "ocr": dice.choice([1, 2])} | drainage,
        ),
        (
            "cyclic",
            None,
            sand,
            {
                "csr": round(dice.uniform(0.15, 0.35), 2),
                "frequency": dice.choice(["0.1 Hz", "1 Hz"]),
                "max_cycles": 40,
            },
        ),
        (
            "unsaturated-k0",
            None,
            None,
            {
                "suction": f"{dice.uniform(5, 150):.0f} kPa",
                "net_mean_stress": "100 kPa",
                "drained": dice.random() < 0.5,
            },
        ),
        ("torsion", None, dice.choice([some_clay, "epk-clay", sand]), {"vertical_stress": stress}),
        ("cid", rig, any_soil, {"effective_stress": stress} | shear),
        ("uu", rig, some_clay, wide),
        (
            dice.choice(["isotropic", "cau", "stress-path", "multistage", "creep", "permeability"]),
            None,
            some_clay,
            {},
        ),
    ]
    protocol, rig, soil, settings = choices[number % len(choices)]
    seed = dice.randrange(1000)
    _, results = conducted(prepare(protocol, rig, soil, settings, folder / "run", seed))
    alarms = [warning for warning in results.warnings if warning.startswith("At ")]
    failure = "" if results.status == "completed" else f"{results.cause}: {results.reason}"
    name = some_clay.read_text().replace("\n", " ") if soil == some_clay else soil
    what = f"{protocol} on {rig}, {name}, {settings}, seed {seed}"
    return Verdict(what, f"{results.status}{': ' + alarms[0][-28:] if alarms else ''}", failure)


def kill(number: int, dice: random.Random, folder: Path) -> Verdict:
    kind = list(TESTS)[number % len(TESTS)]
    protocol, settings, _ = TESTS[kind]
    soil, out, expected = soil_for(kind, folder), folder / "run", unbroken(kind)
    words = [protocol, *options(settings), *(["--soil", soil] if soil else []), "--out", out]
    with started("run", *words) as process:
        wait_for((out / "checkpoint.bin").exists)
        time.sleep(dice.random() * (expected.ticks or 0) * _TICK_S)
        was_running = (out / "control.json").exists()
        process.kill()
        age_s = time.time() - (out / "checkpoint.bin").stat().st_mtime if was_running else 0.0
    killed = reduce_run(load_run(out)).results
    status, resumed, errors = finished("resume", out, "--yes")
    if status:
        return Verdict(kind, "not resumed", resumed.get("reason") or errors)
    error = error_in(resumed["results"], kind, list(expected.results))
    failure = f"a result is {error:.1%} out" if error > 0.01 else ""
    failure = failure or (f"{age_s:.2f} s were lost" if age_s > 1 else "")
    where = killed.stages[-1]["name"] if killed.stages and was_running else "no stage"
    figures = ("error of any result", error), ("seconds of wall time lost", age_s)
    return Verdict(f"{kind} at {killed.duration_s:.0f} s", f"{kind}: in {where}", failure, figures)


PARTS: dict[str, Callable[[int, random.Random, Path], Verdict]] = {
    "faults": fault,
    "worn-faults": worn_fault,
    "pairs": pair,
    "leaks": leak,
    "seeps": seep,
    "healthy": healthy,
    "kills": kill,
}


def one(part: str, number: int, seed: int = 0) -> Verdict:
    with tempfile.TemporaryDirectory() as folder:
        return PARTS[part](number, random.Random(f"{part} {seed} {number}"), Path(folder))


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("part", choices=PARTS)
    parser.add_argument("count", type=int)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    given = parser.parse_args()
    outcomes, worst, failures = Counter[str](), dict[str, float](), 0
    with ProcessPoolExecutor(given.jobs) as pool:
        runs = [pool.submit(one, given.part, number, given.seed) for number in range(given.count)]
        for number, verdict in enumerate(run.result() for run in runs):
            outcomes[verdict.outcome] += 1
            worst |= {name: max(value, worst.get(name, 0.0)) for name, value in verdict.figures}
            if verdict.failure:
                failures += 1
                print(f"FAILED {number}: {verdict.what}: {verdict.failure}", flush=True)
    for name, value in (*sorted(outcomes.items()), *worst.items()):
        print(f"{value:8.3g}  {name}")
    print(f"{failures} of {given.count} failed")
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())

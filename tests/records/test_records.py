"""The run folder: what is sound is read, what is lost is said, and nothing is overwritten."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import triaxctl
from triaxctl.records import sample_blocks
from triaxctl.records.reader import read_record

from support.quick_tests import QUICK

ROWS = np.arange(600.0).reshape(200, 3)
CONTENT = sample_blocks.encode(ROWS.tolist())


@pytest.fixture
def folder(simulate, tmp_path):
    return Path(shutil.copytree(simulate("ciu").outcome.folder, tmp_path / "copy"))


@given(st.integers(0, len(CONTENT)))
def test_a_cut_costs_only_the_tail(size):
    table, _, lost = sample_blocks.decode(CONTENT[:size], 3)
    assert np.array_equal(table, ROWS[: len(table)])
    assert lost < 16 + 24 * sample_blocks.MOST_ROWS


@given(st.integers(0, len(CONTENT) - 1), st.integers(1, 255))
def test_damage_costs_only_its_block(at, flip):
    damaged = bytearray(CONTENT)
    damaged[at] ^= flip
    table, _, lost = sample_blocks.decode(bytes(damaged), 3)
    assert lost > 0
    assert len(table) >= len(ROWS) - sample_blocks.MOST_ROWS
    assert {tuple(row) for row in table} < {tuple(row) for row in ROWS}


@pytest.mark.parametrize("share", [0, 0.01, 0.3, 0.6, 0.9, 0.995])
def test_cut_samples_cost_only_their_tail(cli, folder, share):
    whole, expected = triaxctl.open_run(folder), triaxctl.reduce(folder).results
    content = (folder / "samples.bin").read_bytes()
    (folder / "samples.bin").write_bytes(content[: int(share * len(content))])
    (folder / "checkpoint.bin").unlink()
    torn, reduced = triaxctl.open_run(folder), triaxctl.reduce(folder)
    assert len(torn) > share * len(whole) - 300
    if len(torn):
        kept = whole.q_kpa.to_numpy()[: len(torn)]
        assert torn.q_kpa.to_numpy() == pytest.approx(kept, nan_ok=True)
    assert reduced.warnings
    assert reduced.results.get("su_kpa", expected["su_kpa"]) == pytest.approx(
        expected["su_kpa"], 0.01
    )
    assert cli("report", folder).exit_code == 0


@pytest.mark.parametrize("name", ["run.json", "events.jsonl", "samples.bin", "checkpoint.bin"])
@settings(max_examples=12, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(share=st.floats(0, 0.999), harm=st.sampled_from(["cut", "zeros", "digit"]))
def test_any_one_harm_is_reported_and_costs_no_more(folder, name, share, harm):
    whole, content = read_record(folder), (folder / name).read_bytes()
    at = int(share * len(content))
    at = content.find(b"1", at) % (len(content) - 1) if harm == "digit" else at
    patch = {"cut": b"", "zeros": bytes(4096), "digit": b"7"}[harm]
    (folder / name).write_bytes(
        content[:at] + patch + (content[at + len(patch) :] if patch else b"")
    )
    try:
        harmed = read_record(folder)
    finally:
        (folder / name).write_bytes(content)
    assert (harmed.header, harmed.events) == (whole.header, whole.events)
    lost = len(whole.samples["time_s"]) - len(harmed.samples["time_s"])
    assert harmed.losses or name == "checkpoint.bin" or (harm, lost) == ("cut", 0)
    assert np.isin(harmed.samples["time_s"], whole.samples["time_s"]).all()
    if name != "samples.bin" or harm != "cut":
        assert lost <= 2 * sample_blocks.MOST_ROWS * (name == "samples.bin")


@pytest.mark.long
def test_corrections_are_applied_from_the_raw_counts_and_keep_the_original(cli, folder):
    first, table = triaxctl.reduce(folder).results, triaxctl.open_run(folder)
    for _ in range(2):
        words = ["--set", "load.gain=1.1", "--set", "pore_pressure.offset=2 kPa"]
        assert "Corrected after the test" in cli("amend", folder, *words).stdout
    amended = triaxctl.open_run(folder)
    assert amended.load_n.iloc[-1] == pytest.approx(1.1 * table.load_n.iloc[-1])
    assert (amended.pore_pressure_kpa - table.pore_pressure_kpa).to_numpy() == pytest.approx(2)

    assert (
        cli("amend", folder, "--rig", folder / "rig.toml", "--set", "diameter=52 mm").exit_code == 0
    )
    last = triaxctl.open_run(folder).iloc[-1]
    area = (table.volume_mm3.iloc[-1] + np.pi * (26**2 - 25**2) * 100) / last.height_mm
    carried = last.q_kpa + last.membrane_kpa + last.side_drain_kpa
    assert carried == pytest.approx(1000 * table.load_n.iloc[-1] / area, rel=1e-3)
    assert json.loads(cli("reduce", folder, "--original", "--json").stdout)["results"] == first
    assert json.loads((folder / "results-original.json").read_text())["results"] == first


def test_results_need_no_truth(folder):
    expected, record = triaxctl.reduce(folder).results, read_record(folder)
    kept = [name for name in record.samples if not name.startswith("true_")]
    (folder / "run.json").write_text(
        json.dumps(record.header | {"columns": kept, "simulation": None})
    )
    (folder / "samples.bin").write_bytes(
        sample_blocks.encode(np.array([record.samples[n] for n in kept]).T)
    )
    (folder / "checkpoint.bin").unlink()
    reduced = triaxctl.reduce(folder)
    assert reduced.results == expected
    assert not reduced.simulated


def test_a_later_format_is_refused(folder):
    (folder / "run.json").write_text('{"format_version": 99}')
    (folder / "samples.bin").write_text("in some later form")
    with pytest.raises(triaxctl.InputError, match="Upgrade"):
        triaxctl.open_run(folder)


def test_amending_only_appends(cli, folder):
    before = {
        name: (folder / name).read_bytes() for name in ("run.json", "samples.bin", "events.jsonl")
    }
    assert cli("amend", folder, "--set", "dry_mass=280 g").exit_code == 0
    assert all((folder / name).read_bytes().startswith(old) for name, old in before.items())
    expected = np.pi * 2.5**2 * 10 * 2.7 / 280 - 1
    assert triaxctl.reduce(folder).results["initial_void_ratio"] == pytest.approx(expected)


def test_the_masses_after_the_test_give_its_final_water_content(cli, folder):
    swapped = cli("amend", folder, "--set", "final_mass=280 g", "--set", "dry_mass=350 g")
    assert "more than the specimen's final mass" in swapped.output
    assert 'mean "final_water_content"' in cli("amend", folder, "--set", "final_moisture=9%").output
    cli("amend", folder, "--set", "final_mass=350 g", "--set", "dry_mass=280 g")
    assert re.search(
        r"Water content, at the end\D+25\.0 %", (folder / "report.html").read_text("utf-8")
    )


@pytest.mark.parametrize(
    "setting", ["dry_mass=2 kg", "dry_mass=280", "height=9 m", "lode.gain=2", "load.gain=0"]
)
def test_a_bad_amendment_changes_nothing(cli, folder, setting):
    before = (folder / "events.jsonl").read_bytes()
    assert cli("amend", folder, "--set", setting).exit_code == 2
    assert (folder / "events.jsonl").read_bytes() == before


def test_an_output_never_replaces_the_record(cli, folder):
    before = (folder / "samples.bin").read_bytes()
    assert cli("export", folder, "--format", "csv", "--out", folder / "samples.bin").exit_code == 2
    assert cli("report", folder, "--out", folder / "samples.bin").exit_code == 2
    assert (folder / "samples.bin").read_bytes() == before


@pytest.mark.long
@pytest.mark.parametrize(
    ("protocol", "settings", "role"),
    [
        ("unsaturated-k0", {"net_mean_stress": "30 kPa", "strain_limit": "1 %"}, "air"),
        ("torsion", {"vertical_stress": "60 kPa", "strain_limit": "2 %"}, "inner"),
        ("permeability", {}, "base"),
    ],
)
def test_every_command_is_recorded(simulate, protocol, settings, role):
    """Each is what the simulated rig then truly did."""
    soil = None if role == "air" else QUICK
    samples = read_record(simulate(protocol, soil, **settings).outcome.folder).samples
    felt = "pore" if role == "base" else role  # the base pump's line is the pore transducer's
    wanted, true = samples[f"{role}_set_point_kpa"], samples[f"true_{felt}_pressure_kpa"]
    assert wanted.max() > 20
    assert wanted[-1] == pytest.approx(true[-1], abs=1.5)
    assert set(samples["drainage_valve_open"]) == {0, 1}
    if role == "inner":
        twisted = np.trapezoid(samples["twist_speed_rad_per_s"], samples["time_s"])
        assert twisted == pytest.approx(np.ptp(samples["true_twist"]), rel=0.1)

"""Joining the controller to a rig and a record, and running the test."""

import asyncio
import json
import signal
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import asdict
from importlib import metadata
from pathlib import Path
from typing import Any

from triaxctl._setup import Setup
from triaxctl.controller import core, measuring, shell
from triaxctl.controller.core import Controller
from triaxctl.controller.soft_channels import all_channels
from triaxctl.inputs.outputs import replacing
from triaxctl.quantities.gauge import DERIVED
from triaxctl.records.layout import REPORT, RESULTS, TRUTH_PREFIX, Status
from triaxctl.records.writer import RunWriter
from triaxctl.reduction.results import Results, reduce_run
from triaxctl.reduction.run import load_run
from triaxctl.simulator.rig import SimulatedRig, SoilGaveUp
from triaxctl.simulator.specimen import Mounting


class Attendant:
    """Whoever minds the test. This one does at once all that is asked, and shows nothing."""

    def ask(self, request: str, controller: Controller) -> None:
        controller.answer()

    async def watch(self, controller: Controller) -> None:
        """Runs beside the control loop, and is cancelled when that ends."""


def conduct(setup: Setup, attendant: Attendant | None = None) -> None:
    """Run the test into its folder. How it ended is in the record."""
    specimen, attendant = setup.protocol.specimen, attendant or Attendant()
    ceramic = setup.rig.description.ceramic
    mounting = Mounting(
        specimen.height,
        specimen.solid_diameter,
        specimen.seating_stress,
        specimen.drainage,
        specimen.axial_membrane_n_per_mm,
        specimen.side_drain_n_per_mm,
        specimen.inner_diameter,
        specimen.membrane_n_per_mm,
        ceramic.conductance if ceramic else 0.0,
    )
    rig = SimulatedRig(setup.rig, setup.soil, mounting, setup.seed, setup.speed)
    writer = RunWriter(
        setup.folder, _header(setup, rig.truth_names()), setup.protocol.document.text, rig.truth
    )
    controllers: list[Controller] = []

    async def test() -> None:
        devices = rig.devices()
        commands = await shell.present_commands(devices)
        controllers.append(Controller(setup.protocol, setup.rig.description, commands, writer))
        watching = asyncio.create_task(attendant.watch(controllers[0]))
        with suppress(SoilGaveUp):  # the shell has recorded it
            await shell.drive(controllers[0], devices, attendant.ask)
        watching.cancel()

    try:
        # On a thread of its own it also runs where a loop already does, as in a notebook.
        with ThreadPoolExecutor(1) as pool, _signals_stop(controllers):
            running = pool.submit(asyncio.run, test())
            while not running.done():  # a wait with no time limit would hide Ctrl-C on Windows
                with suppress(TimeoutError):
                    running.exception(timeout=0.25)
            running.result()
    finally:
        writer.close()


def write_up(folder: Path) -> Results:
    """Reduce a run, and leave its results and report beside its record."""
    from triaxctl.reduction.report.page import write_report  # matplotlib is slow to load

    reduced = reduce_run(load_run(folder))
    with replacing(folder / RESULTS, ".json") as draft:
        draft.write_text(json.dumps(reduced.results.as_dict(), indent=1), encoding="utf-8")
    write_report([reduced], folder / REPORT)
    return reduced.results


@contextmanager
def _signals_stop(controllers: list[Controller]) -> Iterator[None]:
    """Let Ctrl-C and a termination signal end the test between two ticks, safely."""

    def stop(*_: object) -> None:
        for controller in controllers:
            controller.request_stop(Status.INTERRUPTED, "operator", "The operator ended it.")

    in_main_thread = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if in_main_thread else ()
    theirs = {number: signal.signal(number, stop) for number in numbers}
    try:
        yield
    finally:
        stop()  # should the waiting thread fail, the test must not go on without it
        for number, handler in theirs.items():
            signal.signal(number, handler)


def _header(setup: Setup, truth: list[str]) -> dict[str, Any]:
    specimen, rig = setup.protocol.specimen, setup.rig.description
    return {
        "software": f"triaxctl {metadata.version('triaxctl')}",
        "specimen": specimen.model_dump(),
        "protocol": setup.protocol.resolved(),
        "rig": setup.rig.resolved(),
        "simulation": {"soil": setup.soil.resolved(), "seed": setup.seed},
        "channels": [asdict(channel) for channel in all_channels(rig)],
        "corrections": asdict(measuring.corrections_for(specimen, rig)),
        "derived": DERIVED,
        "columns": [*core.columns(rig), *(TRUTH_PREFIX + name for name in truth)],
    }

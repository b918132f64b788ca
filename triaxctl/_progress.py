"""Showing a test's progress in the terminal, and putting its requests to the operator."""

import asyncio
import sys
import threading

from rich.console import Console
from rich.live import Live
from rich.spinner import Spinner
from rich.text import Text

from triaxctl._wiring import Attendant
from triaxctl.controller.core import Controller
from triaxctl.inputs.errors import printable
from triaxctl.quantities.durations import spoken


class Terminal(Attendant):
    """A line for each stage as it starts and, on a terminal, a live one beneath."""

    def __init__(self, console: Console, asks: bool, paced: bool) -> None:
        self._console, self._paced = console, paced
        self._asks = asks and sys.stdin is not None and sys.stdin.isatty()
        self._announced = 0

    def ask(self, request: str, controller: Controller) -> None:
        self._announce(controller)
        if not self._asks:
            self._console.print(f"    {printable(request)} (taken as done)")
            controller.answer()
            return

        def wait_for_enter() -> None:
            sys.stdin.readline()
            controller.answer()

        self._console.print(f"    {printable(request)} Press Enter when done.", style="bold")
        waiting = threading.Thread(target=wait_for_enter, daemon=True)
        waiting.start()
        # An unpaced clock would race on to the time-out while the operator reads, so it waits too.
        while not self._paced and waiting.is_alive() and not controller.is_stopping:
            waiting.join(0.1)

    async def watch(self, controller: Controller) -> None:
        spinner = Spinner("line")
        with Live(spinner, console=self._console, auto_refresh=False, transient=True) as live:
            try:
                while True:
                    self._announce(controller)
                    if self._console.is_terminal:
                        spinner.update(text=_status(controller))
                        live.refresh()
                    await asyncio.sleep(0.1)
            finally:
                self._announce(controller)

    def _announce(self, controller: Controller) -> None:
        total = len(controller.stages)
        while self._announced < controller.sequencer.number:
            self._announced += 1
            name = printable(controller.stages[self._announced - 1].name)
            self._console.print(f"[{self._announced}/{total}] {name}")


def _status(controller: Controller) -> Text:
    state = controller.state
    line = (
        f"{spoken(controller.time_s):>8}  {controller.phase.step:<10} "
        f"σ′h {state.radial_stress:z6.1f}  q {state.q:z6.1f}  Δu {state.excess:z6.1f} kPa  "
        f"εa {100 * state.axial_strain:z6.2f} %"
    )
    return Text(line, no_wrap=True, overflow="crop")

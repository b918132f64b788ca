"""A process that makes a run's folder whole once its disk has been cleared.

It outlives the test's own process, puts back what a spare folder holds, and writes the results.
"""

import os
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

from triaxctl.inputs.errors import InputError
from triaxctl.records import spare_folders
from triaxctl.records.layout import CONTROL, HEADER
from triaxctl.records.reader import read_header, read_record
from triaxctl.runtime.background_processes import start_apart
from triaxctl.runtime.port_and_run_locks import is_running

_LINGERING_S, _LINGERING_SIMULATED_S = 7 * 86400.0, 3600.0
_SHORTEST_REST_S = 1.0
_BUSY_SHARE = 0.1  # of the time, at most

_started: dict[Path, "subprocess.Popen[bytes]"] = {}


def start_recovery(folder: Path, is_simulated: bool) -> None:
    """Unless the one that was started for this folder is still at work."""
    folder = folder.absolute()
    if folder in _started and _started[folder].poll() is None:
        return
    lingering_s = _LINGERING_SIMULATED_S if is_simulated else _LINGERING_S
    quiet = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
    with suppress(OSError):  # any command that reads the run puts its data back too
        _started[folder] = start_apart(__name__, str(folder), repr(lingering_s), **quiet)


def recover(folder: Path, lingering_s: float) -> None:
    give_up = time.monotonic() + lingering_s
    while time.monotonic() < give_up:
        began = time.monotonic()
        with suppress(InputError, OSError):
            if not (folder / HEADER).exists():  # it is out of reach, or it has been deleted
                if not spare_folders.are_any():
                    return
            elif is_running(folder):
                # A reader holds the lock too, as it puts the data back, and it writes no report.
                has_spares = spare_folders.find(read_header(folder))
                if not (has_spares or read_record(folder).events_of("end")):
                    return
                give_up = time.monotonic() + lingering_s
            elif _is_made_whole(folder):
                return
        time.sleep(max((time.monotonic() - began) / _BUSY_SHARE, _SHORTEST_REST_S))


def _is_made_whole(folder: Path) -> bool:
    record = read_record(folder)
    if record.spares:
        return False
    if record.events_of("end"):
        (folder / CONTROL).unlink(missing_ok=True)  # a locked folder kept it
        _check_has_room(folder)
        from triaxctl.reduction.write_results import write_up

        write_up(folder)
    return True


def _check_has_room(folder: Path) -> None:
    """Raises OSError at once, where drawing a report would take seconds to find that out."""
    probe = folder / f".{os.getpid()}-probe"
    try:
        probe.write_bytes(bytes(1_000_000))
    finally:
        probe.unlink(missing_ok=True)


if __name__ == "__main__":
    if sys.platform != "win32":
        os.nice(5)
    recover(Path(sys.argv[1]), float(sys.argv[2]))

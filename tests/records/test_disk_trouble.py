"""A disk that is full, locked, hung or gone. tools/disk_campaign.py has the full campaign."""

import errno
import itertools
import json
import os
import shutil
import threading
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import pytest

import triaxctl
from triaxctl.controller.active_test import Outcome
from triaxctl.controller.checkpoint import save_checkpoint
from triaxctl.controller.controller import Controller
from triaxctl.monitor.folder_feed import FolderFeed
from triaxctl.monitor.ui.app import Monitor
from triaxctl.records import atomic_writes, spare_folders, writer, writer_thread
from triaxctl.records.events import from_line
from triaxctl.records.reader import read_record
from triaxctl.records.writer import RunWriter, create_run
from triaxctl.records.writer_thread import BEAT_S
from triaxctl.runtime import control_client, run_folder_recovery, run_test_session
from triaxctl.runtime.new_record import begin_record
from triaxctl.runtime.orders import status_of
from triaxctl.runtime.resume import resumption
from triaxctl.runtime.run_setup import prepare

import disk_campaign
from disk_campaign import LOCKS, SETTINGS, losses_in, set_aside
from lab import wait_for
from support.screens import midway, use

ROWS = np.arange(600.0).reshape(200, 3)


@pytest.fixture(autouse=True)
def places(tmp_path, monkeypatch):
    for name in ("XDG_STATE_HOME", "TMPDIR"):
        (tmp_path / name).mkdir()
        monkeypatch.setenv(name, str(tmp_path / name))
    monkeypatch.setattr(run_test_session, "start_recovery", lambda *_: None)
    monkeypatch.setattr("triaxctl.runtime.final_results.start_recovery", lambda *_: None)
    monkeypatch.setattr("triaxctl.simulator.rig._SPEED_FOR_A_PERSON", 100)
    monkeypatch.setattr(writer, "_PATIENT_BEATS", 1)


@contextmanager
def no_room(under):
    """As on a full disk: a write takes a few bytes and then fails, and empty files can be made."""
    append, write = atomic_writes.append, atomic_writes.write

    def appending(folder, additions):
        if folder.is_relative_to(under) and any(additions.values()):
            raise OSError(errno.ENOSPC, "No space left on device")
        append(folder, additions)

    def writing(path, content, mode):
        write(path, content[:5] if path.is_relative_to(under) else content, mode)
        if path.is_relative_to(under):
            raise OSError(errno.ENOSPC, "No space left on device")

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(atomic_writes, "append", appending)
        patch.setattr(atomic_writes, "write", writing)
        yield


class Troubled:
    """A `uu` test on a thread. A mishap begins in its shear, which waits for the alarm."""

    def __init__(self, folder, monkeypatch, mishap, faults=(), is_kept=True):
        self.run, self._mishap, self.alarms = folder / "run", ExitStack(), []
        begin_record(setup := prepare("uu", None, None, SETTINGS, self.run, faults=faults))
        step, begun = Controller.tick, []

        def stepping(controller, scan, time_s):
            self.controller = controller
            if controller.test.active.step.kind == "load" and not begun:
                begun.append(self._mishap.enter_context(mishap(self.run)))
                controller.test.recorder.log.checkpoint(save_checkpoint(controller), None)
                log = controller.test.recorder.log
                wait_for(lambda: log.trouble and log.trouble.is_kept == is_kept, 30)
            return step(controller, scan, time_s)

        monkeypatch.setattr(Controller, "tick", stepping)
        self.thread = threading.Thread(target=run_test_session.run_test, args=(setup,), daemon=True)
        self.thread.start()

    def end(self):
        self.thread.join(60)
        assert not self.thread.is_alive()

    def clear(self):
        self._mishap.close()


def alone(run, tmp_path):
    """The folder as a colleague would get it, with no spare to lean on."""
    for place in spare_folders.places():
        shutil.rmtree(place, ignore_errors=True)
    return shutil.copytree(run, tmp_path / "sent")


@pytest.mark.long
@pytest.mark.parametrize(
    "mishap", ["samples locked", "events locked", "checkpoint locked", "folder gone", "full"]
)
def test_trouble_to_the_end_loses_nothing(tmp_path, monkeypatch, caplog, mishap):
    disk_campaign.unbroken()
    test = Troubled(tmp_path, monkeypatch, LOCKS.get(mishap, no_room))
    test.end()
    cause = "disk-full" if mishap == "full" else "disk-locked"
    assert cause in caplog.text
    if mishap in ("full", "events locked", "checkpoint locked"):  # the rest can still be read
        true_su_kpa = disk_campaign.unbroken().samples["true_q_kpa"].max() / 2
        assert triaxctl.reduce(test.run).results["su_kpa"] == pytest.approx(true_su_kpa, 0.01)
    if mishap != "folder gone":
        status = status_of(test.run)
        assert status["status"] == "completed"
        assert "disk" in status["alarms"][0]
    test.clear()
    assert [alarm["cause"] for alarm in read_record(test.run).events_of("alarm")] == [cause]
    assert not spare_folders.are_any()
    assert losses_in(alone(test.run, tmp_path), was_held=False) == []


def test_one_trouble_in_other_words_is_one_alarm(tmp_path, monkeypatch):
    reasons, trouble = (f"Error {n}" for n in itertools.count()), writer._trouble
    monkeypatch.setattr(
        writer, "_trouble", lambda *found: trouble(*found)._replace(reason=next(reasons))
    )
    test = Troubled(tmp_path, monkeypatch, LOCKS["samples locked"])
    test.end()
    test.controller.test.recorder.log.trouble = writer._trouble(None, True)
    alarms = []
    monkeypatch.setattr(test.controller.test.recorder, "alarm", lambda *told: alarms.append(told))
    test.controller.mind_the_disk()
    test.clear()
    assert alarms == []
    assert len(read_record(test.run).events_of("alarm")) == 1


@pytest.mark.long
def test_the_results_are_written_once_there_is_room(cli, tmp_path, monkeypatch):
    test = Troubled(tmp_path, monkeypatch, no_room)
    test.end()
    done = cli("resume", test.run, "--json")
    assert (done.exit_code, json.loads(done.stdout)["status"]) == (0, "completed")
    assert "No report yet" in done.stderr
    test.clear()
    run_folder_recovery.recover(test.run, 60)
    assert "su_kpa" in json.loads((test.run / "results.json").read_text())["results"]
    assert (test.run / "report.html").exists()


@pytest.mark.long
def test_the_results_are_written_though_a_reader_put_the_data_back(tmp_path, monkeypatch):
    test = Troubled(tmp_path, monkeypatch, no_room)
    test.end()
    test.clear()
    read_record(test.run)
    lines = (test.run / "events.jsonl").read_bytes().splitlines()
    numbers = [event["n"] for event in map(from_line, lines) if event]
    assert numbers == sorted(numbers)
    is_locked = iter([True, False])  # by that reader, as it finishes
    monkeypatch.setattr(run_folder_recovery, "is_running", lambda _: next(is_locked))
    run_folder_recovery.recover(test.run, 60)
    assert (test.run / "report.html").exists()


def test_with_nowhere_to_write_it_holds_and_then_goes_on(cli, tmp_path, monkeypatch):
    disk_campaign.unbroken()
    test = Troubled(tmp_path, monkeypatch, lambda run: no_room(tmp_path), is_kept=False)
    wait_for(lambda: hasattr(test, "controller") and test.controller.test.hold)
    status = status_of(test.run)
    assert (status["status"], status["stage"]) == ("held", "shear")
    assert "(disk-full: hold)" in status["alarms"][-1]
    assert "Clear the disk first" in cli("ctl", test.run, "continue").stderr
    test.clear()
    test.end()
    assert losses_in(alone(test.run, tmp_path), was_held=True) == []


@pytest.mark.long
def test_an_operators_hold_outlasts_the_disks(cli, tmp_path, monkeypatch):
    test = Troubled(tmp_path, monkeypatch, lambda run: no_room(tmp_path), is_kept=False)
    wait_for(lambda: hasattr(test, "controller") and test.controller.test.hold)
    assert cli("ctl", test.run, "hold").exit_code == 0
    test.clear()
    wait_for(lambda: not status_of(test.run)["disk"])
    assert status_of(test.run)["status"] == "held"
    assert cli("ctl", test.run, "continue").exit_code == 0
    test.end()


@pytest.mark.parametrize("mishap", ["full", "folder gone"])
def test_a_stop_that_went_to_a_spare_is_not_undone_at_boot(cli, tmp_path, monkeypatch, mishap):
    fault = ["load-cell-dead@shear+1min"]
    test = Troubled(tmp_path, monkeypatch, LOCKS.get(mishap, no_room), fault)
    test.end()
    test.clear()
    assert not resumption(test.run, None).was_cut_off
    assert triaxctl.reduce(test.run).cause == "load-cell-dead"


@pytest.mark.long
def test_a_stop_with_nowhere_to_go_keeps_the_process_and_leaves_a_mark(tmp_path, monkeypatch):
    test = Troubled(tmp_path, monkeypatch, lambda run: no_room(tmp_path), is_kept=False)
    wait_for(lambda: hasattr(test, "controller") and test.controller.test.hold)
    test.controller.mailbox.request_stop(Outcome("stopped", "membrane-leak", "It leaks."))
    wait_for(lambda: test.controller.test.is_finished and (test.run / "stopped").exists())
    assert status_of(test.run)["status"] == "ending"
    assert test.thread.is_alive()
    after_a_power_cut = shutil.copytree(
        test.run, tmp_path / "cut", ignore=shutil.ignore_patterns(".*")
    )
    found = resumption(after_a_power_cut, None)
    assert (found.end, found.was_cut_off) == (None, False)
    test.clear()
    test.end()
    assert triaxctl.reduce(test.run).cause == "membrane-leak"
    assert not (test.run / "stopped").exists()


@pytest.mark.parametrize("then", ["cleared", "still full", "moved"])
def test_a_kill_while_the_disk_is_full(tmp_path, monkeypatch, then):
    """The kill is an exception that leaves the loop no chance to write its ending."""
    disk_campaign.unbroken()

    async def drive(controller, devices, time_s):
        try:
            await real_drive(controller, devices, time_s)
        except KeyboardInterrupt:
            return

    def stepping(controller, scan, time_s):
        log = controller.test.recorder.log
        if was_due:
            log.event = log.checkpoint = lambda *_: None
            raise KeyboardInterrupt
        if controller.test.active.step.kind == "load" and controller.test.state.axial_strain > 0.03:
            was_due.append(time_s)
            log.wants_checkpoint = True
        return step(controller, scan, time_s)

    real_drive, step, was_due = run_test_session.run_loop, Controller.tick, []
    with monkeypatch.context() as killing:
        killing.setattr(run_test_session, "run_loop", drive)
        killing.setattr(Controller, "tick", stepping)
        test = Troubled(tmp_path, killing, no_room)
        test.end()
    run = test.run
    assert b"disk-full" not in (run / "events.jsonl").read_bytes()
    if then != "still full":
        test.clear()
    if then == "moved":
        run = run.rename(tmp_path / "on another disk")
    found = resumption(run, None)
    assert found.was_cut_off
    run_test_session.run_test(found.setup)
    test.clear()
    samples = read_record(run).samples
    assert not spare_folders.are_any()
    for name, column in disk_campaign.unbroken().samples.items():
        assert np.array_equal(samples[name], column, equal_nan=True), name


def test_an_older_copy_takes_nothing_from_the_spare(tmp_path, monkeypatch):
    def copying(run):
        older = shutil.copytree(run, tmp_path / "older", ignore=shutil.ignore_patterns(".*"))
        (older / "checkpoint.bin").unlink(missing_ok=True)
        (older / "events.jsonl").write_bytes(b"")
        os.truncate(older / "samples.bin", 0)
        return no_room(run)

    test = Troubled(tmp_path, monkeypatch, lambda run: _once_written(run, copying))
    test.end()
    test.clear()
    assert read_record(tmp_path / "older").events == []
    assert triaxctl.reduce(test.run).status == "completed"


def _once_written(run, mishap):
    wait_for(lambda: any(event["name"] == "load" for event in read_record(run).events_of("step")))
    time.sleep(3 * BEAT_S)  # until the writer has let go of it, or a spare would hold it too
    return mishap(run)


@pytest.fixture
def log(tmp_path):
    create_run(tmp_path / "run", {"columns": list("abc")}, {})
    return RunWriter(read_record(tmp_path / "run"))


def test_a_write_that_fails_half_way_leaves_no_torn_block(tmp_path, log, monkeypatch):
    write = os.write

    def filling(descriptor, content):
        if os.fstat(descriptor).st_ino != (tmp_path / "run" / "samples.bin").stat().st_ino:
            return write(descriptor, content)
        write(descriptor, content[:100])
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "write", filling)
        for row in ROWS.tolist():
            log.sample(row)
        log.close()
    record = read_record(tmp_path / "run")
    assert (record.losses, record.spares) == ([], [])
    assert np.array_equal(record.samples["a"], ROWS[:, 0])


def test_a_disk_that_hangs_is_an_alarm_and_keeps_nobody_waiting(tmp_path, log, monkeypatch):
    answered, append = threading.Event(), atomic_writes.append

    def hanging(folder, additions):
        if folder.name == "run" and any(additions.values()) and not answered.is_set():
            answered.wait(60)
        append(folder, additions)

    monkeypatch.setattr(writer_thread, "_HUNG_BEATS", 4)
    monkeypatch.setattr(atomic_writes, "append", hanging)
    for row in ROWS.tolist():
        log.sample(row)
    log.close()
    assert "does not answer" in log.trouble.reason
    answered.set()  # so the rows arrive twice: late, and from the spare
    record = read_record(tmp_path / "run")
    assert np.array_equal(record.samples["a"], ROWS[:, 0])


def test_the_temporary_folder_is_the_second_choice(tmp_path, log):
    with set_aside(tmp_path / "run" / "samples.bin"), no_room(tmp_path / "XDG_STATE_HOME"):
        for row in ROWS.tolist():
            log.sample(row)
        log.close()
        assert log.trouble.is_kept
        assert list(spare_folders.places()[1].glob("*/samples.bin"))
    assert np.array_equal(read_record(tmp_path / "run").samples["a"], ROWS[:, 0])


def test_an_amendment_is_written_whole_or_not_at_all(cli, simulate, tmp_path):
    run = shutil.copytree(simulate("uu").outcome.folder, tmp_path / "run")
    before = (run / "events.jsonl").read_bytes()
    with set_aside(run / "samples.bin"):
        done = cli("amend", run, "--set", "dry_mass=250 g")
    assert (done.exit_code, "amend it again" in done.stderr) == (2, True)
    assert (run / "events.jsonl").read_bytes() == before


def test_a_test_is_reached_without_its_control_file(tmp_path):
    create_run(run := tmp_path / "run", {"columns": ["a"]}, {})
    (run / ".control.json").mkdir()
    port = control_client.Endpoint(run, 1)
    port.publish()
    assert not port.is_published
    (run / "control.json").touch()
    assert control_client._token_path(control_client._published(run)["token_file"]).exists()


def test_the_monitor_shows_an_alarm_that_is_not_in_the_record(tmp_path):
    feed, status = midway("k0", tmp_path)
    feed = FolderFeed(feed.folder, lambda *_: dict(status))

    async def script(user):
        status["alarms"] = ["The membrane leaks. (membrane-leak: warn)"]
        await user.sees("ALARM", "The membrane leaks.")
        status["disk"] = "The run's folder cannot be written: No space left on device."
        await user.press("4")
        await user.sees("No space left")

    use(Monitor.of_test(feed), script)


@pytest.mark.sweep
@pytest.mark.parametrize(
    ("mishap", "at_s", "lasting_s"),
    [
        ("samples locked", 4, 100),
        ("folder gone", 4, 100),
        ("folder gone", 0, 4),  # before the bridge has read it
        ("events locked", 4, 4),
    ],
)
def test_a_slice_of_the_campaign(tmp_path, mishap, at_s, lasting_s):
    (folder := Path(tmp_path, "trial")).mkdir()
    verdict = disk_campaign.trial(folder, mishap, test_s=10, at_s=at_s, lasting_s=lasting_s)
    assert verdict.losses == []
    assert max(verdict.alarm_s.values()) < 60  # the campaign itself holds them to 5 s

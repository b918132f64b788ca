"""Results and rehearsals as tables in the terminal."""

from rich import box
from rich.console import Console
from rich.table import Table

from triaxctl._rehearsal import Rehearsal
from triaxctl.inputs.errors import printable
from triaxctl.quantities.durations import spoken
from triaxctl.records.layout import Status
from triaxctl.reduction.labels import HEADLINES, LABELS, shown
from triaxctl.reduction.results import Results


def show_results(console: Console, results: Results) -> None:
    _show_stages(console, results)
    table = _table("Result", ">Value", "Unit")
    for label, value in shown(results.results, HEADLINES):
        table.add_row(label.name, label.text(value), label.unit)
    if table.rows:
        console.print(table)
    for key in (*HEADLINES, "initial_void_ratio"):
        if key in results.absent:
            console.print(f"{LABELS[key].name}: not determined, because {results.absent[key]}.")
    _show_warnings(console, results)
    simulated = "simulated " if results.simulated else ""
    if results.status == Status.COMPLETED:
        console.print(
            f"The {simulated}test completed in {spoken(results.duration_s)}.", style="green"
        )
    else:
        how = f"The {simulated}test did not complete ({results.status})."
        console.print(f"{how} {printable(results.reason)}", style="bold red")


def show_rehearsal(console: Console, rehearsal: Rehearsal) -> None:
    _show_stages(console, rehearsal.results)
    table = _table("Peak", ">Reached", ">Limit", "Unit", ">Share")
    for peak in rehearsal.peaks:
        share = peak.used / peak.limit
        figures = f"{peak.used:.1f}", f"{peak.limit:.1f}", peak.unit, f"{share:.0%}"
        table.add_row(peak.what, *figures, style="yellow" if share > 0.9 else None)
    console.print(table)
    _show_warnings(console, rehearsal.results)


def _show_stages(console: Console, results: Results) -> None:
    table = _table("Stage", ">Duration", "Ended by")
    for stage in results.stages:
        table.add_row(printable(stage["name"]), spoken(stage["duration_s"]), stage["ended_by"])
    console.print(table)


def _show_warnings(console: Console, results: Results) -> None:
    for warning in results.warnings:
        console.print(f"Warning: {printable(warning)}", style="yellow")


def _table(*headings: str) -> Table:
    """A heading that starts with ">" is set to the right."""
    table = Table(box=box.SIMPLE_HEAD)
    for heading in headings:
        table.add_column(heading.lstrip(">"), justify="right" if heading[0] == ">" else "left")
    return table

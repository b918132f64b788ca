"""`triaxctl amend` and `triaxctl approve`."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from triaxctl.cli.console import agrees, out, refusing
from triaxctl.cli.options import Folders, Units
from triaxctl.inputs.errors import Problem, printable
from triaxctl.reduction.display_units import in_words

if TYPE_CHECKING:
    from triaxctl.reduction.results import Results


def amend(
    folders: Folders,
    settings: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="KEY=VALUE",
            help="Any key of [specimen]; final_mass, dry_mass, final_water_content; "
            "SENSOR.gain, SENSOR.offset; "
            "failure, failure_mode, shear_plane_angle, in_envelope, zero_cohesion, "
            "area_correction, slip_from, membrane_correction, drain_correction, root_time_line, "
            "phase_change_cycle; client, method, report_number, tested_by, checked_by.",
        ),
    ] = None,
    rig: Annotated[
        str | None, typer.Option(metavar="FILE", help="Its rig file, with corrected calibrations.")
    ] = None,
    photo: Annotated[Path | None, typer.Option(metavar="FILE", help="A JPEG or PNG.")] = None,
    reason: Annotated[str, typer.Option(metavar="TEXT", help="Why. Reports list it.")] = "",
    by: Annotated[str, typer.Option(metavar="NAME", help="Who. Default: your login name.")] = "",
    yes: Annotated[bool, typer.Option("--yes", help="Confirm a large error in size.")] = False,
    units: Units = None,
) -> None:
    """Add to, correct or review finished runs, and renew their results and reports."""
    from triaxctl.inputs.toml_files import parse_settings
    from triaxctl.operations import amend_run

    def confirms(errors: list[Problem]) -> bool:
        told = " ".join(f"{one.message} You say {one.value}." for one in errors)
        return yes or agrees(f"{told} Is that right?")

    with refusing():
        typed = parse_settings(settings or [])
        _show(amend_run.amend(folders, amend_run.Request(typed, rig, photo, reason, by, confirms)))


def approve(
    folders: Folders,
    by: Annotated[str, typer.Option(metavar="NAME", help="Who approves, as it is to be printed.")],
) -> None:
    """Approve runs as they now stand, so that their certificate is no longer a draft."""
    from triaxctl.operations import amend_run

    with refusing():
        _show(amend_run.approve(folders, by))
    out.print(printable(f"Approved by {by}. Now write the certificate again."))


def _show(runs: Sequence["Results"]) -> None:
    from triaxctl.records.layout import REPORT

    for results in runs:
        whose = f"{results.folder}: " if len(runs) > 1 else ""
        for warning in results.warnings:
            out.print(printable(f"Warning: {whose}{in_words(warning)}"), style="yellow")
        out.print(f"Report: {printable(str(results.folder / REPORT))}")

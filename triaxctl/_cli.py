"""The command line. Heavy modules are imported inside commands, so that --help answers at once."""

import io
import json
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich.console import Console

from triaxctl.inputs.errors import InputError, Problem, Problems, choose_from, printable

if TYPE_CHECKING:
    from triaxctl._setup import Setup
    from triaxctl.reduction.results import Results

BAD_INPUT, NOT_COMPLETED = 2, 3

app = typer.Typer(
    help="Run triaxial soil tests, and reduce them.",
    no_args_is_help=True,
    pretty_exceptions_enable=False,
)
# Without markup, users' text stays text.
out = Console(markup=False, emoji=False, highlight=False, soft_wrap=True)
err = Console(markup=False, emoji=False, highlight=False, soft_wrap=True, stderr=True)

_NAME = "NAME|FILE"
Protocol = Annotated[str, typer.Argument(help="A built-in protocol, or a TOML file.")]
Folder = Annotated[Path, typer.Argument(metavar="DIR", help="A run's folder.")]
Folders = Annotated[list[Path], typer.Argument(metavar="DIR...", help="Runs' folders.")]
Rig = Annotated[
    str | None, typer.Option(metavar=_NAME, help="Default: the protocol's simulated one.")
]
Soil = Annotated[str | None, typer.Option(metavar=_NAME, help="The soil to simulate.")]
Settings = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="As in strain_limit=15%.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object, and nothing else.")]


@app.command()
def run(
    protocol: Protocol,
    rig: Rig = None,
    soil: Soil = None,
    settings: Settings = None,
    folder: Annotated[
        Path | None, typer.Option("--out", metavar="DIR", help="Default: a new folder in runs/.")
    ] = None,
    seed: Annotated[int, typer.Option(help="For the simulator's noise.")] = 0,
    speed: Annotated[float | None, typer.Option(help="Pace it at this times real time.")] = None,
    yes: Annotated[bool, typer.Option("--yes", help="Take every prompt as done.")] = False,
    as_json: AsJson = False,
) -> None:
    """Run a test, and leave its record, results and report in a folder."""
    from triaxctl._progress import Terminal
    from triaxctl._wiring import conduct, write_up
    from triaxctl.records.layout import REPORT, Status
    from triaxctl.records.writer import RecordLost

    with _refusing(as_json):
        setup = _prepare(protocol, rig, soil, settings, out=folder, seed=seed, speed=speed)
        try:
            conduct(setup, Terminal(err, asks=not yes, paced=speed is not None))
        except RecordLost as error:
            err.print(printable(str(error)), style="bold red")
            raise typer.Exit(NOT_COMPLETED) from None
        results = write_up(setup.folder)
    _show(results, as_json)
    (err if as_json else out).print(f"Report: {printable(str(setup.folder / REPORT))}")
    raise typer.Exit(0 if results.status == Status.COMPLETED else NOT_COMPLETED)


@app.command()
def check(
    protocol: Protocol, rig: Rig = None, soil: Soil = None, settings: Settings = None
) -> None:
    """Check the files, rehearse the test, and refuse one that the rig cannot finish."""
    from triaxctl._progress import Terminal
    from triaxctl._rehearsal import rehearse
    from triaxctl._tables import show_rehearsal
    from triaxctl.quantities.durations import spoken
    from triaxctl.records.layout import Status

    with _refusing():
        setup = _prepare(protocol, rig, soil, settings)
        rehearsal = rehearse(setup, Terminal(err, asks=False, paced=False))
        show_rehearsal(out, rehearsal)
        if rehearsal.refusal:
            raise InputError(rehearsal.refusal)
    if rehearsal.results.status != Status.COMPLETED:
        raise typer.Exit(NOT_COMPLETED)
    took, name = spoken(rehearsal.results.duration_s), printable(setup.soil.name)
    out.print(f"The rig can finish this test. On {name} it takes {took}.", style="green")


@app.command()
def reduce(folder: Folder, as_json: AsJson = False) -> None:
    """Print a run's results, from its record alone."""
    from triaxctl import _api

    with _refusing(as_json):
        _show(_api.reduce(folder), as_json)


@app.command()
def report(
    folders: Folders,
    path: Annotated[
        Path | None,
        typer.Option("--out", metavar="FILE", help="Default: report.html, in DIR if there is one."),
    ] = None,
) -> None:
    """Write the HTML report of a run, or of several with their strength envelope."""
    from triaxctl.records.layout import REPORT
    from triaxctl.reduction.report.page import write_report
    from triaxctl.reduction.results import reduce_run
    from triaxctl.reduction.run import load_runs

    path = path or (folders[0] if len(folders) == 1 else Path()) / REPORT
    with _refusing():
        write_report([reduce_run(run) for run in load_runs(folders)], path)
    out.print(f"Report: {printable(str(path))}")


@app.command()
def amend(
    folder: Folder,
    settings: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="KEY=VALUE",
            help="mass, dry_mass, water_content, final_water_content, specific_gravity or "
            "description.",
        ),
    ] = None,
    photo: Annotated[Path | None, typer.Option(metavar="FILE", help="A JPEG or PNG.")] = None,
) -> None:
    """Add what is known only after a test, and renew its results and report."""
    from triaxctl._wiring import write_up
    from triaxctl.inputs.files import parse_settings
    from triaxctl.records import amendments
    from triaxctl.records.layout import REPORT
    from triaxctl.records.reader import read_record

    with _refusing():
        amendments.amend(read_record(folder), parse_settings(settings or []), photo)
        for warning in write_up(folder).warnings:
            out.print(f"Warning: {printable(warning)}", style="yellow")
    out.print(f"Report: {printable(str(folder / REPORT))}")


@app.command()
def export(
    folders: Folders,
    path: Annotated[Path, typer.Option("--out", metavar="FILE")],
    file_format: Annotated[str, typer.Option("--format", metavar="csv")] = "csv",
) -> None:
    """Write runs' samples as a table."""
    from triaxctl.exchange.csv_file import write_runs
    from triaxctl.reduction.run import load_runs

    with _refusing():
        if file_format.lower() != "csv":
            message = "This format cannot be written."
            raise InputError(Problem("options", "--format", file_format, message, "Use csv."))
        runs = load_runs(folders)
        write_runs(runs, path)
    for loss in (loss for one in runs for loss in one.losses):
        err.print(f"Warning: {loss}", style="yellow")
    out.print(f"Wrote {printable(str(path))}")


@app.command()
def element(
    soil: Annotated[str, typer.Argument(help="A built-in soil, or a TOML file.")],
    path: Annotated[
        str, typer.Option(help="drained, undrained, k0, isotropic, cyclic or torsion.")
    ],
    csv: Annotated[Path, typer.Option("--out", metavar="CSV")],
    settings: Settings = None,
) -> None:
    """Take the bare soil model along a path, with no rig."""
    from triaxctl._element import element_table
    from triaxctl.exchange.csv_file import write_table
    from triaxctl.inputs.files import parse_settings
    from triaxctl.soil_models.compiling import is_cached

    with _refusing():
        if not is_cached("advance"):
            err.print("Compiling the soil model. This is done once, and takes a few seconds.")
        write_table(element_table(soil, path, parse_settings(settings or [])), csv)
    out.print(f"Wrote {printable(str(csv))}")


@app.command("list")
def list_built_in() -> None:
    """List the built-in protocols, rigs and soils."""
    from rich.table import Table

    from triaxctl.inputs.files import LIBRARIES

    for library in LIBRARIES:
        listing = Table(f"{library.sort.capitalize()}s", "", box=None, padding=(0, 2, 0, 0))
        for name in library.files():
            table = library.read(name).table
            listing.add_row(name, table["description"])
            if "stage" in table:
                listing.add_row("", f"--set {', '.join(table['parameters'])}", style="dim")
        out.print(listing, soft_wrap=False)
        out.print()


@app.command()
def new(
    name: Annotated[str, typer.Argument(help="A built-in protocol, rig or soil.")] = "ciu",
    path: Annotated[
        Path | None, typer.Option("--out", metavar="FILE", help="Default: my-NAME.toml.")
    ] = None,
) -> None:
    """Copy a built-in protocol, rig or soil to a file, for editing."""
    from triaxctl.inputs.files import LIBRARIES

    files = {name: file for library in LIBRARIES for name, file in library.files().items()}
    with _refusing():
        if name.lower() not in files:
            raise InputError(
                Problem(name, "", None, "This is not built in.", choose_from(name, files))
            )
        path = path or Path(f"my-{name.lower()}.toml")
        try:
            with path.open("xb") as file:
                file.write(files[name.lower()].read_bytes())
        except OSError as error:
            message, fix = f"This cannot be made: {error.strerror}.", "Name a new file with --out."
            raise InputError(Problem(str(path), "", None, message, fix)) from None
    out.print(f"Wrote {printable(str(path))}")


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # it may be cp1252, which has no σ
            stream.reconfigure(errors="replace")
    app(prog_name="triaxctl")


def _prepare(
    protocol: str, rig: str | None, soil: str | None, settings: list[str] | None, **options: Any
) -> "Setup":
    from triaxctl._setup import prepare
    from triaxctl.inputs.files import parse_settings
    from triaxctl.simulator.rig import needs_compiling

    problems = Problems()
    setup = prepare(
        protocol, rig, soil, parse_settings(settings or [], problems), earlier=problems, **options
    )
    names = setup.protocol.document.name, setup.rig.name, setup.soil.name
    err.print(printable("Simulating {} on {}, with {}.".format(*names)))
    if needs_compiling():
        err.print("Compiling the simulator. This is done once, and takes about 15 s.")
    return setup


def _show(results: "Results", as_json: bool) -> None:
    from triaxctl._tables import show_results

    if as_json:
        print(json.dumps(results.as_dict()))
    else:
        show_results(out, results)


@contextmanager
def _refusing(as_json: bool = False) -> Iterator[None]:
    """Turn bad input into its list of problems, and exit status 2."""
    try:
        yield
    except InputError as error:
        count = len(error.problems)
        err.print(str(error))
        err.print(
            f"{count} {'error' if count == 1 else 'errors'}. Nothing has moved.", style="bold red"
        )
        if as_json:
            print(
                json.dumps({"errors": [vars(problem) for problem in error.problems]}, default=str)
            )
        raise typer.Exit(BAD_INPUT) from None

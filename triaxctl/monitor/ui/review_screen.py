"""An engineer's review of a test that has ended. Curves and results move with each choice."""

from collections import defaultdict
from typing import ClassVar

from rich.text import Text
from textual import work
from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import Grid, Horizontal, Vertical
from textual.screen import Screen
from textual.widgets import Footer, Static

from triaxctl.inputs.errors import InputError, printable
from triaxctl.monitor.feed_interface import Review
from triaxctl.monitor.ui import help_pages, review_plots
from triaxctl.monitor.ui.background_calls import StopsWorkOnClosing, in_background
from triaxctl.monitor.ui.dialogs import Field, Form, Page, Question
from triaxctl.monitor.ui.review_choices import Choice, choices_for
from triaxctl.monitor.ui.review_plots import ReviewPlot
from triaxctl.monitor.ui.style import FAINT, LIVE, SIMULATED, WARN, badge, plain, spread, told
from triaxctl.reduction.findings import Findings
from triaxctl.reduction.labels import shown
from triaxctl.reduction.results import Reduced, Results
from triaxctl.reduction.sample_sets import SampleSet, set_of

_WIDTH = 38
_OF_THE_SAMPLE = {"envelope_cohesion_kpa": "Sample's c′", "envelope_phi_deg": "Sample's φ′"}
_OF_SHEAR = {"q_max_kpa": "Peak q", "su_kpa": "Su", "phi_deg": "Secant φ′", "af": "Af"}
_OF_THE_LINE = {"cv_root_time_m2_per_year": "cv by root time", "t90_s": "t90"}


class ReviewScreen(Screen[None], StopsWorkOnClosing):
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("question_mark", "help", "help"),
        Binding("up", "row(-1)", "choose", key_display="↑↓"),
        Binding("down", "row(1)", show=False),
        Binding("left", "move(-1)", "change", key_display="←→"),
        Binding("right", "move(1)", show=False),
        Binding("enter", "type", "type"),
        Binding("tab", "specimen", "specimen", priority=True),
        Binding("p", "next_plot", "plot"),
        Binding("s", "save", "save"),
        Binding("escape,q", "back", "back", key_display="esc"),
    ]
    HORIZONTAL_BREAKPOINTS = [(0, "narrow"), (110, "wide")]
    VERTICAL_BREAKPOINTS = [(0, "low"), (34, "tall")]

    def __init__(self, review: Review) -> None:
        super().__init__()
        self._review = review
        self._specimen = self._row = self._first_plot = 0

    def compose(self) -> ComposeResult:
        yield Static(id="title")
        with Horizontal(id="body"):
            with Vertical(id="review"):
                yield Static(id="choices")
                yield Static(id="results")
            yield Grid(*(ReviewPlot(classes=f"plot-{n}") for n in range(3)), id="plots")
        yield Footer(compact=True, show_command_palette=False)

    def on_mount(self) -> None:
        self.query_one("#choices").border_title = "Choices"
        self.query_one("#results").border_title = "Results"
        self._draw()

    @property
    def _reduced(self) -> Reduced:
        return self._review.runs[self._specimen]

    @property
    def _choice(self) -> Choice | None:
        choices = choices_for(self._reduced)
        return choices[self._row % len(choices)] if choices else None

    def action_row(self, by: int) -> None:
        self._row, self._first_plot = self._row + by, 0
        self._draw()

    def action_specimen(self) -> None:
        self._specimen = (self._specimen + 1) % len(self._review.runs)
        self._draw()

    def action_next_plot(self) -> None:
        self._first_plot += 1
        self._draw()

    async def action_move(self, by: int) -> None:
        """The next key waits for this one, since each moves on from where the last left off."""
        if choice := self._choice:
            try:
                await self._choose(choice.moved(self._reduced, by))
            except InputError as error:
                text = " ".join(f"{problem.message} {problem.fix}" for problem in error.problems)
                self.notify(printable(text), title="Refused", severity="error", markup=False)

    def action_type(self) -> None:
        async def submit(fields: list[Field]) -> bool:
            await self._choose({fields[0].label: fields[0].value})
            return True

        if choice := self._choice:
            about = "As `triaxctl amend --set` takes it."
            self.app.push_screen(Form(choice.name.strip(), about, [Field(choice.key)], submit))

    def action_save(self) -> None:
        async def submit(fields: list[Field]) -> bool:
            await in_background(lambda: self._review.save(fields[0].value, fields[1].value))
            self.notify("The review is saved, and the reports are renewed.")
            self._draw()
            return True

        if self._review.is_changed:
            fields = [Field("your name", hint="your login name"), Field("reason")]
            about = "Reports will list it, with the old values."
            self.app.push_screen(Form("Save the review", about, fields, submit))

    @work
    async def action_back(self) -> None:
        question = Question("Leave without saving your choices?")
        if not self._review.is_changed or await self.app.push_screen_wait(question):
            self.dismiss()

    def action_help(self) -> None:
        self.app.push_screen(Page("Keys", help_pages.help_page(help_pages.REVIEW)))

    async def _choose(self, settings: dict[str, str]) -> None:
        await in_background(lambda: self._review.choose(self._specimen, settings))
        self._draw()

    def _draw(self) -> None:
        reduced, sample = self._reduced, set_of(self._review.runs)
        self.query_one("#title", Static).update(self._title(sample))
        self.query_one("#choices", Static).update(Text("\n").join(self._choice_lines()))
        key = self._choice.key if self._choice else ""
        results = _results(reduced, sample, moves_the_line=key == "root_time_line")
        self.query_one("#results", Static).update(Text("\n").join(results))

        others = [other for other in self._review.runs if other is not reduced]
        plots = [
            review_plots.stress_and_strain(reduced, others),
            review_plots.mohr_path(reduced, others, sample.envelope()),
            review_plots.root_time(reduced),
        ]
        # A small window has room for one, so that which the choice moves comes first.
        telling = {"in_envelope": 1, "zero_cohesion": 1, "root_time_line": 2}.get(key, 0)
        drawn = [plot for plot in (plots.pop(telling), *plots) if plot]
        first = self._first_plot % max(len(drawn), 1)
        in_turn = [*drawn[first:], *drawn[:first], None, None, None]
        for panel, plot in zip(self.query(ReviewPlot), in_turn, strict=False):
            panel.show(plot)

    def _title(self, sample: SampleSet) -> Text:
        line = badge("not saved", WARN) if self._review.is_changed else badge("review", LIVE)
        if sample.sample.simulated:
            line = Text.assemble(line, " ", badge("simulated", SIMULATED))
        place = f" {self._specimen + 1} of {len(sample.tests)} · {sample.sample}"
        name = plain(f" {sample.tests[self._specimen].name}", "bold")
        return Text.assemble(line, name, plain(place, FAINT), no_wrap=True, overflow="ellipsis")

    def _choice_lines(self) -> list[Text]:
        lines = []
        for choice in choices_for(self._reduced):
            is_chosen, value = choice is self._choice, told(choice.text(self._reduced) or "–")
            value.truncate(_WIDTH - len(choice.name) - 2, overflow="ellipsis")
            line = spread(Text(f"{'▶' if is_chosen else ' '}{choice.name}"), value, _WIDTH)
            line.stylize(f"bold {LIVE}" if is_chosen else "")
            lines.append(line)
        return lines or [Text("This test leaves nothing to choose.", FAINT)]


def _results(reduced: Reduced, sample: SampleSet, moves_the_line: bool) -> list[Text]:
    own, whole, lines = reduced.results, sample.findings(), []
    groups: list[tuple[Findings | Results, dict[str, str]]]
    groups = [(whole, _OF_THE_SAMPLE), (own, _OF_SHEAR)]
    for found, names in [(own, _OF_THE_LINE)] if moves_the_line else groups:
        for key, name in names.items():
            for label, value in shown(found.results, [key], (), found.uncertainty):
                sign = "≥ " if key in found.lower_bounds else ""
                figure = Text(sign + label.with_unit(value), "bold")
                lines.append(spread(Text(name), figure, _WIDTH))
    lacking = defaultdict[str, list[str]](list)
    for key, name in (_OF_THE_LINE if moves_the_line else _OF_SHEAR).items():
        if key in own.absent:
            lacking[own.absent[key]].append(name)
    notes = [f"{', '.join(names)}: not determined, since {why}." for why, names in lacking.items()]
    return lines + [told(note, WARN) for note in notes + ([] if moves_the_line else whole.warnings)]

"""Walking through a protocol: stage after stage, phase after phase, asking for hand valves."""

from collections.abc import Callable, Generator, Sequence

from triaxctl.controller.endings import Passes
from triaxctl.controller.phase import Ending, Phase
from triaxctl.controller.stages import plan_for
from triaxctl.controller.stages.context import Context
from triaxctl.protocols.stage import Stage
from triaxctl.quantities.controls import QUANTITIES


class Sequencer:
    """`report` is called with a stage's number (from 1) and why it ended."""

    def __init__(
        self, stages: Sequence[Stage], context: Context, report: Callable[[int, str], None]
    ) -> None:
        self._stages, self._context, self._report = stages, context, report
        self._phases = self._walk()
        self.number = 0
        self.conditions: list[Ending] = []
        self.deadline_s = 0.0
        self._cut_short = False

    def first(self) -> Phase | None:
        return next(self._phases, None)

    def following(self, ended_by: str, ends_stage: bool) -> Phase | None:
        """The next phase, or None when the protocol is done."""
        self._cut_short = ends_stage
        try:
            return self._phases.send(ended_by)
        except StopIteration:
            return None

    def _walk(self) -> Generator[Phase, str, None]:
        context = self._context
        for self.number, stage in enumerate(self._stages, start=1):  # noqa: B020
            self.conditions = _conditions(stage)
            self.deadline_s = context.time_s + stage.time_allowed()
            self._cut_short = False
            plan = plan_for(stage, context)
            try:
                phase = next(plan)
                while True:
                    for step in (*self._requests(phase), phase):
                        ended_by = yield step
                        if self._cut_short:
                            break
                    if self._cut_short:
                        break
                    phase = plan.send(ended_by)
            except StopIteration as end:
                ended_by = end.value
            self._report(self.number, ended_by)

    def _requests(self, phase: Phase) -> list[Phase]:
        """A pause to ask for whatever this phase needs turned by hand."""
        context, asked = self._context, []
        if context.rig.valves == "by hand":
            for valve, present, wanted in (
                ("drainage", context.last.drained, phase.drained),
                ("base", context.last.base_open, phase.base_open),
            ):
                if present != wanted:
                    asked.append(f"{'Open' if wanted else 'Close'} the {valve} valve.")
        if context.rig.frame.coupling == "by hand" and phase.couple and not context.coupled:
            asked.append("Couple the ram to the top cap.")
        return [context.waiting(prompt=" ".join(asked))] if asked else []


def _conditions(stage: Stage) -> list[Ending]:
    return [
        Passes(
            QUANTITIES[until.quantity],
            f"{until.quantity} {'below' if until.above is None else 'above'} its bound",
            until.above,
            until.below,
            until.dwell,
        )
        for until in stage.until
    ]

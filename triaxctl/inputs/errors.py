"""Errors in what people type, each with its file, place, value and fix."""

import difflib
import json
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Problem:
    """One thing to mend. `value` is None where there is none to show."""

    source: str
    place: str
    value: object = field(hash=False)
    message: str
    fix: str

    def __str__(self) -> str:
        heading = f"{self.source}: {self.place}" if self.place else self.source
        if self.value is not None:
            heading += f" = {as_typed(self.value)}"
        return "\n  ".join(printable(line) for line in (heading, self.message, self.fix))


class InputError(Exception):
    """Bad input. Nothing has moved, and nothing was overwritten."""

    def __init__(self, *problems: Problem, command: str = "") -> None:
        """`command` has a place for each answer."""
        super().__init__(*problems)
        self.problems, self.command = problems, command

    def __str__(self) -> str:
        return "\n".join(str(problem) for problem in self.problems)


class BadValue(ValueError):
    """Raised by validators, which know the fix but not the file. `key` narrows the place."""

    def __init__(self, message: str, fix: str, key: str = "") -> None:
        super().__init__(message)
        self.message, self.fix, self.key = message, fix, key


class Problems(list[Problem]):
    """Gathers errors from several files, so that all are listed in one go."""

    @contextmanager
    def gathering(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.extend(error.problems)

    def raise_any(self) -> None:
        if self:
            raise InputError(*dict.fromkeys(self))


def choose_from(word: object, choices: Iterable[str]) -> str:
    """A fix for a word that is not among the choices."""
    known = sorted(choices)
    as_we_say = str(word)[:80].replace("moisture", "water")
    close = difflib.get_close_matches(as_we_say, known, n=1)
    guess = f'Did you mean "{close[0]}"? ' if close else ""
    return f"{guess}Use one of: {', '.join(known)}."


def as_typed(value: object) -> str:
    text = ""
    for piece in json.JSONEncoder(ensure_ascii=False, default=str).iterencode(value):
        text += piece
        if len(text) > 80:
            return text[:77] + "..."
    return text


def printable(text: str) -> str:
    """Text with control characters made visible, so that it cannot drive a terminal."""
    return "".join(ascii(c)[1:-1] if unicodedata.category(c) in ("Cc", "Cs") else c for c in text)

"""The two ways a command fails: bad input (exit 2) and a failed run (exit 1)."""

import difflib
import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_warnings: ContextVar[list[str] | None] = ContextVar("warnings", default=None)


class InputError(ValueError):
    """Bad input. Each of `problems` names the file, the place and the fix."""

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        return "\n".join(self.problems)


class Unsettled(InputError):
    """A file leaves open what one `key` would say. The likeliest of its `choices` is first."""

    def __init__(
        self, problem: str, key: str = "", choices: Iterable[str] = (), column: str = ""
    ) -> None:
        super().__init__(problem)
        self.key, self.choices, self.column = key, list(choices), column


class RunError(RuntimeError):
    """A run that started and could not finish."""


class Unsaveable(Exception):
    """A part of the run cannot give its state, so there is no checkpoint."""


class Problems:
    """Gathers problems so that the user sees all of them at once."""

    def __init__(self) -> None:
        self._found: dict[str, None] = {}

    def add(self, problem: str) -> None:
        self._found[problem] = None

    @contextmanager
    def gather(self, place: str = "") -> Iterator[None]:
        try:
            yield
        except InputError as error:
            for problem in error.problems:
                self.add(f"{place}: {problem}" if place else problem)

    def raise_any(self) -> None:
        if self._found:
            raise InputError(*self._found)


def warn(text: str) -> None:
    """About an input that is used all the same. A run keeps what its set-up was warned of."""
    if (found := _warnings.get()) is None:
        logging.getLogger("cosim").warning("warning: %s", text)
    elif text not in found:
        found.append(text)


@contextmanager
def gathered_warnings() -> Iterator[list[str]]:
    token = _warnings.set(found := list[str]())
    try:
        yield found
    finally:
        _warnings.reset(token)


def suggest(name: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest known one, or the choices."""
    choices = sorted(known)
    if near := difflib.get_close_matches(name.lower(), choices, n=1, cutoff=0.7):
        return f"did you mean '{near[0]}'?"
    if not choices:
        return "there is none to choose from"
    return "choose from " + ", ".join(choices[:30]) + (", ..." if len(choices) > 30 else "")

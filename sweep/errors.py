"""What the product raises. Each message names the cause and, where there is one, the mend."""

import errno
from collections.abc import Iterable
from difflib import get_close_matches


class SweepError(Exception):
    """The base of every error that hrv-sweep raises on purpose."""


class InputError(SweepError, ValueError):
    """A file, setting or argument cannot be used. The command line exits with 2."""


class RunError(SweepError, RuntimeError):
    """Work on valid input failed or was interrupted. The command line exits with 1."""


class StopRun(RunError):
    """A fault that no retry mends."""


class SweepWarning(UserWarning):
    """Something that the user should look at, though the work goes on."""


def described(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"


def is_read_only(error: BaseException | None) -> bool:
    return isinstance(error, PermissionError) or getattr(error, "errno", None) == errno.EROFS


def raise_problems(problems: list[str], where: str) -> None:
    """Raise one error that lists every problem, if there is any."""
    if len(problems) == 1:
        raise InputError(f"{where}: {problems[0]}")
    if problems:
        lines = "\n".join(f"  {problem}" for problem in problems)
        raise InputError(f"{where} has {len(problems)} problems:\n{lines}")


def suggest(word: object, known: Iterable[object]) -> str:
    """A sentence that offers the nearest known word, or else lists them."""
    names = [str(name) for name in known]
    by_lower_case = {name.lower(): name for name in names}
    if nearest := get_close_matches(str(word).strip().lower(), by_lower_case, n=1):
        return f"Did you mean {by_lower_case[nearest[0]]!r}?"
    return f"Choose from: {listing(names, 30)}."


def listing(items: Iterable[object], most: int = 12) -> str:
    """The items with commas, cut short if they are many."""
    names = [str(item) for item in items]
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def counted(number: int, noun: str) -> str:
    return f"1 {noun}" if number == 1 else f"{number:,} {noun}s"

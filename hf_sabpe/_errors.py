"""The errors and the warning that the package raises on purpose."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager


class SabpeError(ValueError):
    """Input that cannot be used. The message names the cause, the place and the remedy."""


class ConfigError(SabpeError):
    """An option, a tokenizer or a destination is invalid, or a needed extra is not installed."""


class UnknownOptionError(ConfigError, TypeError):
    """Also a `TypeError`, which is what Python raises for an unknown keyword."""


class MissingExtraError(ConfigError, ImportError):
    """An `ImportError` too, so that code which treats the package as optional can catch it as usual."""


class CorpusError(SabpeError):
    """The corpus cannot be read, or cannot support the chosen settings."""


class NothingToHoldOutError(CorpusError):
    """The corpus has a single source, so it cannot be split by source."""


class NoSuperwordsError(ConfigError):
    """This tokenizer cannot have the superwords that were asked for. Its arguments are two sentences."""

    def __init__(self, cause: str, remedy: str) -> None:
        super().__init__(cause, remedy)
        self.cause, self.remedy = cause, remedy

    def __str__(self) -> str:
        return f"{self.cause} {self.remedy}"


class CountsError(SabpeError):
    """A counts file is damaged, too new, or does not fit the other counts or the tokenizer."""


class ExhaustedError(SabpeError):
    """The eligible merges ran out before the vocabulary was full."""


class OutOfMemoryError(SabpeError, MemoryError):
    """The job cannot fit in memory. Catch it as a `MemoryError`, or as any other `SabpeError`."""


class HubError(SabpeError):
    """The Hub refused a request or could not be reached."""


class SabpeWarning(UserWarning):
    """The job finished, but its result is probably not what was meant."""


class ExhaustedWarning(SabpeWarning):
    """The eligible merges ran out, and the vocabulary is short."""


def lacks_memory(error: object) -> bool:
    return isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM


def explained(error: Exception) -> Exception:
    """Give an error its remedy.

    Our own errors name their remedy. Python's and the system's lack of memory gets one here.
    """
    if isinstance(error, SabpeError) or not lacks_memory(error):
        return error
    return OutOfMemoryError(
        f"Out of memory{f' ({error})' if str(error) else ''}. A corpus takes memory for each distinct word: "
        "read less of it with --fraction or --max-files-per-repo. Otherwise close other programs, raise the "
        "process's memory limit, or use a larger machine."
    )


@contextmanager
def explaining_memory() -> Iterator[None]:
    """Explain a lack of memory.

    Once the words have filled the memory, any allocation can be the one that fails.
    """
    try:
        yield
    except (MemoryError, OSError) as error:
        if (ours := explained(error)) is error:
            raise
        raise ours from error

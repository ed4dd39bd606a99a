"""The errors and the warning that the package raises on purpose."""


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
    """This tokenizer cannot have the superwords that were asked for. `cause` is the message's first part."""

    @property
    def cause(self) -> str:
        return str(self).partition(". ")[0]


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

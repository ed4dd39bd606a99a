"""Telling the user what to install when the `pretrain` extra is missing."""

from importlib.util import find_spec

from hf_sabpe._errors import ConfigError


class MissingExtraError(ConfigError, ImportError):
    """An `ImportError` too, so that code which treats the package as optional can catch it as usual."""


def require_extra() -> None:
    missing = [package for package in ("torch", "accelerate") if find_spec(package) is None]
    if missing:
        raise MissingExtraError(
            f"Training or examining a model needs {' and '.join(missing)}. "
            "Install the extra: pip install 'hf_sabpe[pretrain]'"
        )

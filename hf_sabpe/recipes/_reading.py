"""A recipe's file: finding it, and checking its keys and values."""

import os
from collections.abc import Mapping
from dataclasses import fields
from glob import escape, glob
from pathlib import Path
from typing import Any

import tomli
from tokenizers import AddedToken

from hf_sabpe import _checks
from hf_sabpe._errors import ConfigError
from hf_sabpe._files import StrPath
from hf_sabpe._outputs import protect_file
from hf_sabpe.corpus import Options, read_text_file
from hf_sabpe.hub import LOCAL_RECIPE_FILE, is_users_recipe, saved_recipe_in
from hf_sabpe.options import checked, flag
from hf_sabpe.training import OPTIONS
from hf_sabpe.vocabulary import PRESETS, Json

BUILT_IN = ("code", "paper")
CORPUS_OPTIONS = {each.name: each for each in fields(Options)}
PIPELINE_OPTIONS = ("pretokenizer", "like", "pipeline")
MIX_OPTIONS = ("prose", "prose_weight", "mix", "parts")

# A file is passed around, so it holds no secret and says nothing of a terminal.
_DECLARED = {
    name: declared
    for name, declared in (OPTIONS | CORPUS_OPTIONS).items()
    if name not in ("token", "callbacks", "show_progress", "progress_format")
}
_KEYS = {*_DECLARED, *PIPELINE_OPTIONS, *MIX_OPTIONS, "recipe", "withheld", "made"}
_PART_KEYS = {*CORPUS_OPTIONS.keys() - {"token"}, "withheld"}
_PATHS = ("like", "chat_template", "required_tokens", "clones")


def read_recipe(source: StrPath) -> Json:
    """Return the options by their Python names, with the base recipe's and what this machine has withheld."""
    path = _path_of(source)
    if not (table := _toml(path)):
        raise ConfigError(f"The recipe {source} holds no option. Check the file, or train without it.")
    local = _toml(withholding) if (withholding := path.parent / LOCAL_RECIPE_FILE).is_file() else {}
    if "made" in table and table["made"] != local.get("made"):  # It belongs to another training.
        local = {}
    try:
        options = _options(table, local, _KEYS, path.parent)
        parts = _checks.items("parts", options.pop("parts", ()))
        withheld: list[Json] = [*local.get("parts", ()), *[{}] * len(parts)]
        options["parts"] = [
            _options(*pair, _PART_KEYS, path.parent) for pair in zip(parts, withheld, strict=False)
        ]
        if (base := options.pop("recipe", None)) is None:
            return options
        return overridden(read_recipe(_checks.one_of("recipe", base, BUILT_IN)), options)
    except ConfigError as error:
        raise ConfigError(f"In the recipe {source}: {error}") from error


def overridden(options: Mapping[str, Any], changes: Mapping[str, Any]) -> Json:
    """Apply changes.

    `None` restores a default, and one way to give the pipeline takes the place of another.
    """
    displaced = PIPELINE_OPTIONS if any(map(changes.get, PIPELINE_OPTIONS)) else ()
    merged = {name: value for name, value in options.items() if name not in displaced} | dict(changes)
    merged["withheld"] = [name for name in merged.get("withheld", ()) if name not in changes]
    return {name: value for name, value in merged.items() if value is not None}


def check_complete(options: Mapping[str, Any], among: Mapping[str, Any], place: str = "") -> None:
    if missing := [flag(name) for name in options.get("withheld", ()) if name in among]:
        raise ConfigError(
            f"The recipe was made with {' and '.join(missing)}{place}, and withholds the values, since "
            "they may be private. Give them again, or take them off its list `withheld` to train without."
        )


def _path_of(source: StrPath) -> Path:
    if source in BUILT_IN:
        return Path(__file__).with_name(f"{source}.toml")
    is_folder = isinstance(source, str | os.PathLike) and os.path.isdir(source)
    path = saved_recipe_in(Path(source)) if is_folder else source
    if not isinstance(path, str | os.PathLike) or not os.path.exists(path):
        raise ConfigError(
            f"There is no recipe at {str(source)!r}. Give a TOML file, a folder that `train` saved, or one "
            f"of: {', '.join(BUILT_IN)}."
        )
    if is_users_recipe(Path(path)):
        protect_file(path, "the recipe")
    return Path(path)


def _toml(path: Path) -> Json:
    try:
        return tomli.loads(read_text_file(str(path)))
    except tomli.TOMLDecodeError as error:
        raise ConfigError(
            f"The recipe {path} is not TOML: {error}. Write lines such as vocab-size = 32768, "
            'eos-token = "</s>" and fim = true.'
        ) from error


def _options(table: Any, local: Json, known: set[str], folder: Path) -> Json:
    if not isinstance(table, dict):
        raise ConfigError(f"Each of parts must be a table of options, not {table!r}.")
    listed = [
        _checks.text("Each of withheld", key) for key in _checks.items("withheld", table.get("withheld"))
    ]
    table = {key: local[key] for key in listed if key in local} | table
    options = {}
    for key, value in table.items():
        if (name := key.replace("-", "_")) not in known:
            hint = _checks.suggest(key, [each.replace("_", "-") for each in known])
            raise ConfigError(f"{key!r} is no option of a recipe. {hint}")
        if name in options:
            raise ConfigError(f"{key!r} is given twice. Keep one.")
        if name == "prose" and not isinstance(value, bool):
            sources = [value] if isinstance(value, str) else _checks.items(name, value)
            value = [beside(folder, _checks.text("Each of prose", source)) for source in sources]
        if name == "mix":
            value = [(_checks.text("Each of mix", text), folder) for text in _checks.items(name, value)]
        options[name] = _checked(name, beside(folder, value) if name in _PATHS else value)
    lacking = [key.replace("-", "_") for key in listed if key not in table]
    if len(given := [flag(name) for name in PIPELINE_OPTIONS if name in options]) > 1:
        raise ConfigError(f"{' and '.join(given)} exclude each other. Drop one.")
    return options | {"withheld": lacking}


def beside(folder: Path, value: Any) -> Any:
    """Resolve a path.

    A relative path starts at the recipe. What is not there may be a Hub id, or a template's own text.
    """
    if isinstance(value, str) and value and glob(os.path.join(escape(str(folder)), value)):
        return os.path.join(folder, value)
    return value


def _checked(name: str, value: Any) -> Any:
    if name == "special_tokens":
        return [_token(item) for item in _checks.items(name, value)]
    if name == "pretokenizer":
        return _checks.one_of(name, value, PRESETS)
    if name in ("like", "pipeline"):
        return _checks.text(name, value)
    if name == "prose_weight":
        return CORPUS_OPTIONS["weight"].metadata["kind"].check(name, value)
    if name == "made" and not isinstance(value, dict):
        raise ConfigError(f"made must be the table that `train` wrote, not {value!r}. Remove it.")
    return checked(_DECLARED[name], value) if name in _DECLARED.keys() - MIX_OPTIONS else value


def _token(item: Any) -> Any:
    try:
        return AddedToken(**item) if isinstance(item, dict) else _checks.text("Each of special_tokens", item)
    except TypeError as error:
        raise ConfigError(f"{item!r} does not hold the arguments of an AddedToken: {error}.") from error

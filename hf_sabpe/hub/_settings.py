"""Reading what transformers keeps beside `tokenizer.json`, and giving it to a `Tokenizer`."""

import json
import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from tokenizers import AddedToken, Tokenizer, processors

from hf_sabpe.hub._inherited import (
    ADDITIONAL,
    CLASS_DEFAULTS,
    CLASS_FILES,
    NAMED,
    PLAIN_CLASSES,
    SourceFolder,
    family,
    inherit,
)
from hf_sabpe.hub._json import CONFIG_FILE, MODEL_CONFIG_FILE, damaged, object_or_empty, read_object
from hf_sabpe.hub._roles import OPTIONS, ROLES, remember_options
from hf_sabpe.vocabulary import Json, steps

TEMPLATE_FILE = "chat_template.jinja"
NAMED_TEMPLATES = "additional_chat_templates/*.jinja"
_LEGACY_ROLES_FILE = "special_tokens_map.json"
_LEGACY_TOKENS_FILE = "added_tokens.json"
# Patterns of the files that add to the configuration, or beat it.
COMPANION_FILES = (TEMPLATE_FILE, NAMED_TEMPLATES, _LEGACY_ROLES_FILE, _LEGACY_TOKENS_FILE)

# Keys that say where and how a tokenizer was loaded, or that repeat its tokenizer.json.
_NOT_A_SETTING = re.compile(
    r"_.*|.*_files?|name_or_path|is_local|local_files_only|cache_dir|subfolder|revision|proxies|token"
    r"|use_auth_token|trust_remote_code|force_download|device_map|backend|files_loaded|from_slow|use_fast"
    r"|slow_tokenizer_class|init_inputs|vocab|merges|added_tokens_decoder|post_processor"
    r"|tokenizer_(object|padding|truncation)"
)
# Under transformers 4 these classes obey add_bos_token and add_eos_token, whatever tokenizer.json says.
_OBEY_ADD_TOKEN = ("llama", "codellama", "gemma", "cohere", "gptneox")
_FLAGS = ("single_word", "lstrip", "rstrip", "normalized")


def apply_folder_settings(tokenizer: Tokenizer, folder: Path) -> None:
    """Make `tokenizer`, the folder's tokenizer.json, what `AutoTokenizer` makes of the whole folder."""
    config = read_object(folder / CONFIG_FILE) if (folder / CONFIG_FILE).is_file() else {}
    legacy = [
        read_object(folder / name)
        if "added_tokens_decoder" not in config and (folder / name).is_file()
        else {}
        for name in (_LEGACY_ROLES_FILE, _LEGACY_TOKENS_FILE)
    ]
    model_config = object_or_empty(folder / MODEL_CONFIG_FILE)
    class_file = _class_file(_family_in(config, model_config), folder.iterdir())
    try:
        templates = template_files(folder)
        config = _in_one_dialect(config | legacy[0] | ({"chat_template": templates} if templates else {}))
        unstated = tuple(role for role in ROLES if role not in config)
        config = _defaults(tokenizer, config, model_config) | config
        _add_missing_tokens(tokenizer, config, sorted(legacy[1], key=legacy[1].__getitem__))
        config = _as_text(config)
        if family(config.get("tokenizer_class")) in _OBEY_ADD_TOKEN:
            _obey_add_token(tokenizer, config)
        _remember(tokenizer, config, SourceFolder(unstated, bool(templates), model_config), class_file)
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise damaged(folder / CONFIG_FILE, f"a token or a chat template is malformed ({error})") from error


def apply_wrapper_settings(tokenizer: Tokenizer, wrapper: Any) -> None:
    """Give `tokenizer`, a copy of the backend of a transformers tokenizer, that one's present settings."""
    config = {}
    for key, value in getattr(wrapper, "init_kwargs", {}).items():
        if not _NOT_A_SETTING.fullmatch(key):
            with suppress(TypeError, ValueError):  # What JSON cannot hold was never in a folder.
                config[key] = json.loads(json.dumps(getattr(wrapper, key, value), default=_content))
    config |= {name: getattr(wrapper, name, None) for name in ROLES + OPTIONS}
    roles = getattr(wrapper, "special_tokens_map", {})
    named = {name: token for name, token in roles.items() if name not in (*ROLES, ADDITIONAL)}
    listed = getattr(wrapper, NAMED, None)  # A dict in transformers 4.
    additional = listed if isinstance(listed, list) else roles.get(ADDITIONAL, [])
    config |= {**named, NAMED: named, ADDITIONAL: list(map(str, additional))}
    # The backend is the judge of these: transformers 5 does not keep the attributes in step with it.
    opening, closing = _around(tokenizer)
    for role, tokens in (("bos_token", opening), ("eos_token", closing)):
        if f"add_{role}" in config or family(type(wrapper).__name__) in _OBEY_ADD_TOKEN:
            config[f"add_{role}"] = config[role] in tokens
    config["tokenizer_class"] = type(wrapper).__name__
    if not type(wrapper).__module__.startswith("transformers."):
        config["auto_map"] = {"AutoTokenizer": type(wrapper).__module__}
    files = [
        path for key, path in getattr(wrapper, "init_kwargs", {}).items() if key.endswith("_file") and path
    ]
    class_file = _class_file(family(type(wrapper).__name__), map(Path, files))
    _remember(tokenizer, _in_one_dialect(config), None, class_file)


def template_files(folder: Path) -> dict[str, str]:
    """Return the chat templates in files of their own, by name."""
    files = {path.stem: path for path in sorted(folder.glob(NAMED_TEMPLATES))}
    if (folder / TEMPLATE_FILE).is_file():
        files["default"] = folder / TEMPLATE_FILE
    return {name: path.read_text(encoding="utf-8") for name, path in files.items()}


def templates_in(config: Json) -> dict[str, str]:
    """Return the chat templates of a configuration, by name."""
    templates = config.get("chat_template") or {}
    if isinstance(templates, list):
        return {entry["name"]: entry["template"] for entry in templates}
    return templates if isinstance(templates, dict) else {"default": templates}


def _in_one_dialect(config: Json) -> Json:
    """Return `config` with its special tokens under the keys that transformers 4 and 5 both read."""
    config = dict(config)
    additional, named = config.pop(ADDITIONAL, None), config.pop(NAMED, None) or {}
    if isinstance(named, list):
        additional, named = named, {}
    named = (config.pop("model_specific_special_tokens", None) or {}) | named
    config |= {key: value for key, value in ((ADDITIONAL, additional), (NAMED, named)) if value}
    if templates := templates_in(config):
        config["chat_template"] = templates["default"] if list(templates) == ["default"] else templates
    return config


def _family_in(config: Json, model_config: Json) -> str:
    implied = model_config.get("tokenizer_class") or str(model_config.get("model_type")).replace("_", "")
    return family(str(config.get("tokenizer_class") or implied))


def _class_file(kind: str, files: Iterable[Path]) -> Json | None:
    wanted = (file for file in files if file.name == CLASS_FILES[kind] and file.is_file())
    return next(map(read_object, wanted), None) if kind in CLASS_FILES else None


def _defaults(tokenizer: Tokenizer, config: Json, model_config: Json) -> Json:
    """Return what the tokenizer's class assumes where `config` is silent."""
    stated, kind = config.get("tokenizer_class"), _family_in(config, model_config)
    defaults: Json = {}
    if stated and kind in PLAIN_CLASSES:
        # A usual name gives no role that the original lacks, but for EOS, without which no model can train.
        defaults = {role: None for role in ROLES if role != "eos_token"}
    for key, value in CLASS_DEFAULTS.get(kind, {}).items():
        if key in OPTIONS or tokenizer.token_to_id(value) is not None:
            defaults[key] = value
    set_by_padding = ("pad_token", "padding_side") if tokenizer.padding else ()
    return {key: value for key, value in defaults.items() if key not in set_by_padding}


def _add_missing_tokens(tokenizer: Tokenizer, config: Json, legacy_tokens: list[str]) -> None:
    """Add the missing tokens.

    `AutoTokenizer` adds the tokens that only the configuration names, so its ids include them.
    """
    listed = sorted(config.get("added_tokens_decoder", {}).items(), key=lambda item: int(item[0]))
    present = {token.content: token for token in tokenizer.get_added_tokens_decoder().values()}
    tokens = {fields["content"]: AddedToken(**fields) for _, fields in listed}
    special = [config.get(role) for role in ROLES]
    special += [*config.get(ADDITIONAL, ()), *config.get(NAMED, {}).values()]
    # Any other key may name a mark that is no token, such as CodeLlama's <FILL_ME>.
    marks = [value for key, value in config.items() if key.endswith("_token") and isinstance(value, str)]
    special += [mark for mark in marks if tokenizer.token_to_id(mark) is not None]
    flags = {_content(token): token if isinstance(token, dict) else {} for token in special if token}
    for content in (*legacy_tokens, *flags):
        if content not in present and content not in tokens:
            given = {flag: value for flag, value in flags.get(content, {}).items() if flag in _FLAGS}
            tokens[content] = AddedToken(content, special=content in flags, **given)
    tokenizer.add_tokens(
        [token for token in tokens.values() if repr(token) != repr(present.get(token.content))]
    )


def _content(token: Any) -> str:
    content = token["content"] if isinstance(token, dict) else getattr(token, "content", token)
    if not isinstance(content, str):
        raise TypeError(f"{token!r} is no token")
    return content


def _as_text(config: Json) -> Json:
    """Return `config` with each special token as a string. Its flags are in the tokenizer."""
    text = dict(config)
    for key, value in config.items():
        if key == ADDITIONAL:
            text[key] = list(map(_content, value))
        elif key == NAMED:
            text[key] = {name: _content(token) for name, token in value.items()}
        elif key in ROLES or (key.endswith("_token") and isinstance(value, dict)):
            text[key] = _content(value) if value else None
    return text


def _around(tokenizer: Tokenizer) -> tuple[list[str], list[str]]:
    """Return the tokens that the post-processor's templates put before a text, and after it."""
    sides: tuple[list[str], list[str]] = [], []
    processor = tokenizer.post_processor
    for step in steps(None if processor is None else json.loads(processor.__getstate__())):
        side = 0
        for piece in step.get("single", ()):
            if "Sequence" in piece:
                side = 1
            else:
                sides[side].extend(step["special_tokens"][piece["SpecialToken"]["id"]]["tokens"])
    return sides


def _obey_add_token(tokenizer: Tokenizer, config: Json) -> None:
    """Put what the configuration asks for into the post-processor, where every library finds it."""
    present = _around(tokenizer)
    opening, closing = sides = _around(tokenizer)
    for role, tokens in zip(("bos_token", "eos_token"), sides, strict=True):
        if (asked := config.get(f"add_{role}")) is not None and config.get(role):
            tokens[:] = [config[role]] if asked else []
    if sides == present:
        return
    # A template splits a token's name at a colon or a space, so the tokens go by other names there.
    groups = {name: tokens for name, tokens in (("bos", opening), ("eos", closing)) if tokens}
    first, second = (
        [f"{piece}:{type_id}" for piece in ("bos", text, "eos") if piece == text or piece in groups]
        for type_id, text in enumerate(("$A", "$B"))
    )
    special = [
        {"id": name, "tokens": tokens, "ids": list(map(tokenizer.token_to_id, tokens))}
        for name, tokens in groups.items()
    ]
    template = processors.TemplateProcessing(first, first + second, special)
    offsets = tokenizer.post_processor
    keeps_offsets = isinstance(offsets, processors.ByteLevel)
    tokenizer.post_processor = processors.Sequence([offsets, template]) if keeps_offsets else template


def _remember(
    tokenizer: Tokenizer, config: Json, folder: SourceFolder | None, class_file: Json | None
) -> None:
    remember_options(tokenizer, config)
    rest = {k: v for k, v in config.items() if k not in ROLES + OPTIONS and not _NOT_A_SETTING.fullmatch(k)}
    inherit(tokenizer, rest, folder, class_file)

"""What transformers knows of a tokenizer beyond `tokenizer.json`: token roles and a few options."""

from collections.abc import Mapping
from typing import Any, TypedDict

from tokenizers import Tokenizer

from hf_sabpe._errors import ConfigError
from hf_sabpe._files import StrPath
from hf_sabpe.hub._inherited import pass_on
from hf_sabpe.vocabulary import ROLES, record, recorded, roles_of, usual_roles

# Each with the values that it takes.
_OPTION_VALUES = {
    "chat_template": "a template, or a dict of named templates",
    "model_max_length": "a positive integer",
    "padding_side": "'left' or 'right'",
    "truncation_side": "'left' or 'right'",
}
OPTIONS = tuple(_OPTION_VALUES)


class MoreSettings(TypedDict, total=False):
    """The keywords of `to_transformers` that follow its four main roles."""

    sep_token: str | None
    cls_token: str | None
    mask_token: str | None
    chat_template: StrPath | dict[str, str] | None
    model_max_length: int | None
    padding_side: str | None
    truncation_side: str | None


class Settings(MoreSettings, total=False):
    bos_token: str | None
    eos_token: str | None
    pad_token: str | None
    unk_token: str | None


def remember_options(tokenizer: Tokenizer, config: Mapping[str, Any]) -> None:
    """Keep the roles and options in `config` with `tokenizer`, for when it is saved."""
    detected = usual_roles(tokenizer)
    kept = {name: config[name] for name in OPTIONS if _is_valid(name, config.get(name))}
    # An empty role is a choice only where a usual name would fill it. Otherwise a later token may.
    kept |= {role: config[role] for role in ROLES if role in config and (config[role] or detected[role])}
    record(tokenizer, "options", kept)


def copy_options(source: Tokenizer, target: Tokenizer, *, new_vocabulary: bool = False) -> None:
    """Give `target`, a tokenizer derived from `source`, the same roles, options and other settings.

    Ids among them are looked up anew when `target` is saved.
    """
    record(target, "options", recorded(source, "options"))
    pass_on(source, target, new_vocabulary=new_vocabulary)


def resolve_options(tokenizer: Tokenizer, overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Return every role, and the options that are set: from `overrides`, else remembered, else detected."""
    added = _added_tokens(tokenizer)
    options = roles_of(tokenizer)
    options |= {name: value for name, value in recorded(tokenizer, "options").items() if name in OPTIONS}
    for name, value in overrides.items():
        if name not in ROLES + OPTIONS:
            raise ConfigError(f"Unknown option {name!r}. Choose from: {', '.join(ROLES + OPTIONS)}.")
        if value is ...:
            continue
        if name in ROLES:
            options[name] = None if value is None else _checked_role(name, value, added)
        elif value is None:
            options.pop(name, None)
        elif _is_valid(name, value):
            options[name] = value
        else:
            raise ConfigError(f"{name} must be {_OPTION_VALUES[name]}, not {value!r}.")
    return options


def missing_eos_notice(tokenizer: Tokenizer) -> str | None:
    """Return what to tell whoever saves `tokenizer`, if it has no EOS."""
    if resolve_options(tokenizer, {})["eos_token"]:
        return None
    added = sorted(tokenizer.get_added_tokens_decoder().items())
    remedy = "Train with --eos-token '<|endoftext|>'"
    if special := [token.content for _, token in added if token.special]:
        remedy += (
            f", or choose one of its special tokens, such as {special[0]!r}, with "
            "hf_sabpe.save_pretrained(folder, folder, eos_token=...) or hf-sabpe push --eos-token"
        )
    return f"The tokenizer has no EOS token, which a model needs to end a text. {remedy}."


def _added_tokens(tokenizer: Tokenizer) -> set[str]:
    return {token.content for token in tokenizer.get_added_tokens_decoder().values()}


def _checked_role(role: str, token: object, added: set[str]) -> str:
    content = getattr(token, "content", token)
    if not isinstance(content, str) or content not in added:
        # transformers would add it without a word, and its ids would no longer be the tokenizer's.
        raise ConfigError(
            f"{role}={content!r} is not a special token of this tokenizer. List it in the trainer's "
            "special_tokens, or add it with tokenizer.add_special_tokens([...])."
        )
    return content


def _is_valid(option: str, value: object) -> bool:
    if option == "model_max_length":
        return type(value) is int and value > 0
    if option != "chat_template":
        return value in ("left", "right")
    if isinstance(value, dict):
        return all(isinstance(part, str) for item in value.items() for part in item)
    return isinstance(value, str)

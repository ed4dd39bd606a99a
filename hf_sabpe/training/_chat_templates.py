"""Reading a chat template, trying it on sample chats, and finding its markers."""

import json
import os
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from tokenizers import AddedToken

from hf_sabpe import _checks
from hf_sabpe._errors import ConfigError
from hf_sabpe._outputs import protect_file
from hf_sabpe.corpus import read_text_file
from hf_sabpe.options import spell

# One template, or several by name.
Templates = str | dict[str, str]

# Stands for all that a chat's author supplies, so that nothing around it passes for a marker.
_TEXT = "Sample0"
_SYSTEM, _USER, _ANSWER = ({"role": role, "content": _TEXT} for role in ("system", "user", "assistant"))
# Some templates take a call's arguments as JSON, and some take a call only in place of an answer.
_CALL, _BARE_CALL = (
    _ANSWER
    | {"content": content, "tool_calls": [{"id": f"{_TEXT}00", "type": "function", "function": function}]}
    for content, function in (
        (_TEXT, {"name": _TEXT, "arguments": {_TEXT: _TEXT}}),
        (None, {"name": _TEXT, "arguments": "{}"}),
    )
)
_REASONED = _ANSWER | {"reasoning_content": _TEXT}
_RESULT = {"role": "tool", "content": _TEXT, "name": _TEXT, "tool_call_id": f"{_TEXT}00"}
_TURNS = [_USER, _ANSWER, _USER]
# Nearly every template takes one of these. Some ask for a system message, and some for a list of parts.
_PLAIN_CHATS: list[list[Any]] = [
    [_SYSTEM, *_TURNS],
    _TURNS,
    [turn | {"content": [{"type": "text", "text": _TEXT}]} for turn in _TURNS],
]
# In these the model writes more than its answer.
_REPLIES: list[list[Any]] = [[_USER, reply] for reply in (_CALL, _BARE_CALL, _REASONED)]
_TOOL_CHAT: list[Any] = [_USER, _CALL, _RESULT, _ANSWER]

_JINJA = re.compile(r"\{[{%]")
_JINJA_COMMENT = re.compile(r"\{#.*?#\}", re.DOTALL)
_UNDEFINED_ROLE = re.compile(r"'((?:eos|bos|pad)_token)' is undefined")
# In a rendered chat, any word in brackets.
_BRACKETED = re.compile(
    r"""<+[^\s<>'"]+>+|\[[^\s\[\]<>'"]{2,}\]|[◁〈〈⟨《【«][^\s'"◁〈〈⟨《【«]+?[▷〉〉⟩》】»]"""
)
# A branch that no sample reaches, as for images, is code. There only the usual spellings are safe to take:
# <|im_start|>, <｜User｜>, <start_of_turn>, </s> and [INST].
_USUAL_MARKER = re.compile(
    r"""<[|｜][^\s<>{}'"]+?[|｜]>|</?(?:s|[a-z]+(?:_[a-z]+)+)>|(?<![\w\])])\[/?[A-Z][A-Z_]{2,}\]"""
)
_PARSED_TAG = re.compile(r"think|reasoning|(tool|function).?(call|res)", re.IGNORECASE)


class SampleChats(NamedTuple):
    """As a template renders them."""

    plain: str
    replies: str
    tools: str


def read_chat_template(given: Any) -> Templates:
    """Return the template in a text, a Jinja file or a JSON file. A dict holds several by name."""
    if isinstance(given, Mapping):
        return {
            _checks.text("The name of a chat template", name): _checks.text("chat_template", template)
            for name, template in given.items()
        }
    if not isinstance(given, str | os.PathLike):
        raise ConfigError(
            f"chat_template must be a template, its file, or a dict of templates, not {given!r}."
        )
    text = _checks.text("chat_template", os.fspath(given))
    place = "The text given as chat_template"
    if not _JINJA.search(text):
        protect_file(place := text, "the chat template")
        text = read_text_file(place)
    with suppress(json.JSONDecodeError):
        text = _held_by(json.loads(text))
    if isinstance(text, dict):
        return read_chat_template(text)
    if not isinstance(text, str) or not _JINJA.search(text):
        raise ConfigError(
            f"{place} holds no chat template. Give Jinja, or JSON with the key 'chat_template', as in a "
            "tokenizer_config.json."
        )
    return text


def _held_by(content: Any) -> Any:
    held = content.get("chat_template") if isinstance(content, dict) else content
    with suppress(KeyError, TypeError):
        return {entry["name"]: entry["template"] for entry in held} if isinstance(held, list) else held
    return None


def sample_chats(templates: Templates, roles: Mapping[str, str | None]) -> SampleChats:
    """Render them as `apply_chat_template` would, with these roles. A template that fails is refused."""
    from jinja2 import TemplateSyntaxError
    from transformers.utils.chat_template_utils import render_jinja_template

    tokens = {role: token for role, token in roles.items() if token}
    named = templates if isinstance(templates, dict) else {"default": templates}
    failures: list[Exception] = []

    def rendered(template: str, chats: list[list[Any]], **more: Any) -> list[str]:
        texts = []
        for chat in chats:
            try:
                prompts = chat[-1]["role"] == "user"
                texts += render_jinja_template(
                    [chat], chat_template=template, add_generation_prompt=prompts, **tokens, **more
                )[0]
            except Exception as error:  # A template may raise anything, and may refuse a kind of chat.
                if isinstance(error, TemplateSyntaxError) or _UNDEFINED_ROLE.search(str(error)):
                    raise _unusable(error) from error
                failures.append(error)
        return texts

    # The others can ask for anything. What it says of tools is prose, whose <placeholders> are no markers.
    default = named.get("default")
    if default and not (rendered(default, _PLAIN_CHATS) or rendered(default, _REPLIES, tools=[])):
        raise _unusable(failures[0]) from failures[0]
    kinds = (_PLAIN_CHATS, _REPLIES, [_TOOL_CHAT])
    return SampleChats(
        *("\n".join(text for each in named.values() for text in rendered(each, chats)) for chats in kinds)
    )


def chat_markers(templates: Templates, roles: Mapping[str, str | None]) -> list[AddedToken]:
    """Find the markers.

    Decoding drops special tokens, so what a model writes for a parser to find is not special.
    """
    plain, replies, tools = map(_markers_in, sample_chats(templates, roles))
    source = "\n".join(templates.values()) if isinstance(templates, dict) else templates
    rendered = (marker for marker in (*plain, *replies, *tools) if marker not in roles.values())
    markers = dict.fromkeys([*_USUAL_MARKER.findall(_JINJA_COMMENT.sub("", source)), *rendered])
    parsed = {*filter(_PARSED_TAG.search, markers), *set(replies).difference(plain)} - set(roles.values())
    return [AddedToken(marker, special=marker not in parsed, normalized=False) for marker in markers]


def _markers_in(chat: str) -> list[str]:
    found = _BRACKETED.findall(chat.replace("None", _TEXT))
    return [each for each in found if _TEXT not in each and any(map(str.isalpha, each))]


def _unusable(error: Exception) -> ConfigError:
    line = f" in line {error.lineno}" if hasattr(error, "lineno") else ""
    role = _UNDEFINED_ROLE.search(str(error))
    return ConfigError(
        f"The chat template fails on a sample chat{line}: {str(error).rstrip('.')}. "
        + (f"Name that token with {spell(role[1])}." if role else "Correct the template.")
    )

"""Writing the files that `AutoTokenizer` reads."""

import re
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from tokenizers import Tokenizer, models

from hf_sabpe._files import write_object
from hf_sabpe.hub._auto import appended_tokens_notice, try_loading
from hf_sabpe.hub._destination import Destination
from hf_sabpe.hub._inherited import (
    ADDITIONAL,
    CLASS_FILES,
    GENERIC_CLASS,
    NAMED,
    PLAIN_CLASSES,
    family,
    inherited_by,
    inherited_settings,
    is_retrained,
    new_special_tokens,
)
from hf_sabpe.hub._json import CONFIG_FILE, TOKENIZER_FILE
from hf_sabpe.hub._roles import ROLES, resolve_options
from hf_sabpe.hub._settings import NAMED_TEMPLATES, TEMPLATE_FILE, templates_in
from hf_sabpe.vocabulary import Json

_SLOW_FILES = {"vocab.json", "merges.txt"}


def transformers_config(
    tokenizer: Tokenizer, overrides: Mapping[str, Any], *, generic: bool
) -> tuple[Json, list[str]]:
    """Return the keywords that make `tokenizer` what it was in transformers 4 and 5, and what they cannot
    keep.
    """
    config, lost = inherited_settings(tokenizer, generic=generic)
    config |= resolve_options(tokenizer, overrides)
    # transformers takes a token for special only if a key names it.
    named = {*map(config.get, ROLES), *config.get(NAMED, {}).values(), *config.get(ADDITIONAL, ())}
    if unnamed := [token for token in new_special_tokens(tokenizer) if token not in named]:
        config[ADDITIONAL] = [*config.get(ADDITIONAL, ()), *unnamed]
    # The clean-up turns `a .b` into `a.b`.
    config.setdefault("clean_up_tokenization_spaces", False)
    if "tokenizer_class" in config:
        source = inherited_by(tokenizer).folder
        left_to_class = set(source.unstated_roles if source else ()) - overrides.keys()
        return {key: value for key, value in config.items() if value or key not in left_to_class}, lost
    # transformers 4 rebuilds the pre-tokenizer when this differs from its own value.
    prefixed = config.get("add_prefix_space") or getattr(tokenizer.pre_tokenizer, "add_prefix_space", False)
    config["add_prefix_space"] = bool(prefixed)
    # transformers 4 would add token_type_ids, which `generate` refuses.
    config.setdefault("model_input_names", ["input_ids", "attention_mask"])
    return config, lost


def write_tokenizer(
    folder: Path, tokenizer: Tokenizer, overrides: Mapping[str, Any], destination: Destination
) -> list[str]:
    """Write into the empty `folder` what is to join `destination`, and return what to warn of."""
    (folder / TOKENIZER_FILE).write_bytes(tokenizer.to_str(pretty=True).encode())
    model_config = destination.model_config
    for generic in (False, True):
        config, lost = transformers_config(tokenizer, overrides, generic=generic)
        _write_config(folder, tokenizer, config, destination)
        own_class = "tokenizer_class" in config
        # With nothing to overrule it, the generic class takes tokenizer.json as it is.
        loads, fault = try_loading(folder, model_config) if own_class or model_config else (True, None)
        if not (fault and own_class) or (loads and _was_misread_before(tokenizer, folder, model_config)):
            break
    # For the slow classes of transformers 4, and so that no earlier copy describes another vocabulary.
    wants_slow_files = own_class and not getattr(tokenizer.model, "byte_fallback", False)
    if isinstance(tokenizer.model, models.BPE) and (wants_slow_files or {*destination.names} >= _SLOW_FILES):
        tokenizer.model.save(str(folder))

    notices = [f"The saved tokenizer lacks {loss}." for loss in lost]
    if fault:
        notices.append(fault)
    has_behaviour = family(config.get("tokenizer_class")) not in PLAIN_CLASSES
    if has_behaviour and (notice := appended_tokens_notice(folder, tokenizer)):
        notices.append(notice)
    if _moved_tokens(tokenizer, folder):
        notices.append(
            "The added tokens get other ids when this tokenizer is loaded again, because the tokenizers "
            "library numbers them from the end of the vocabulary. Load it before you give a model its ids."
        )
    if "chat_template" not in config | dict(overrides) and destination.has_chat_template():
        notices.append(
            "The tokenizer that is replaced has a chat template, and the new one has none. To keep a "
            "template, pass it as chat_template."
        )
    if outdated := destination.outdated_by(tokenizer):
        notices.append(
            f"The destination holds {', '.join(outdated)}, made for the vocabulary that is replaced. "
            "Replace or remove what does not fit the new one."
        )
    return notices


def loading_fault(tokenizer: Tokenizer, model_config: Json) -> str | None:
    """Return how `AutoTokenizer` would fail or depart from `tokenizer`, once that is saved with such
    a model.
    """
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        write_tokenizer(folder, tokenizer, {}, Destination(folder, [], model_config))
        return try_loading(folder, model_config)[1]


def _write_config(folder: Path, tokenizer: Tokenizer, config: Json, destination: Destination) -> None:
    added = tokenizer.get_added_tokens_decoder()
    written = {"tokenizer_class": GENERIC_CLASS} | config
    # With this key, transformers ignores a special_tokens_map.json that lies beside it.
    written["added_tokens_decoder"] = {token_id: token.__getstate__() for token_id, token in added.items()}
    templates = templates_in(config)
    if isinstance(config.get("chat_template"), dict):
        written["chat_template"] = [{"name": name, "template": templates[name]} for name in sorted(templates)]
    write_object(folder / CONFIG_FILE, written)
    class_file = inherited_by(tokenizer).class_file
    if class_file is not None and (name := CLASS_FILES.get(family(config.get("tokenizer_class")))):
        write_object(folder / name, class_file)
    # A file beats the configuration, and is the only place where a multimodal processor looks.
    source = inherited_by(tokenizer).folder
    in_files = (source and source.has_template_files) or TEMPLATE_FILE in destination.names
    if in_files and all(
        re.fullmatch(r"[\w-]+", name) and "\r" not in text for name, text in templates.items()
    ):
        for name, template in templates.items():
            path = folder / (TEMPLATE_FILE if name == "default" else NAMED_TEMPLATES.replace("*", name))
            path.parent.mkdir(exist_ok=True)
            path.write_bytes(template.encode())


def _moved_tokens(tokenizer: Tokenizer, folder: Path) -> bool:
    added = {token.content: token_id for token_id, token in tokenizer.get_added_tokens_decoder().items()}
    if all(tokenizer.model.token_to_id(content) == token_id for content, token_id in added.items()):
        return False
    loaded = Tokenizer.from_file(str(folder / TOKENIZER_FILE))
    return any(loaded.token_to_id(content) != token_id for content, token_id in added.items())


def _was_misread_before(tokenizer: Tokenizer, folder: Path, model_config: Json) -> bool:
    """Tell whether the class gave other ids in the source folder too.

    Then it stays: a model may rely on them.
    """
    source = inherited_by(tokenizer).folder
    if source is None or is_retrained(tokenizer):
        return False
    # Beside some models' configuration, transformers 5 passes over the class.
    return source.model_config == model_config or try_loading(folder, source.model_config)[1] is not None

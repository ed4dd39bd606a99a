"""All else that a tokenizer was loaded with: its transformers class and the other keys of its configuration.

Keys are carried over whether or not they are known here. Those that depend on the vocabulary or on the
pipeline follow it.
"""

import json
import re
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from tokenizers import Tokenizer

from hf_sabpe.vocabulary import Json, record, recorded, token_references

# transformers 5 would write TokenizersBackend, which version 4 does not know.
GENERIC_CLASS = "PreTrainedTokenizerFast"
# The keys of the special tokens without a role: a list, and a dict by name.
ADDITIONAL = "additional_special_tokens"
NAMED = "extra_special_tokens"

_END = "<|endoftext|>"
_LLAMA = {"bos_token": "<s>", "eos_token": "</s>", "unk_token": "<unk>", "padding_side": "left"}
_GPT2 = {"bos_token": _END, "eos_token": _END, "unk_token": _END}
# Classes that add nothing to a tokenizer but these defaults, so the generic class can stand in for them.
PLAIN_CLASSES: dict[str, dict[str, str]] = {
    "": {},
    "gpt2": _GPT2,
    "gptneox": _GPT2,
    "qwen2": {"eos_token": _END, "unk_token": _END, "pad_token": _END},
    "llama": _LLAMA,
    "gemma": _LLAMA | {"bos_token": "<bos>", "eos_token": "<eos>", "pad_token": "<pad>"},
}
_INFILLING = {"prefix": "▁<PRE>", "middle": "▁<MID>", "suffix": "▁<SUF>", "eot": "▁<EOT>"}
CLASS_DEFAULTS = PLAIN_CLASSES | {
    "codellama": _LLAMA | {f"{name}_token": token for name, token in _INFILLING.items()},
    "cohere": {"padding_side": "left"},
}

# What a class reads beside the vocabulary.
CLASS_FILES = {"whisper": "normalizer.json", "luke": "entity_vocab.json", "mluke": "entity_vocab.json"}

_ID_KEY = re.compile(r".*((?<!type)_ids?|_token_index)")
# They repeat or patch the pipeline, so they hold only while that is the same.
_PIPELINE_KEYS = ("add_bos_token", "add_eos_token", "add_prefix_space", "legacy", "fix_mistral_regex")
_MODEL_OPTIONS = ("unk_token", "continuing_subword_prefix", "end_of_word_suffix", "ignore_merges", "dropout")


@dataclass(frozen=True)
class SourceFolder:
    """What the folder that a tokenizer came from adds to its settings."""

    unstated_roles: tuple[str, ...]
    has_template_files: bool
    model_config: Json


@dataclass(frozen=True)
class Inherited:
    settings: Json = field(default_factory=dict)
    folder: SourceFolder | None = None
    # The tokens that settings name by id.
    tokens_by_key: dict[str, str | list[str]] = field(default_factory=dict)
    pipeline: list[Any] = field(default_factory=list)
    # Tokens in the order of their ids, which extending and pruning keep. Empty for a new vocabulary.
    sample: list[str] = field(default_factory=list)
    special_tokens: list[str] = field(default_factory=list)
    # The content of the class's own file.
    class_file: Json | None = None


def family(class_name: str | None) -> str:
    """Return `llama` for `LlamaTokenizer` and `LlamaTokenizerFast`, and the empty string for a
    generic class.
    """
    name = (class_name or "").removesuffix("Fast").removesuffix("Tokenizer").lower()
    return "" if name in ("pretrained", "tokenizersbackend") else name


def inherit(
    tokenizer: Tokenizer, settings: Json, folder: SourceFolder | None, class_file: Json | None
) -> None:
    named = {key: _tokens_at(tokenizer, value) for key, value in settings.items() if _ID_KEY.fullmatch(key)}
    size = tokenizer.get_vocab_size()
    sample = [token for index in range(0, size, 1 + size // 1000) if (token := tokenizer.id_to_token(index))]
    by_key = {key: tokens for key, tokens in named.items() if tokens}
    inherited = Inherited(
        settings, folder, by_key, _pipeline(tokenizer), sample, _special_tokens(tokenizer), class_file
    )
    record(tokenizer, "settings", asdict(inherited))


def inherited_by(tokenizer: Tokenizer) -> Inherited:
    fields = recorded(tokenizer, "settings")
    folder = fields.pop("folder", None)
    return Inherited(**fields, folder=folder and SourceFolder(**folder))


def pass_on(source: Tokenizer, target: Tokenizer, *, new_vocabulary: bool) -> None:
    inherited = inherited_by(source)
    record(target, "settings", asdict(replace(inherited, sample=[]) if new_vocabulary else inherited))


def new_special_tokens(tokenizer: Tokenizer) -> list[str]:
    """Return those that it has got since it was loaded."""
    loaded = set(inherited_by(tokenizer).special_tokens)
    return [token for token in _special_tokens(tokenizer) if token not in loaded]


def is_retrained(tokenizer: Tokenizer) -> bool:
    """Tell whether the vocabulary is a new one, and not the loaded one with tokens added or removed."""
    found = map(tokenizer.token_to_id, inherited_by(tokenizer).sample)
    ids = [index for index in found if index is not None]
    return not ids or ids != sorted(ids)


def inherited_settings(tokenizer: Tokenizer, *, generic: bool) -> tuple[Json, list[str]]:
    """Return the settings as they apply to `tokenizer` now, and the names of what cannot be kept.

    `tokenizer_class` is among them only if a class of its own is kept, which `generic` rules out.
    """
    inherited = inherited_by(tokenizer)
    settings = dict(inherited.settings)
    lost: list[str] = []
    if inherited.folder and not settings.get("tokenizer_class"):
        settings |= _implied_class(inherited.folder.model_config)
    if not settings:
        return settings, lost
    for key, tokens in inherited.tokens_by_key.items():
        ids = [tokenizer.token_to_id(token) for token in ([tokens] if isinstance(tokens, str) else tokens)]
        settings[key] = ids[0] if isinstance(tokens, str) else ids
        if None in ids:
            del settings[key]
            lost.append(f"{key} (its token is gone)")
    if "vocab_size" in settings:
        settings["vocab_size"] = tokenizer.get_vocab_size(with_added_tokens=False)
    if retrained := is_retrained(tokenizer):
        # It would turn `a .b` into `a.b`, and no model depends on that yet.
        settings.pop("clean_up_tokenization_spaces", None)
    if changed := _pipeline(tokenizer) != inherited.pipeline:
        settings = {key: value for key, value in settings.items() if key not in _PIPELINE_KEYS}

    name = settings.pop("tokenizer_class", None)
    plain = family(name) in PLAIN_CLASSES
    # Given this key, transformers 4 builds a Llama tokenizer from tokenizer.model. True is the default.
    needs_sentencepiece = family(name) == "llama" and settings.pop("add_prefix_space", None) is False
    if settings.pop("auto_map", None):
        lost.append(f"the class {name} (its code is not part of transformers)")
    elif not (generic or changed or needs_sentencepiece or (plain and retrained)) and family(name):
        settings["tokenizer_class"] = name
    elif not plain:
        reason = "it would undo the changes to the pipeline" if changed else "the generic class is used"
        lost.append(f"the behaviour of the class {name} ({reason})")
    return settings, lost


def _implied_class(model_config: Json) -> Json:
    """Return the class that `AutoTokenizer` chooses by the model's configuration alone."""
    name = model_config.get("tokenizer_class")
    if not name and isinstance(kind := model_config.get("model_type"), str):
        from transformers.models.auto.tokenization_auto import TOKENIZER_MAPPING_NAMES

        names = TOKENIZER_MAPPING_NAMES.get(kind)  # In transformers 4, a slow class and a fast one.
        name = (names[1] or names[0]) if isinstance(names, tuple) else names
    return {"tokenizer_class": name} if isinstance(name, str) else {}


def _special_tokens(tokenizer: Tokenizer) -> list[str]:
    added = sorted(tokenizer.get_added_tokens_decoder().items())
    return [token.content for _, token in added if token.special]


def _tokens_at(tokenizer: Tokenizer, value: Any) -> Any:
    """Return the token of an id, or the tokens of a list of ids. `None` for anything else."""
    if isinstance(value, list):
        tokens = [_tokens_at(tokenizer, item) for item in value]
        return tokens if all(isinstance(token, str) for token in tokens) else None
    return tokenizer.id_to_token(value) if type(value) is int and 0 <= value < 2**32 else None


def _pipeline(tokenizer: Tokenizer) -> list[Any]:
    """Return what a class may rebuild in its own way, without the ids."""
    parts = (tokenizer.post_processor, tokenizer.normalizer, tokenizer.pre_tokenizer, tokenizer.decoder)
    states = [None if part is None else json.loads(part.__getstate__()) for part in parts]
    for _, holder, key in token_references({"post_processor": states[0], "padding": None}):
        holder[key] = None
    return [*states, *(getattr(tokenizer.model, name, None) or None for name in _MODEL_OPTIONS)]

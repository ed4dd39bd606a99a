"""Writing down what a training read, and the recipe from which the same sources give the same tokenizer."""

import json
from collections.abc import Collection, Mapping, Set
from fractions import Fraction
from typing import Any

import tomli_w
from tokenizers import AddedToken, Tokenizer

from hf_sabpe import _core
from hf_sabpe.corpus import TOTALS, Corpus, added_parts, options_of, parts_of
from hf_sabpe.counts import WordCounts, added_record, as_one_pass, contents_of
from hf_sabpe.training._options import OPTIONS, TrainerOptions
from hf_sabpe.vocabulary import (
    RECIPE_HEADER,
    Json,
    new_tokenizer,
    preset_of,
    read_config,
    recorded,
    untrained_config,
)

# They say how a job runs, where its data lies or what it is called. The corpus has the columns.
_NOT_SHAPING = {
    "show_progress",
    "progress_format",
    "callbacks",
    "threads",
    "max_memory",
    "token",
    "clones",
    "name",
}
_CLASS_KEYS = ("model_type", "tokenizer_class")
_COLUMNS = {"text_column", "repo_column", "language_column"}
# Patterns can name a repository, so they stay on this machine. A ban can be a secret, and is not kept.
_LOCAL, _SECRET = ("exclude", "data_files"), "banned_tokens"


def corpus_totals(counts: WordCounts, corpus: Corpus | None) -> Json:
    """Return a digest of what was read, and each part without its name. Counts do not keep weights."""
    account, digest = counts.account, as_one_pass(contents_of(counts).record.parts).digest
    accounts = list(account.parts.values()) or [account] * account.prose
    parts = [{name: getattr(part, name) for name in ("prose", *TOTALS)} for part in accounts]
    for figures, part in zip(parts, parts_of(corpus) if corpus else (), strict=False):
        figures["weight"] = float(part.weight)
    return {"digest": f"{digest:016x}"} | ({"parts": parts} if parts else {})


def pipeline_options(tokenizer: Tokenizer, config: Json, reserved: list[AddedToken]) -> Json:
    """Name the preset of a tokenizer that is about to be trained, or else spell its whole pipeline out."""
    blank, replaced = untrained_config(config), {token.content for token in reserved}
    blank["added_tokens"] = [token for token in blank["added_tokens"] if token["content"] not in replaced]
    settings = recorded(tokenizer, "settings")
    if folder := settings.get("folder"):  # The rest of its model's configuration can hold a path.
        kept = {key: value for key, value in folder["model_config"].items() if key in _CLASS_KEYS}
        settings["folder"] = folder | {"model_config": kept}
    record = {"options": recorded(tokenizer, "options"), "settings": settings}
    preset = preset_of(blank)
    if preset and blank == read_config(new_tokenizer(preset)) and not any(record.values()):
        return {"pretokenizer": preset}
    blank["added_tokens"] = config["added_tokens"]
    return {"pipeline": json.dumps({"tokenizer": blank, **record})}


def recipe_texts(
    options: TrainerOptions, pipeline: Json, reserved: list[AddedToken], corpus: Corpus | None, digest: str
) -> tuple[str, str]:
    """Return the recipe, and a table of what it withholds. Counts do not tell their corpus's options."""
    chosen = {name: getattr(options, name) for name in OPTIONS if name not in _COLUMNS}
    chosen["max_superword_bytes"] = options.max_superword_bytes or 2**30
    if not options.superwords:
        chosen = {name: value for name, value in chosen.items() if "superword_" not in name}
    if any(callback.reserved_tokens() for callback in options.callbacks or ()):
        chosen["special_tokens"] = reserved
    whole, local = _tables(pipeline | chosen | (options_of(corpus).changed() if corpus else {}))
    whole["made"] = local["made"] = {"version": _core.VERSION, "digest": digest}
    if parts := [_tables(part.options.changed()) for part in (added_parts(corpus) if corpus else ())]:
        whole["parts"], local["parts"] = map(list, zip(*parts, strict=True))
    withholds = any(local.keys() - {"made", "parts"}) or any(local.get("parts", ()))
    return RECIPE_HEADER + tomli_w.dumps(whole), tomli_w.dumps(local) if withholds else ""


def _tables(options: Mapping[str, Any]) -> tuple[Json, Json]:
    """Return what may be published and what is local, by the names of the flags."""
    public: Json = {}
    local: Json = {}
    for name, value in options.items():
        key = name.replace("_", "-")
        if name in _NOT_SHAPING or value is None or value == []:
            continue
        if name in (*_LOCAL, _SECRET):
            public.setdefault("withheld", []).append(key)
        if name != _SECRET:
            (local if name in _LOCAL else public)[key] = _as_toml(value)
    return public, local


def _as_toml(value: Any) -> Any:
    if isinstance(value, AddedToken):
        flags = added_record(value)
        return value.content if flags == added_record(AddedToken(value.content, special=True)) else flags
    if isinstance(value, Fraction):
        return float(value) if Fraction(float(value)).limit_denominator(10**6) == value else str(value)
    if isinstance(value, Mapping):
        return {str(key): _as_toml(item) for key, item in value.items()}
    if isinstance(value, Collection) and not isinstance(value, str):
        return list(map(_as_toml, sorted(value) if isinstance(value, Set) else value))
    return value if isinstance(value, int | float) else str(value)

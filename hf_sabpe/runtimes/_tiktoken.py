"""tiktoken: one regex, then a look-up of the whole piece, then merges by the id of the joined bytes."""

import base64
import hashlib
import re
from itertools import pairwise
from pathlib import Path

from hf_sabpe._files import atomic_file, write_object
from hf_sabpe.runtimes._structure import FROM_A_PRESET, WITHOUT_WHOLE_WORDS, Fit, InexactError, Structure
from hf_sabpe.vocabulary import (
    BYTE_CHARACTERS,
    GPT2_PATTERN,
    Json,
    SuperwordSplit,
    patterns_of,
    preset_of,
    word_pattern,
)

_SETTINGS_VERSION = 1
# What Oniguruma and tiktoken's engine read alike. They differ on \w, \b, ^, $, {1,3}+ and case folding.
_ESCAPE = r"\\[sSdrnt]|\\[pP]\{[LMNPSZ][a-z]?\}|\\[-\\.^$|?*+()\[\]{}/]"
_SHARED_SYNTAX = re.compile(
    r"(?P<atom>\(\?i:(?:'?(?:[stmd]|re|ve|ll|\[[stmd]+\])\|)*'?(?:[stmd]|re|ve|ll)\)"
    rf"|\[(?:{_ESCAPE}|(?!&&|--|~~)[^\\\[\]])+\]|{_ESCAPE}|[^\\.^$|?*+()\[\]{{}}])"
    r"|(?P<repeat>[?*+]|\{\d+(?:,\d*)?\}(?!\+))\+?(?![?*+{])|(?P<look>\(\?[=!])|(?P<group>\(\?:|[|)])"
)


def tiktoken_fit(structure: Structure) -> Fit:
    """Return the pattern under which tiktoken gives the tokenizer's ids, or `InexactError`."""
    structure.check_plain_bytes()
    if plain := sorted(structure.added.keys() - structure.special):
        raise InexactError(
            "it has added tokens that are not special",
            "Make them special with tokenizer.add_special_tokens",
            structure.added[plain[0]],
        )
    structure.check_overlaps(lambda _, start: start)
    pattern = _pattern(structure.outline)
    _check_merges(structure)
    before, after = structure.frame
    places = [f"{ids} {place} a text" for ids, place in ((before, "before"), (after, "after")) if ids]
    caveat = f"tiktoken has no post-processor, so put the ids {' and '.join(places)} yourself"
    return Fit(pattern, (caveat,) if places else ())


def encoding_arguments(structure: Structure, fit: Fit) -> Json:
    """Return the keywords of `tiktoken.Encoding`."""
    return {
        "pat_str": fit.split,
        "mergeable_ranks": {structure.tokens[index]: index for index in sorted(structure.ordinary.values())},
        "special_tokens": {content: index for index, content in structure.added.items()},
    }


def settings_path(rank_file: Path) -> Path:
    # Appended, or tokenizer.tiktoken would replace tokenizer.json.
    return rank_file.with_name(f"{rank_file.name}.json")


def write_tiktoken(path: Path, structure: Structure, fit: Fit) -> None:
    settings = encoding_arguments(structure, fit)
    ranks = settings.pop("mergeable_ranks")
    lines = b"".join(b"%b %d\n" % (base64.b64encode(token), rank) for token, rank in ranks.items())
    settings |= {"version": _SETTINGS_VERSION, "sha256": hashlib.sha256(lines).hexdigest()}
    with atomic_file(path) as rank_file, atomic_file(settings_path(path)) as settings_file:
        rank_file.write_bytes(lines)
        write_object(settings_file, settings)


def _check_merges(structure: Structure) -> None:
    """Require that both encoders see the same candidates at every step, and rank them alike.

    Two neighbours that spell a token are a step in the encoding of that token's own text. So they are its
    last merge, unless the merges leave the token in just these two pieces.
    """
    alphabet = set(BYTE_CHARACTERS)
    unmerged, whole_words = sorted(structure.unmerged), structure.options["ignore_merges"]
    if dead := [i for i in unmerged if not whole_words or not alphabet.issuperset(structure.strings[i])]:
        # An audit takes any token for reachable as a whole word, even one that no bytes spell.
        which = (
            f"--tokens {' '.join(map(str, dead))}" if whole_words else "--at-risk unreachable --train CORPUS"
        )
        raise InexactError(
            "it has tokens that no merge reaches, which tiktoken would emit",
            f"Remove them with hf-sabpe prune TOKENIZER {which} -o pruned",
            structure.text(dead[0]),
        )
    for index in unmerged:
        if structure.unmerged[index] == 2:
            raise InexactError(
                "it has lookup tokens that tiktoken would form inside longer words too",
                f"Train it anew rather than extend it. Or: {WITHOUT_WHOLE_WORDS}",
                structure.text(index),
            )
    made = structure.made
    if made != sorted(made):  # Only now is it worth finding out which merges ever fire.
        made = sorted(structure.ranks.keys() - structure.unmerged.keys(), key=structure.ranks.__getitem__)
    for earlier, later in pairwise(made):
        if earlier > later:
            raise InexactError(
                "its ids do not follow the order of its merges",
                "Train it anew: this version numbers tokens in that order, with min_token_usage too",
                structure.text(later),
            )


def _pattern(config: Json) -> str:
    """Return one regex for the whole split. It matches all text, since tiktoken drops the rest."""
    match patterns_of(config):
        case ():
            return r"[\s\S]+"
        case (r"\p{N}" | r"\p{N}+" as digits, words) if GPT2_PATTERN in (words, word_pattern(words)):
            # Before a digit, spaces end their stretch of text.
            return words.replace(r" ?\p{N}+", digits).replace(r"(?!\S)", r"(?![^\s\p{N}])")
        case (pattern,) if preset_of(config) or _is_ours(SuperwordSplit.of(config)):
            return pattern
        case (pattern,) if _is_portable(words := word_pattern(pattern) or pattern):
            return rf"{pattern}|(?:(?!{words})[\s\S])+"
        case (_,):
            raise InexactError("tiktoken's engine may read its regex differently", FROM_A_PRESET)
    raise InexactError("its pre-tokenizer is not one regex", FROM_A_PRESET)


def _is_ours(split: SuperwordSplit | None) -> bool:
    return split is not None and preset_of({"pre_tokenizer": split.words}) is not None


def _is_portable(pattern: str) -> bool:
    """Tell whether `pattern` keeps to the shared syntax, and never matches the empty string."""
    parts = list(_SHARED_SYNTAX.finditer(pattern))
    if "".join(part[0] for part in parts) != pattern:
        return False
    outline = "".join("a" if p["atom"] else "(?:|" if p["look"] else p["repeat"] or p[0] for p in parts)
    try:
        return not re.fullmatch(outline, "")
    except re.error:
        return False

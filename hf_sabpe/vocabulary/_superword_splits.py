"""The three kinds of split under which tokens may span words."""

from __future__ import annotations

from typing import NamedTuple

from hf_sabpe.vocabulary._lines import digit_rule, line_pattern, line_rule_of, line_split, word_preset
from hf_sabpe.vocabulary._phrases import phrase_split, words_of_phrases
from hf_sabpe.vocabulary._presets import new_tokenizer
from hf_sabpe.vocabulary._splits import as_pre_tokenizer, preset_of
from hf_sabpe.vocabulary._tokenizer_json import Json, read_config

SUPERWORD_SPLITS = ("lines", "bare-lines", "phrases")
# Line breaks and indentation, in the byte alphabet: Ċ is \n, č is \r, Ġ a space and ĉ a tab.
_WHITE_SPACE = r"[Ċč]|\A[Ġĉ]+\z"


class SuperwordSplit(NamedTuple):
    """`split` is the tokenizer's pre-tokenizer, and `words` one that cuts its pieces into words."""

    kind: str
    split: Json
    words: Json
    # The rule for digits of a split by lines.
    digits: str | None = None

    @classmethod
    def of(cls, config: Json) -> SuperwordSplit | None:
        """Return the one that a tokenizer has."""
        split = config["pre_tokenizer"]
        for kind in ("lines", "bare-lines"):
            if rule := line_rule_of(split, bare=kind == "bare-lines"):
                return cls._by_lines(kind, rule)
        words = words_of_phrases(split)
        return cls("phrases", split, words) if words else None

    @classmethod
    def after(cls, words: Json, kind: str, *, trained: bool) -> SuperwordSplit | None:
        """Return the one of this kind that can follow the byte-level split `words`, if any can."""
        if kind == "phrases":
            split = phrase_split(words)
            return cls(kind, split, words) if split else None
        rule = digit_rule(words)
        # llama.cpp has a name only for threes from the right. A trained model keeps the groups that it knows.
        rule = "threes from the right" if rule == "threes" and not trained else rule
        return cls._by_lines(kind, rule)._replace(words=words) if rule else None

    @classmethod
    def _by_lines(cls, kind: str, rule: str) -> SuperwordSplit:
        bare = kind == "bare-lines"
        words = read_config(new_tokenizer(word_preset(rule, bare=bare)))["pre_tokenizer"]
        return cls(kind, line_split(rule, bare=bare), words, rule)

    @property
    def word_cutter(self) -> str | None:
        """The regex of a split that can cut inside a word. Phrases never do."""
        return self.digits and line_pattern(self.digits, bare=self.kind == "bare-lines")

    @property
    def banned(self) -> str | None:
        """A regex for what is no superword, though it lies within one piece."""
        return _WHITE_SPACE if self.kind == "phrases" else None

    def spanning(self, tokens: list[bytes]) -> set[int]:
        """Return the ids of those that span words."""
        split = as_pre_tokenizer(self.words).pre_tokenize_str
        texts = enumerate(token.decode(errors="ignore") for token in tokens)
        return {index for index, text in texts if not text.isnumeric() and len(split(text)) > 1}


def default_superword_split(words: Json) -> str:
    return "bare-lines" if preset_of({"pre_tokenizer": words}) == "code" else "lines"

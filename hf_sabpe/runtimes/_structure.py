"""The facts about a vocabulary that decide whether another encoder gives its ids."""

import shlex
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator
from functools import cached_property
from typing import NamedTuple

from hf_sabpe import _core
from hf_sabpe._checks import thread_count
from hf_sabpe._errors import ConfigError
from hf_sabpe.vocabulary import AFFIXES, BYTE_CHARACTERS, Vocabulary, plain_copy, steps

FROM_A_PRESET = "Train from a preset (new_tokenizer, --pretokenizer)"
WITHOUT_WHOLE_WORDS = "Train without min_token_usage, from a tokenizer without ignore_merges"
# UTF-8 has no others, but for 0xF1 and 0xF2, which open only planes without a character.
_BYTES_OF_TEXT = [*range(0xC0), *range(0xC2, 0xF1), 0xF3, 0xF4]


class Fit(NamedTuple):
    """How a runtime gives the tokenizer's ids: by which split, and what its user must know.

    `caveats` bear on the ids, and become warnings. `notes` do not, and are only told.
    """

    split: str = ""
    caveats: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()


class InexactError(ConfigError):
    """A runtime would give other ids. `reason` holds none of the user's text, so a card can show it."""

    def __init__(self, reason: str, remedy: str = "", token: str | None = None) -> None:
        example = "" if token is None else f" (such as {token!r})"
        super().__init__(f"{reason}{example}. {remedy}.")
        self.reason = reason


class Structure(Vocabulary):
    """A vocabulary, with the checks that several runtimes share. Each raises `InexactError`."""

    @cached_property
    def ordinary(self) -> dict[str, int]:
        return {string: index for string, index in self.ids.items() if index not in self.added}

    @cached_property
    def unmerged(self) -> dict[int, int]:
        """The tokens that the merges do not build from their own text, with the pieces left instead.

        Such a token is built inside no longer word either, so only `ignore_merges` can emit it.
        """
        return {i: pieces for i, pieces in self._merge_facts[1] if i in self.strings and i not in self.added}

    @property
    def made(self) -> list[int]:
        """The token of each merge, by rank."""
        return self._merge_facts[0][2::3]

    @cached_property
    def _merge_facts(self) -> tuple[list[int], list[tuple[int, int]]]:
        return _core.merge_facts(self.json, thread_count(None))

    @property
    def whole_word(self) -> str | None:
        """One of the tokens that only `ignore_merges` emits, if there are any."""
        return self.text(min(self.unmerged)) if self.options["ignore_merges"] and self.unmerged else None

    @cached_property
    def frame(self) -> tuple[list[int], list[int]]:
        """The ids that the post-processor puts before and after a text."""
        probe = plain_copy(self.tokenizer).encode("a")
        added = [*probe.special_tokens_mask, 0]
        start = added.index(0)
        return probe.ids[:start], probe.ids[start + 1 :]

    def text(self, token_id: int) -> str:
        return str(self.tokenizer.decode([token_id]))

    def without(self, tokens: Iterable[str]) -> str:
        """Return the remedy for `tokens`. It names them all, since each try costs a training."""
        texts = (self.text(self.ids[token]) for token in dict.fromkeys(tokens))
        return f"Train it anew with banned_tokens (--banned-tokens {shlex.join(texts)})"

    def check_merging(self) -> None:
        if not self.is_bpe:
            raise InexactError(f"its model is {self.options['type']}, not BPE", FROM_A_PRESET)
        if self.options["dropout"]:
            raise InexactError("it skips merges at random", "Set tokenizer.model.dropout = None")

    def check_plain_bytes(self) -> None:
        """Require that any text reaches the merges as it is, in bytes, and comes back so."""
        self.check_merging()
        splitters = list(steps(self.outline["pre_tokenizer"]))
        if not splitters or splitters[-1]["type"] != "ByteLevel":
            raise InexactError("it is not byte-level", FROM_A_PRESET)
        if normalizer := next(steps(self.outline["normalizer"]), None):
            raise InexactError(
                f"it has a normalizer ({normalizer['type']})",
                "Set tokenizer.normalizer = None, and normalise the texts yourself",
            )
        if splitters[-1]["add_prefix_space"]:
            raise InexactError(
                "it puts a space before the text", "Train with ByteLevel(add_prefix_space=False)"
            )
        if any(self.options[affix] for affix in AFFIXES):
            raise InexactError("it marks parts of words", f"Train without {' and '.join(AFFIXES)}")
        if [step["type"] for step in steps(self.outline["decoder"])] not in ([], ["ByteLevel"]):
            raise InexactError("its decoder changes the text", "Set tokenizer.decoder = decoders.ByteLevel()")
        self._check_added_tokens()
        if missing := [byte for byte in _BYTES_OF_TEXT if BYTE_CHARACTERS[byte] not in self.ids]:
            raise InexactError(
                f"it has no token for the byte 0x{missing[0]:02X}, so it loses text",
                "Extend it with hf-sabpe extend, which adds the missing bytes",
            )

    def _check_added_tokens(self) -> None:
        merged = {*self._merge_facts[0], *map(self.ids.get, BYTE_CHARACTERS)}
        for token in self.outline["added_tokens"]:
            if token["lstrip"] or token["rstrip"] or token["single_word"]:
                raise InexactError(
                    "an added token depends on the text around it",
                    "Add it without lstrip, rstrip and single_word",
                    token["content"],
                )
            if token["id"] in merged:
                raise InexactError(
                    "an added token is an ordinary one too", "Add it under another name", token["content"]
                )

    def check_overlaps(self, priority: Callable[[str, int], int]) -> None:
        """Require that, of two added tokens that overlap in a text, the runtime takes the same one.

        `priority` is the runtime's, for a token and where it starts. The lowest wins; a tie is open.
        """
        normalized = {token["content"]: token["normalized"] for token in self.outline["added_tokens"]}
        for pair in _overlaps(normalized):
            # tokenizers matches raw text first, then from the left, then the longest.
            winner, loser = sorted(pair, key=lambda found: (normalized[found[0]], found[1], -len(found[0])))
            if priority(*winner) >= priority(*loser):
                raise InexactError(
                    "two added tokens can overlap in a text", "Add one of them under another name", loser[0]
                )


def _overlaps(tokens: Collection[str]) -> Iterator[tuple[tuple[str, int], tuple[str, int]]]:
    """Yield each token with each other one that can start inside it, and the places where they start."""
    opened_by = defaultdict(list)
    for token in tokens:
        for end in range(1, len(token) + 1):
            opened_by[token[:end]].append(token)
    for token in tokens:
        for start in range(len(token)):
            for end in range(start + 1, len(token) + 1):
                if (part := token[start:end]) not in opened_by:
                    break
                others = opened_by[part] if end == len(token) else [part] if part in tokens else []
                yield from (((token, 0), (other, start)) for other in others if other != token)

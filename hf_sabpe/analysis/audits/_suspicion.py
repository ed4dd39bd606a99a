"""How suspect each audited token is: a sum of signs that a model's training data holds little of it.

A corpus only parts the tokens that it forms from the many that it lacks. Most signs therefore come from
the tokenizer itself, whose order of merges records how frequent each token was in its own training data.
"""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Sequence
from math import inf, log, log1p
from typing import NamedTuple

from hf_sabpe.vocabulary import Vocabulary

_HUMP = re.compile(r"[a-z][A-Z]|[A-Z]{2}[a-z]")
# The first merges are all close together, and all sound.
_HEAD_START = 100
# Places that differ by less than this share say no more than "the same count".
_CLOSEST = 0.003


class Seen(NamedTuple):
    """What a corpus shows of a token."""

    id: int
    token: bytes
    repos: int
    emitted: int
    reasons: tuple[str, ...]


def by_suspicion(view: Vocabulary, tokens: Sequence[Seen]) -> list[int]:
    """Return their ids: the unreachable, those at risk, the rest, and last what spells all rare text in
    bytes.
    """
    signs = _Signs(view, tokens)

    def key(token: Seen) -> tuple[bool, bool, bool, float]:
        is_text = len(token.token) > 1 and _script(token.token) is not None
        score = signs.corpus(token) + signs.merges(token) + signs.spelling(token)
        return "unreachable" in token.reasons, is_text, bool(token.reasons), score

    return [token.id for token in sorted(tokens, key=key, reverse=True)]


class _Signs:
    """Each method gives a part of a token's score. The weights are round on purpose: they fit no one list."""

    def __init__(self, view: Vocabulary, tokens: Sequence[Seen]) -> None:
        self._view = view
        self._repos = {token.id: token.repos for token in tokens}
        self._word_repos: dict[str, int] = defaultdict(int)
        self._in_longer: set[str] = set()
        listed: Counter[str | None] = Counter()
        formed: Counter[str | None] = Counter()
        for token in tokens:
            word, script = _word(token), _script(token.token)
            self._word_repos[word] = max(self._word_repos[word], token.repos)
            self._in_longer.update(word if len(word) > 1 else "")
            listed[script] += 1
            formed[script] += token.repos > 0
        usual = (formed["ASCII"] + 1) / (listed["ASCII"] + 1)
        self._foreign = {script: max(0, 1 - formed[script] / listed[script] / usual) for script in listed}
        merged = sorted(view.ranks, key=view.ranks.__getitem__)
        self._places = {token: place for place, token in enumerate(merged, _HEAD_START)}
        self._first_use: dict[int, int] = {}
        for made, place in self._places.items():
            for half in view.parents[made]:
                self._first_use.setdefault(half, place)

    def corpus(self, token: Seen) -> float:
        """Score how far the corpus seldom emits it, and few repositories hold its rarer half or the word in
        any case.
        """
        halves = self._view.parents.get(token.id, ())
        rarer_half = min((self._repos[half] for half in halves if half in self._repos), default=token.repos)
        seen = log1p(token.emitted) + log1p(self._word_repos[_word(token)]) + 0.5 * log1p(rarer_half)
        # Absence says little of a script that the corpus hardly has.
        return -seen - 1.5 * self._foreign[_script(token.token)]

    def merges(self, token: Seen) -> float:
        """Score how far it was learned late, or right beside a longer token or its own half.

        Tokens that are learned together were equally frequent. So the shorter one hardly occurred outside
        the longer, and the longer is often one string that a few files repeat.
        """
        place = self._places.get(token.id)
        if place is None:  # A character that no longer token holds is there for coverage alone.
            return 3.0 if token.id in self._view.alphabet and _word(token) not in self._in_longer else 0.0
        later_half = max(self._places.get(half, 0) for half in self._view.parents[token.id])
        lateness = log(place / (len(self._places) + _HEAD_START))
        fragment = _closeness(place, self._first_use.get(token.id, inf))
        return 0.5 * lateness + 0.75 * fragment + 0.5 * _closeness(later_half, place)

    def spelling(self, token: Seen) -> float:
        """Score how far it is long, joins several words as a program's names do, or does not start a word."""
        text = token.token.decode(errors="replace")
        humps = min(2, len(_HUMP.findall(text)))
        return log1p(len(text.strip())) + 1.5 * humps + 0.5 * (not text.startswith(" "))


def _closeness(earlier: float, later: float) -> float:
    """Compare two ranks.

    By Zipf's law, `earlier / later` is the share of one token's count that the other has.
    """
    return -log(_CLOSEST + max(0, 1 - earlier / later))


def _word(token: Seen) -> str:
    return token.token.decode(errors="replace").strip().lower()


def _script(token: bytes) -> str | None:
    """Return that of the first letter beyond ASCII, or `None` for partial UTF-8. Symbols belong to no
    language.
    """
    try:
        text = token.decode()
    except UnicodeDecodeError:
        return None
    letters = (char for char in text if not char.isascii() and unicodedata.category(char)[0] in "LM")
    return next((unicodedata.name(char, "").partition(" ")[0] for char in letters), "ASCII")

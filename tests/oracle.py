"""SA-BPE written to be checked by eye: it recounts every pair at every step."""

import math
from collections import Counter, defaultdict
from itertools import pairwise

from tokenizers import models

SCORES = {
    "F": lambda f, r, n: float(f),
    "F*L": lambda f, r, n: float(f * n),
    "F*logR": lambda f, r, n: f * math.log(r),
    "F*logR*L": lambda f, r, n: f * n * math.log(r),
    "F*log(R+1)": lambda f, r, n: f * math.log(r + 1),
    "F*log(R+1)*L": lambda f, r, n: f * n * math.log(r + 1),
}


def train(
    tokenizer,
    rows,
    vocab_size,
    priority,
    min_repos=1,
    min_languages=1,
    min_frequency=0,
    fill=False,
    prefix="",
    widespread=False,
):
    """Return the vocabulary, (left, right, F, R, L) for each merge, and the number of steps."""
    words = [
        ([word[0], *(prefix + char for char in word[1:])], repo, language)
        for text, repo, language in rows
        for word, _ in tokenizer.pre_tokenizer.pre_tokenize_str(text)
    ]
    vocabulary = sorted({symbol[-1] for symbols, _, _ in words for symbol in symbols})
    vocabulary += sorted({symbol for symbols, _, _ in words for symbol in symbols} - set(vocabulary))
    history, skipped, score = [], set(), SCORES[priority]
    rule = Widespread(words, priority, vocabulary) if widespread else None
    while len(vocabulary) < vocab_size:
        figures = measure(words)
        scores = rule.scores(figures) if rule else {pair: score(*f) for pair, f in figures.items()}
        scores = {pair: scores[pair] for pair in scores if rule or figures[pair][0] >= min_frequency}
        best = None
        for pair in sorted(scores, key=lambda pair: (-scores[pair], *map(vocabulary.index, pair))):
            if scores[pair] == 0:
                break
            if figures[pair][1] < min_repos or figures[pair][2] < min_languages:
                skipped.add(pair)
            elif not rule or rule.admits(pair, figures[pair][0] >= min_frequency):
                best = pair
                break
        if best is None:
            if not fill:
                break
            score, min_repos, min_languages, fill = SCORES["F"], 1, 1, False
            if rule:
                rule.priority, rule.refused = None, set()
            continue
        token = best[0] + best[1].removeprefix(prefix)
        history.append((*best, *figures[best]))
        if token not in vocabulary:
            vocabulary.append(token)
        elif rule:  # Its pairs may have risen.
            rule.refused = set()
        merge(words, best, token)
    return vocabulary, history, len(history) + len(skipped)


class Widespread:
    """What that switch changes. `words` has an entry for each occurrence, and is merged in place."""

    def __init__(self, words, priority, old_tokens):
        self.priority, self.old_tokens, self.refused, self.total = (
            priority,
            set(old_tokens),
            set(),
            len(words),
        )
        alike = defaultdict(list)
        for word in words:
            alike[tuple(word[0])].append(word)
        self.words = []  # The tokens, the weight, the frequency and the capped count of each distinct word.
        for same in alike.values():
            f, r = len(same), len({repo for _, repo, _ in same})
            weight = math.ceil(65536 * math.sqrt(f * math.sqrt(f)))
            self.words.append((same[0][0], weight, f, min(f, 2 * r * r)))

    def scores(self, figures):
        weights = Counter()
        for symbols, weight, _, _ in self.words:
            for pair in pairwise(symbols):
                weights[pair] += weight
        return {pair: self.score(weights[pair], *figures[pair][1:]) for pair in weights.keys() - self.refused}

    def score(self, weight, r, n):
        if self.priority is None:  # Filling goes by weight alone.
            return weight
        by_r, by_n = (r / (r + 2)) * (r / (r + 2)), (n / (n + 1)) * (n / (n + 1))
        languages = by_n if self.priority.endswith("*L") else 1
        return weight * languages * (SCORES[self.priority](1, r, 1) * (by_r * by_r * by_r))

    def admits(self, pair, is_frequent):
        """Make the merge on a copy, and see how often its token and its halves are emitted then."""
        emitted, capped = Counter(), Counter()
        for symbols, _, frequency, cap in self.words:
            merge([(trial := list(symbols), None, None)], pair, pair)
            for token in trial:
                emitted[token] += frequency
                capped[token] += cap
        is_common = capped[pair] >= max(1000, self.total / 20_000)
        needed = [pair] if is_common else [pair, *set(pair) - self.old_tokens]
        if is_frequent and all(
            capped[token] >= 10 and emitted[token] >= self.total / 1e7 for token in needed
        ):
            return True
        self.refused.add(pair)
        return False


def before_superwords(tokenizer, history, rows):
    """The merges of words, their vocabulary, and the rows' pieces as the stock model encodes them with it."""
    first = [merge[:2] for merge in history[: len(history) - history.superwords]]
    vocabulary = sorted(tokenizer.get_vocab(), key=tokenizer.token_to_id)[: 256 + len(first)]
    stock = models.BPE({token: index for index, token in enumerate(vocabulary)}, first)
    pieces = [
        ([token.value for token in stock.tokenize(piece)], repo, language)
        for text, repo, language in rows
        for piece, _ in tokenizer.pre_tokenizer.pre_tokenize_str(text)
    ]
    return first, vocabulary, pieces


def superwords(pieces, vocabulary, number, priority, longest, min_repos, widespread=False):
    """Go on from `pieces`: (tokens, repository, language) for each piece of each line. Returns the merges."""
    history, size = [], len(vocabulary) + number
    rule = Widespread(pieces, priority, vocabulary[:256]) if widespread else None
    while len(vocabulary) < size:
        figures = measure(pieces)
        scores = rule.scores(figures) if rule else {pair: SCORES[priority](*f) for pair, f in figures.items()}
        eligible = (
            pair
            for pair in sorted(scores, key=lambda pair: (-scores[pair], *map(vocabulary.index, pair)))
            if len("".join(pair)) <= longest and figures[pair][1] >= min_repos and scores[pair] > 0
        )
        if not (best := next((pair for pair in eligible if not rule or rule.admits(pair, True)), None)):
            break
        history.append((*best, *figures[best]))
        vocabulary = vocabulary if "".join(best) in vocabulary else [*vocabulary, "".join(best)]
        merge(pieces, best, "".join(best))
    return history


def merge(words, pair, token):
    for symbols, _, _ in words:
        at = 0
        while at < len(symbols):
            if tuple(symbols[at : at + 2]) == pair:
                symbols[at : at + 2] = [token]
            at += 1


def measure(words):
    frequency, repos, languages = Counter(), defaultdict(set), defaultdict(set)
    for symbols, repo, language in words:
        for pair in pairwise(symbols):
            frequency[pair] += 1
            repos[pair].add(repo)
            languages[pair].update(
                language if isinstance(language, tuple) else [language]
            )  # Prose has several.
    return {pair: (frequency[pair], len(repos[pair]), len(languages[pair])) for pair in frequency}

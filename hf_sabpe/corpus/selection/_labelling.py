"""Giving each row its repository and language, in one spelling."""

import re

from hf_sabpe.corpus._arrow_buffers import Labels, text_bytes
from hf_sabpe.corpus._labels import (
    DOCUMENT_PREFIX,
    PROSE_LANGUAGE,
    is_document_source,
    label_text,
    normalize_language,
    normalize_prose_language,
    normalize_repos,
)
from hf_sabpe.corpus._languages import language_of
from hf_sabpe.corpus._options import spell
from hf_sabpe.corpus._source import LABELLED, Rows, Tally
from hf_sabpe.corpus.selection._sampling import text_digests

_NOUNS = {"repo": "repository", "language": "language"}
# Several lines, a statement, a sentence, or more than any name.
_TEXT_LIKE = re.compile(r"\S\s*[\r\n]\s*\S|[;{}=]\s|\s[{}=]|\w\(.*\)[:;]|(\S+ +){7}\S|.{300}")
_ONE_WORD = re.compile(rb"\s*\S{0,40}\s*")
# Faults of this kind are in every row, so the first ones show them.
_ROWS_EXAMINED = 200


def name_repositories(rows: Rows) -> None:
    labels = rows.labels
    if "repo" in labels:
        if "joined repos" in rows.dialects:
            labels["repo"] = labels["repo"].map(lambda names: (label_text(names) or "").partition(",")[0])
        labels["repo"] = Labels(labels["repo"].codes, normalize_repos(labels["repo"].values))


def name_documents(rows: Rows, tally: Tally) -> None:
    """Make a source of each document that is to be one. Passages come with their names."""
    options, labels = tally.options, rows.labels
    if not (options.source_per_document or options.prose):
        return
    given = labels.get("repo") or Labels.constant(None, len(rows))
    if options.source_per_document:
        given = given.map(lambda name: name if name and is_document_source(name) else None)
    if None in (names := given.to_list()):
        # Named by content, so that neither order nor sharding matters.
        pairs = zip(names, text_digests(rows.text), strict=True)
        labels["repo"] = Labels.of(name or DOCUMENT_PREFIX + digest.hex() for name, digest in pairs)
        tally.took({"repo": "each document's own digest"})


def name_languages(rows: Rows, tally: Tally) -> None:
    options, labels = tally.options, rows.labels
    if options.ignore_languages:
        labels.pop("language", None)
        return
    normalize = normalize_prose_language if options.prose else normalize_language
    if "language" in labels:
        labels["language"] = labels["language"].map(normalize)
    elif "path" in labels and not options.prose and LABELLED not in rows.dialects:
        labels["language"] = labels["path"].map(lambda path: language_of(path) if path else None)
    if default := normalize(options.default_language) or (options.prose and PROSE_LANGUAGE):
        found = labels.get("language") or Labels.constant(None, len(rows))
        labels["language"] = found.map(lambda language: language or default)


def question_labels(rows: Rows, tally: Tally) -> None:
    """Warn of labels that are something else: texts, or the frequencies of words."""
    for role in (role for role in _NOUNS if role in rows.labels):
        values = rows.labels[role].select(slice(_ROWS_EXAMINED)).to_list()
        labels = [label_text(value) or "" for value in values]
        if role == "repo" and "joined repos" in rows.dialects:
            labels = [label.partition(",")[0] for label in labels]
        odd = (labels.index(label) for label in dict.fromkeys(labels) if _TEXT_LIKE.search(label[:400]))
        row = next(odd, None)
        if row is not None:
            tally.warn_once(
                "text as label",
                f"{rows.place(row)} has the {_NOUNS[role]} {labels[row][:40]!r}, which looks like a text and "
                "not like a label. A row's order is (text, repo, language), and a batch of texts must be a "
                f"list, not a tuple. In a table, check {spell(f'{role}_column')}.",
            )
        elif all(map(str.isdecimal, labels)) and _are_words(rows):
            tally.warn_once(
                "frequency as label",
                f"{rows.place(0)} opens a run of single words with numbers. Each number is read as the "
                f"label of a {_NOUNS[role]}, not as a frequency. Give documents, as (text, repo, language).",
            )


def _are_words(rows: Rows) -> bool:
    words = [bytes(text[:100]) for text in text_bytes(rows.text[:_ROWS_EXAMINED])]
    return len(words) > 1 and all(map(_ONE_WORD.fullmatch, words))

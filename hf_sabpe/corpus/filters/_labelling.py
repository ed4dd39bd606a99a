"""Giving each row its repository and language, in one spelling."""

import re

import pyarrow as pa
import pyarrow.compute as pc

from hf_sabpe._errors import CorpusError
from hf_sabpe.corpus._arrow import constant, mapped, replaced, text_bytes, text_sizes, where
from hf_sabpe.corpus._contract import Reading, Rows, Tally
from hf_sabpe.corpus._labels import (
    DOCUMENT_PREFIX,
    PROSE_LANGUAGE,
    is_document_source,
    normalize_language,
    normalize_prose_language,
    normalize_repos,
)
from hf_sabpe.corpus._languages import language_of
from hf_sabpe.corpus._options import Options
from hf_sabpe.corpus.filters._paths import suffixes
from hf_sabpe.corpus.filters._sampling import text_digests
from hf_sabpe.options import spell

_NOUNS = {"repo": "repository", "language": "language"}
# Several lines, a statement, a sentence, or more than any name.
_TEXT_LIKE = re.compile(r"\S\s*[\r\n]\s*\S|[;{}=]\s|\s[{}=]|\w\(.*\)[:;]|(\S+ +){7}\S|.{300}")
_ONE_WORD = re.compile(rb"\s*\S{0,40}\s*")
# Faults of this kind are in every row, so the first ones show them.
_ROWS_EXAMINED = 200


def name_labels(rows: Rows, options: Options) -> None:
    labels = rows.labels
    if "repo" in labels:
        labels["repo"] = normalize_repos(labels["repo"])
    if options.ignore_languages:
        labels.pop("language", None)
        return
    normalize = normalize_prose_language if options.prose else normalize_language
    if "language" in labels:
        labels["language"] = mapped(labels["language"], normalize)
    elif "path" in labels and not options.prose and rows.kind != "corpus":
        labels["language"] = languages_of_paths(rows)
    if default := normalize(options.default_language) or (options.prose and PROSE_LANGUAGE):
        found = labels.get("language", constant("", len(rows)))
        labels["language"] = mapped(found, lambda language: language or default)


def languages_of_paths(rows: Rows) -> pa.Array:
    paths = rows.labels["path"]
    return replaced(mapped(suffixes(rows), language_of), text_sizes(paths) == 0, paths)


def name_documents(rows: Rows, tally: Tally) -> None:
    """Make a source of each document that is to be one. Passages come with their names."""
    options = tally.options
    if not (options.source_per_document or options.prose):
        return
    given = rows.labels.get("repo", constant("", len(rows)))
    unnamed = ~where(given, is_document_source) if options.source_per_document else text_sizes(given) == 0
    if unnamed.any():
        # Named by content, so that neither order nor sharding matters.
        names = pc.binary_replace_slice(text_digests(rows.text), 0, 0, DOCUMENT_PREFIX)
        rows.labels["repo"] = replaced(given, unnamed, names)
        tally.took({"repo": "each document's own digest"})


def check_labels(rows: Rows, tally: Tally, reading: Reading) -> None:
    """Refuse rows without a label that the options need, and note which labels they have."""
    options = reading.options
    needs_repos = reading.require_repos or options.eval_fraction or options.max_files_per_repo
    for role, is_needed in (("repo", needs_repos or options.top_repos), ("language", options.languages)):
        tally.labelled[role, role in rows.labels] = rows.place
        if is_needed and role not in rows.labels:
            raise _unlabelled(rows.place(0), role, "these settings need one", options)


def check_labels_agree(tally: Tally) -> None:
    for role in _NOUNS:
        if (lacking := tally.labelled.get((role, False))) and (role, True) in tally.labelled:
            raise _unlabelled(lacking(0), role, "other documents have one", tally.options)


def label_remedy(role: str, options: Options) -> str:
    if role == "repo":
        return f"count each document as a repository with {options.to_set('source_per_document')}"
    return f"set {spell('default_language')} or {options.to_set('ignore_languages')}"


def _unlabelled(place: str, role: str, why: str, options: Options) -> CorpusError:
    return CorpusError(
        f"{place} has no {_NOUNS[role]}, but {why}. Label it, or {label_remedy(role, options)}."
    )


def question_labels(rows: Rows, tally: Tally) -> None:
    """Warn of labels that are something else: texts, or the frequencies of words."""
    for role in (role for role in _NOUNS if role in rows.labels):
        labels = rows.labels[role][:_ROWS_EXAMINED].to_pylist()
        odd = (labels.index(label) for label in dict.fromkeys(labels) if _TEXT_LIKE.search(label[:400]))
        row = next(odd, None)
        if row is not None:
            tally.warn(
                "text as label",
                f"{rows.place(row)} has the {_NOUNS[role]} {labels[row][:40]!r}, which looks like a text and "
                "not like a label. A row's order is (text, repo, language), and a batch of texts must be a "
                f"list, not a tuple. In a table, check {spell(f'{role}_column')}.",
            )
        elif all(map(str.isdecimal, labels)) and _are_words(rows):
            tally.warn(
                "frequency as label",
                f"{rows.place(0)} opens a run of single words with numbers. Each number is read as the "
                f"label of a {_NOUNS[role]}, not as a frequency. Give documents, as (text, repo, language).",
            )


def _are_words(rows: Rows) -> bool:
    words = [bytes(text[:100]) for text in text_bytes(rows.text[:_ROWS_EXAMINED])]
    return len(words) > 1 and all(map(_ONE_WORD.fullmatch, words))

"""One text file as many passages, each a source of its own."""

import re
from collections.abc import Iterator, Sequence
from functools import partial
from hashlib import blake2b
from itertools import islice
from pathlib import Path

from hf_sabpe._errors import CorpusError
from hf_sabpe.corpus._arrow import constant, label_array, string_array
from hf_sabpe.corpus._contract import BATCH_BYTES, BATCH_ROWS, Reading, Rows, Tally, Unit
from hf_sabpe.corpus._documents import in_groups
from hf_sabpe.corpus._failures import reading_file
from hf_sabpe.corpus._labels import DOCUMENT_PREFIX
from hf_sabpe.corpus.filters import judge_authorship
from hf_sabpe.corpus.sources.repositories._file_trees import source_text
from hf_sabpe.options import spell

# In characters. The longest is about a web page. A short file gets shorter passages, to have enough of them.
_SHORTEST, _LONGEST, _ENOUGH = 64, 4096, 64
_READ_SIZE = 1 << 20
# Where a passage may end, best first. At the first two, every usual split cuts as it would in the whole text.
# At a blank line it does not: some splits keep both line ends in one word, and others part them.
_ENDS = (
    re.compile(r"\n(?<=\S\n)(?=[^\W_])"),
    re.compile(r"[^\W\d_](?=[ \t\r\n。，、])"),
    re.compile(r"\S(?=[ \t])"),
    re.compile(r"\n(?=\S)"),
)
_ANY_END = re.compile("|".join(end.pattern for end in _ENDS))


def passage_units(path: Path, reading: Reading, notes: Tally) -> Iterator[Unit]:
    """Cut a file as every other shard does."""

    def chunks() -> Iterator[bytes]:
        with path.open("rb") as file:
            yield from iter(partial(file.read, _READ_SIZE), b"")

    with reading_file(path):
        if (texts := source_text(str(path), chunks, notes)) is None:
            return
        opening = next(texts, "").lstrip("\ufeff")
        notes.convert("text file cut into passages", bool(opening))
        notes.leave_out("empty", not opening)
        judge_authorship(whole := Rows(label_array([opening]), {"path": label_array([path.name])}, str))
        passages = enumerate(_passages(opening, texts, path, reading.options.max_document_bytes))
        blocks = in_groups(passages, lambda passage: len(passage[1]), BATCH_BYTES // 2, BATCH_ROWS)
        for index, block in enumerate(blocks):
            for span in reading.spans(len(block), len(block), opening=index == 0):
                yield partial(_rows, path, whole.labels["authorship"][0].as_py(), block[span])


def _passages(text: str, rest: Iterator[str], path: Path, limit: int) -> Iterator[str]:
    text, start = text + next(rest, ""), 0
    size = min(max(len(text) // _ENOUGH, _SHORTEST), _LONGEST)
    while True:
        window = start + size, start + 2 * size
        end = next(filter(None, (end.search(text, *window) for end in _ENDS)), None) or _ANY_END.search(
            text, window[1] - 1
        )
        if end and window[1] <= len(text):
            yield text[start : end.end()]
            start = end.end()
        elif len(text) - start > max(limit, 2 * size):
            raise CorpusError(
                f"{path} runs on for over {limit:,} characters without a space or a line end. "
                f"Raise {spell('max_document_bytes')}."
            )
        elif more := "".join(islice(rest, 1 + (len(text) - start) // _READ_SIZE)):
            text, start = text[start:] + more, 0
        else:
            yield from filter(None, [text[start:]])
            return


def _rows(path: Path, kind: str, passages: Sequence[tuple[int, str]], tally: Tally) -> list[Rows]:
    texts = [text.encode() for _, text in passages]
    # With its number, so that a file that repeats itself is still many sources.
    digests = (
        blake2b(text, digest_size=16, salt=b"%d" % number)
        for (number, _), text in zip(passages, texts, strict=True)
    )
    labels = {
        "repo": label_array([DOCUMENT_PREFIX + digest.hexdigest() for digest in digests]),
        "path": constant(path.name, len(texts)),
        "authorship": constant(kind, len(texts)),
    }
    tally.took({"repo": "the passages of one file"})
    return [
        Rows(
            string_array(texts), labels, lambda row: f"{path}, passage {passages[row][0] + 1}", "loose files"
        )
    ]

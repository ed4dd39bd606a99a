"""Inputs and machines at their limits: nothing hangs or overflows, and a message names the true cause."""

import errno
import gzip
import os
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from corpus_samples import COLUMNS, DOCUMENTS, commit, write
from datasets import Dataset

from hf_sabpe import ConfigError, CorpusError, count_words, new_tokenizer
from hf_sabpe._files import atomic_file, atomic_folder, check_writable, write_text
from hf_sabpe.corpus import Corpus
from hf_sabpe.corpus.sources.tables import row_bytes
from hf_sabpe.corpus.sources.text_files import _blocks


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("name", "header", "row", "blank"),
    [("a.jsonl.gz", "", '{"text": "a", "repo": "r"}', " "), ("a.csv.gz", "text,repo", "a,r", ",")],
)
def test_blank_lines_are_passed_in_blocks_and_counted(tmp_path, monkeypatch, end, name, header, row, blank):
    lines = [""] * 50 + [header, row] + [blank] * 600_000 + [row] + [""] * 600_000 + ["{,,,x", row]
    path = write(tmp_path / name, gzip.compress(end.join(lines).encode(), 1))
    monkeypatch.setattr(_blocks, "_CHUNK", 1001)
    parsed, text = [], _blocks.TextBlock.text.fget
    monkeypatch.setattr(
        _blocks.TextBlock, "text", property(lambda block: parsed.append(block.lines) or text(block))
    )
    with pytest.raises(CorpusError, match=f"line {len(lines) - 1}:"):
        list(Corpus(path))
    corpus = Corpus(path, skip_bad_rows=True)
    assert len(list(corpus)) == 3
    assert corpus.account.left_out == {"blank row": 1_200_050 + (not header), "malformed row": 1}
    assert sum(parsed) < 20_000


def test_errors_name_the_true_place(tmp_path):
    long = write(tmp_path / "long.jsonl", '{"text": "a"}\n' * 2 + '{"text": "' + "a" * 5_000_000 + '"}\n')
    with pytest.raises(CorpusError, match="line 3: one row runs past"):
        list(Corpus(long, max_document_bytes=1000))
    deep = write(tmp_path / "deep.jsonl", '{"text": "a", "m": ' + '{"a":' * 100_000 + "1" + "}" * 100_001)
    with pytest.raises(CorpusError, match=r"line 1: .*nested too deeply"):
        list(Corpus(deep))
    head = commit(tmp_path / "ann" / "a", {"x.py": "x = 1\n"})
    listing = write(tmp_path / "list.tsv", f"repo\tcommit\tstars\nann/a\t{head}\t1,400\n")
    with pytest.raises(CorpusError, match=r"list\.tsv, line 2: stars is '1,400'"):
        list(Corpus(listing, min_stars=1))


def test_an_endless_row_is_refused_within_the_limit_on_memory(tmp_path):
    path = write(tmp_path / "a.jsonl.gz", gzip.compress(b'{"text": "') + gzip.compress(b"ab c" * 2**18) * 300)
    with pytest.raises(CorpusError, match=r"line 1: one row runs past 25,000,000 bytes.*--max-memory"):
        count_words(new_tokenizer(), path, max_memory="100MB")


def _largest_copy(data):
    return max(batch.text.buffers()[2].size for batch in Corpus(data).batches(require_repos=False))


def test_large_rows_are_copied_a_few_at_a_time():
    texts = ["x" * 1_000_000] + ["y"] * 9_999
    assert _largest_copy(Dataset.from_dict({"text": texts}).select([0, 1] * 60)) < 20_000_000
    nested = Dataset.from_dict({"files": [[{"content": text}] for text in texts]})
    assert _largest_copy(nested.select([0, 1] * 60)) < 20_000_000
    repeated = pa.DictionaryArray.from_arrays([0] * 60, texts[:1])
    assert _largest_copy(pa.table({"text": repeated})) < 20_000_000


@pytest.mark.parametrize(
    ("stored", "most"),
    [
        ({}, 1024),
        ({"column_encoding": {"text": "DELTA_BYTE_ARRAY"}}, 1024),
        ({"use_dictionary": ["repo"]}, 2000),
    ],
)
def test_parquet_gives_many_rows_at_once_only_if_equal_texts_cannot_hide_their_size(tmp_path, stored, most):
    stored = {"use_dictionary": not stored} | stored
    pq.write_table(
        pa.table({"repo": ["r"] * 4000, "text": ["x" * 2000] * 4000}), tmp_path / "a.parquet", **stored
    )
    sizes = [len(batch.text) for batch in Corpus(tmp_path / "a.parquet").batches()]
    assert (max(sizes) // 100, sum(sizes)) == (most // 100, 4000)


@pytest.mark.parametrize("failing", [1, 3])
def test_a_batch_that_cannot_be_written_leaves_no_parquet_file(tmp_path, monkeypatch, failing):
    calls, write_batch = [], pq.ParquetWriter.write_batch

    def until_full(writer, batch):
        calls.append(batch)
        if len(calls) == failing:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        write_batch(writer, batch)

    monkeypatch.setattr(pq.ParquetWriter, "write_batch", until_full)
    with pytest.raises(ConfigError, match="No space"):
        Corpus(*(pa.table({"text": [text]}) for text in "abc")).to_parquet(tmp_path / "a.parquet")
    assert len(calls) == failing and not any(tmp_path.iterdir())


def test_rows_are_measured_in_every_layout():
    texts = pa.array(["skipped", "a" * 20, "a" * 20, "bc", ""])
    lists = [[text, "z"] for text in texts.to_pylist()]
    columns = [texts.cast(kind) for kind in (pa.large_binary(), pa.string_view())]
    columns += [texts.dictionary_encode(), pa.compute.run_end_encode(texts)]
    for column in [*columns, pa.StructArray.from_arrays([texts], ["a"])]:
        assert row_bytes(pa.record_batch({"c": column})[1:]).tolist() == [20, 20, 2, 0]
    for kind in (pa.list_, pa.list_view):
        column = pa.array([*lists, None], kind(pa.string()))
        assert row_bytes(pa.record_batch({"c": column})[1:]).tolist() == [21, 21, 3, 1, 0]


def test_a_file_of_string_views_is_sound(tmp_path):
    table = pa.table({name: pa.array(values, pa.string_view()) for name, values in COLUMNS.items()})
    pq.write_table(table, tmp_path / "a.parquet")
    with pa.ipc.new_file(str(tmp_path / "b.arrow"), table.schema) as writer:
        writer.write_table(table)
    assert list(Corpus(tmp_path)) == DOCUMENTS * 2


@pytest.mark.parametrize(
    ("error", "message"),
    [
        (MemoryError(), "out of memory"),
        (pa.ArrowMemoryError("malloc of size 4194304 failed"), "out of memory"),
        (OSError(errno.ENOMEM, "mmap failed"), "out of memory"),
        (OSError("ZSTD decompress failed: Allocation error : not enough memory"), "out of memory"),
        (OSError("Couldn't deserialize thrift: std::bad_alloc"), "out of memory"),
        (OSError("zlib inflate failed: insufficient memory"), "out of memory"),
        (OSError(errno.EMFILE, "Too many open files"), "system's limits"),
        (pa.ArrowNotImplementedError("no such codec"), "Upgrade pyarrow"),
    ],
)
def test_a_sound_file_is_never_called_corrupt(tmp_path, monkeypatch, error, message):
    def fail(*_):
        raise error

    monkeypatch.setattr(_blocks.Format, "_rows", fail)
    with pytest.raises(CorpusError, match=message) as caught:
        list(Corpus(write(tmp_path / "a.jsonl", '{"text": "a"}\n')))
    assert "a.jsonl" in str(caught.value) and "corrupt" not in str(caught.value).replace(str(tmp_path), "")
    assert isinstance(caught.value, MemoryError) == ("memory" in message)


@pytest.mark.parametrize(
    "error", [OSError(errno.ENOSPC, "full"), Exception(f"No space left (os error {errno.ENOSPC})")]
)
def test_a_failed_write_names_its_destination(tmp_path, monkeypatch, error):
    def fail(descriptor):
        raise error

    monkeypatch.setattr(os, "fsync", fail)
    failure = pytest.raises(OSError, match=r"^Cannot write to .*out: No space.*Free some space")
    with failure as caught, atomic_folder(tmp_path / "out") as staged:
        write_text(staged / "a.json", "{}")
    assert isinstance(caught.value, ConfigError) and caught.value.errno == errno.ENOSPC
    assert not list(tmp_path.iterdir())


def test_a_failed_read_is_not_blamed_on_the_destination(tmp_path):
    with pytest.raises(FileNotFoundError), atomic_file(tmp_path / "out"):
        Path(tmp_path / "absent").read_bytes()


def test_a_refusing_folder_is_asked_once(tmp_path, monkeypatch):
    tried = []

    def refuse(path, *_, **__):
        tried.append(path)
        raise PermissionError(errno.EACCES, "Access is denied")

    with monkeypatch.context() as patch, pytest.raises(ConfigError, match="Access is denied"):
        patch.setattr(Path, "touch", refuse)
        check_writable(tmp_path / "out", folder=True)
    assert len(tried) == 1

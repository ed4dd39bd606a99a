"""Check that one pass, three shards and Ray give the same bytes for 2.2 million repositories.

    unshare --map-root-user --net sh -c 'ip link set lo up && python -m benchmarks.exactness.large CORPUS'

It needs the extra `ray`. Its cluster of two nodes runs only where nothing but loopback can be reached.
"""

import hashlib
import sys
import tempfile
from pathlib import Path

from ray_cluster import two_nodes

from benchmarks.inputs import corpus_parser, prepare_large
from hf_sabpe import (
    Corpus,
    SourceAttributedBpeTrainer,
    WordCounts,
    count_on_ray,
    count_words,
    new_tokenizer,
    save_pretrained,
)
from hf_sabpe.counts._ray import connect

SHARDS = 3


def saved_digest(counts: WordCounts) -> str:
    """Of every saved file, with the merges' figures and the repositories' digests."""
    tokenizer, digest = counts.new_tokenizer(), hashlib.sha256()
    SourceAttributedBpeTrainer(131_072, show_progress=False).train(tokenizer, counts)
    with tempfile.TemporaryDirectory() as folder:
        for path in sorted(filter(Path.is_file, save_pretrained(tokenizer, folder).rglob("*"))):
            digest.update(path.read_bytes())
    return digest.hexdigest()


def in_one_pass(path: Path) -> WordCounts:
    return count_words(new_tokenizer("gpt2"), path)


def in_shards(path: Path) -> WordCounts:
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, f"{index}.counts") for index in range(SHARDS)]
        for index, file in enumerate(files):
            count_words(new_tokenizer("gpt2"), Corpus(path, shard=(index, SHARDS))).save(file)
        print(f"The shards' files take {sum(file.stat().st_size for file in files) / 1e6:.0f} MB.")
        return WordCounts.load(*files)


def on_ray(path: Path) -> WordCounts:
    with two_nodes() as cluster:
        connect(cluster.address)
        return count_on_ray(new_tokenizer("gpt2"), path)


if __name__ == "__main__":
    corpus = corpus_parser(__doc__).parse_args().corpus.resolve()
    prepare_large(corpus)
    digests = set()
    for count in (on_ray, in_shards, in_one_pass):
        digests.add(digest := saved_digest(count(corpus / "large-pieces.parquet")))
        print(f"{count.__name__}: {digest}", flush=True)
    sys.exit("They differ." if len(digests) > 1 else 0)

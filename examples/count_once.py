"""Count a corpus in shards, as a job array would, and train several tokenizers from the counts."""

from hf_sabpe import Corpus, SourceAttributedBpeTrainer, WordCounts, count_words, new_tokenizer
from hf_sabpe.corpus import installed_packages

corpus = Corpus(installed_packages(max_bytes=2_000_000))
for shard in range(2):
    count_words(new_tokenizer(), corpus.replace(shard=(shard, 2))).save(f"shard-{shard}.counts")

counts = WordCounts.load("shard-0.counts", "shard-1.counts")
print(counts)
for options in ({"priority": "F"}, {}, {"min_token_usage": 3}):
    tokenizer = counts.new_tokenizer()
    SourceAttributedBpeTrainer(vocab_size=4096, show_progress=False, **options).train(tokenizer, counts)
    dead = sum(emitted < 3 for emitted in counts.token_usage(tokenizer).emitted[256:])
    print(f"{options or 'defaults'}: {dead} learned tokens are emitted fewer than 3 times")

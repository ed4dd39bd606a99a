"""Train on a `datasets` dataset, look at the merges, and load the result with transformers alone."""

from datasets import Dataset
from transformers import AutoTokenizer

from hf_sabpe import SourceAttributedBpeTrainer, new_tokenizer, save_pretrained
from hf_sabpe.corpus import installed_packages

ds = Dataset.from_list([document._asdict() for document in installed_packages(max_bytes=2_000_000)])

tokenizer = new_tokenizer("gpt4")
trainer = SourceAttributedBpeTrainer(vocab_size=4096, special_tokens=["<|endoftext|>"])
tokenizer.train_from_iterator(ds, trainer=trainer)
print(trainer.account)
print(trainer.history[-1])

save_pretrained(tokenizer, "code-tokenizer")
print(AutoTokenizer.from_pretrained("code-tokenizer").tokenize("def main(argv): return None"))

"""Train on the pipeline of an existing tokenizer, save the result, and load it with AutoTokenizer."""

from transformers import AutoTokenizer

from hf_sabpe import SourceAttributedBpeTrainer, new_tokenizer, save_pretrained, tokenizer_like
from hf_sabpe.corpus import installed_packages

documents = installed_packages(max_bytes=1_000_000)

first = new_tokenizer("gpt4")
trainer = SourceAttributedBpeTrainer(vocab_size=1000, special_tokens=["<|endoftext|>", "<|fill|>"])
first.train_from_iterator(documents, trainer=trainer)
# <|endoftext|> is known as EOS by its name. A token with an unusual name is given its role.
save_pretrained(first, "small-tokenizer", pad_token="<|fill|>")

# The source may also be a Hub id. Its split, special tokens and roles carry over; its vocabulary does not.
second = tokenizer_like("small-tokenizer")
second.train_from_iterator(documents, trainer=SourceAttributedBpeTrainer(vocab_size=2000))
save_pretrained(second, "code-tokenizer")  # To publish it: push_to_hub(second, "me/code-tokenizer")

loaded = AutoTokenizer.from_pretrained("code-tokenizer")
print(len(loaded), "tokens; EOS:", loaded.eos_token, "padding:", loaded.pad_token)
print(loaded.tokenize("def add(a, b):\n    return a + b\n"))

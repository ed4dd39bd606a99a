"""Train a tokenizer with superwords, and complete a prompt that ends in the middle of one.

Needs the `pretrain` extra. The model is untrained, so what it adds is noise: put your own in its place.
"""

from transformers import AutoTokenizer, LlamaConfig, LlamaForCausalLM

from hf_sabpe import SourceAttributedBpeTrainer, new_tokenizer, save_pretrained
from hf_sabpe.corpus import installed_packages

trained = new_tokenizer()
trainer = SourceAttributedBpeTrainer(vocab_size=2000, special_tokens=["<|endoftext|>"], superwords=True)
trained.train_from_iterator(installed_packages(max_bytes=1_000_000), trainer=trainer)
tokenizer = AutoTokenizer.from_pretrained(save_pretrained(trained, "superwords"))
sizes = {"hidden_size": 32, "intermediate_size": 64, "num_hidden_layers": 1, "num_attention_heads": 2}
model = LlamaForCausalLM(LlamaConfig(vocab_size=len(tokenizer), **sizes))


def complete(prompt, new_tokens):
    """Hand the model the finished lines only, and let it spell the last one in tokens of its own choice."""
    cut = prompt.rfind("\n") + 1
    inputs = tokenizer(prompt[:cut] or tokenizer.eos_token, return_tensors="pt")
    start, typed = inputs["input_ids"].shape[1], "".join(tokenizer.tokenize(prompt[cut:]))
    vocabulary = tokenizer.get_vocab()

    def allowed(_, ids):
        left = typed[len("".join(tokenizer.convert_ids_to_tokens(ids[start:].tolist()))) :]
        return [
            index for token, index in vocabulary.items() if token.startswith(left) or left.startswith(token)
        ]

    output = model.generate(
        **inputs, prefix_allowed_tokens_fn=allowed, max_new_tokens=len(typed) + new_tokens
    )
    return prompt[:cut] + tokenizer.decode(output[0, start:])


prompt = "class Box:\n    def size(self"
print("The prompt alone:", tokenizer.tokenize(prompt))
print("As it might go on:", tokenizer.tokenize(prompt + "):\n"))
completed = complete(prompt, new_tokens=4)
assert completed.startswith(prompt)
print(repr(completed))

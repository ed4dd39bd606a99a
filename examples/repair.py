"""Swap a tokenizer's at-risk tokens for better ones, at the same size, and refit its model's embeddings.

Needs the `pretrain` extra. A small plain BPE and an untrained Llama stand in for yours, which come from
`load_tokenizer` and `AutoModelForCausalLM`. Train the model further afterwards: its new rows are a start.
"""

import copy

from transformers import LlamaForCausalLM

from hf_sabpe import SourceAttributedBpeTrainer, count_words, new_tokenizer, save_pretrained
from hf_sabpe.analysis import audit, cut_embeddings, grow_embeddings, prune
from hf_sabpe.corpus import installed_packages
from hf_sabpe.pretrain import llama_config

SIZE = 4096
corpus = installed_packages(max_bytes=2_000_000)
original = new_tokenizer()
original.train_from_iterator(
    corpus, SourceAttributedBpeTrainer(SIZE, priority="F", special_tokens=["<|endoftext|>"])
)
model = LlamaForCausalLM(llama_config(original, size="tiny"))

counts = count_words(original, corpus)
at_risk = audit(original, counts).at_risk()
pruned = prune(original, tokens=at_risk)
cut_embeddings(model, pruned.id_map)

repaired = copy.deepcopy(pruned.tokenizer)
SourceAttributedBpeTrainer(SIZE, min_token_usage=3).extend(repaired, counts)
grow_embeddings(model, pruned.tokenizer, repaired)

print(f"Swapped {len(pruned.removed)} of {repaired.get_vocab_size()} tokens.")
print(f"At risk: {len(at_risk)} before, {len(audit(repaired, counts).at_risk())} after.")
model.save_pretrained("repaired")
save_pretrained(repaired, "repaired")

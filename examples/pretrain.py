"""Train a tokenizer and a tiny Llama in one call, then look for under-trained tokens.

Needs the `pretrain` extra. Forty steps only show the workflow: such a model cannot repeat any token yet, so
the verification is inconclusive.
"""

from transformers import AutoModelForCausalLM, AutoTokenizer

from hf_sabpe import SourceAttributedBpeTrainer, new_tokenizer
from hf_sabpe.corpus import installed_packages
from hf_sabpe.pretrain import LlamaPretrainCallback
from hf_sabpe.report import indicator_scatter, save_figure

pretraining = LlamaPretrainCallback("tiny-llama", size="tiny", steps=40, tokens_per_step=512)
new_tokenizer().train_from_iterator(
    installed_packages(max_bytes=500_000),
    trainer=SourceAttributedBpeTrainer(vocab_size=1024, callbacks=[pretraining]),
)
print(pretraining.result)
save_figure(indicator_scatter(pretraining.result.undertrained), "indicators.png")

tokenizer = AutoTokenizer.from_pretrained("tiny-llama")
model = AutoModelForCausalLM.from_pretrained("tiny-llama")
prompt = tokenizer("import ", return_tensors="pt")
print(repr(tokenizer.decode(model.generate(**prompt, max_new_tokens=12)[0])))

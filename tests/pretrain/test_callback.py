"""`LlamaPretrainCallback` in the tokenizer's trainer, and `UndertrainedTokenCallback` in a model's."""

import pytest
import torch
from transformers import AutoModelForCausalLM, AutoTokenizer, Trainer, TrainingArguments

from hf_sabpe import ConfigError, CorpusError, SourceAttributedBpeTrainer, count_words, new_tokenizer
from hf_sabpe.pretrain import LlamaPretrainCallback, llama_config
from hf_sabpe.undertrained import UndertrainedTokenCallback


def trainer_with(callback):
    return SourceAttributedBpeTrainer(vocab_size=512, show_progress=False, callbacks=[callback])


def test_one_call_gives_a_model_that_stock_classes_load_and_that_has_learnt(documents, tmp_path):
    held_out = "".join(document.text[:400] for document in documents[::5])
    callback = LlamaPretrainCallback(tmp_path, size="tiny", steps=120, tokens_per_step=512)
    tokenizer = new_tokenizer()
    tokenizer.train_from_iterator(
        [document for index, document in enumerate(documents) if index % 5], trainer=trainer_with(callback)
    )

    loaded = AutoTokenizer.from_pretrained(tmp_path)
    model = AutoModelForCausalLM.from_pretrained(tmp_path)
    assert loaded.get_vocab() == tokenizer.get_vocab()
    assert len(loaded) == model.config.vocab_size == 512
    assert loaded.eos_token == "<|endoftext|>"
    assert model.generation_config.eos_token_id == loaded.eos_token_id
    assert model.config.use_cache and model.generation_config.use_cache
    unused = loaded.convert_ids_to_tokens(callback.result.undertrained.reference_ids)
    assert unused == [f"<|unused_token_{number}|>" for number in (1, 2, 3)]

    prompt = loaded("import ", return_tensors="pt")
    text = loaded.decode(model.generate(**prompt, min_new_tokens=8, max_new_tokens=8)[0])
    assert text.startswith("import ") and len(text) >= len("import ") + 8

    ids = torch.tensor(loaded(held_out)["input_ids"][: 8 * 128]).view(8, 128)
    untrained = AutoModelForCausalLM.from_config(model.config)(ids, labels=ids).loss.item()
    assert model(ids, labels=ids).loss.item() < untrained - 1
    assert callback.result.held_out_loss < untrained - 1
    assert "F*logR*L" in (tmp_path / "README.md").read_text()


def test_a_one_pass_iterator_is_refused_before_it_is_used_up(documents, quick, tmp_path):
    one_pass = iter(documents)
    tokenizer = new_tokenizer()
    with pytest.raises(CorpusError, match="cannot be read twice"):
        tokenizer.train_from_iterator(
            one_pass, trainer=trainer_with(LlamaPretrainCallback(tmp_path, **quick))
        )
    assert tokenizer.get_vocab_size() == 0
    assert list(one_pass) == documents


def test_the_model_may_have_data_of_its_own(documents, texts, quick, tmp_path):
    callback = LlamaPretrainCallback(tmp_path, data=texts, eos_token="</s>", **quick)
    new_tokenizer().train_from_iterator(iter(documents), trainer=trainer_with(callback))
    saved = AutoTokenizer.from_pretrained(tmp_path)
    assert (callback.result.steps, saved.eos_token, len(saved)) == (4, "</s>", 512)


def test_word_counts_need_data_for_the_model(documents, quick, tmp_path):
    tokenizer, callback = new_tokenizer(), LlamaPretrainCallback(tmp_path, **quick)
    counts = count_words(tokenizer, documents, special_tokens=callback.reserved_tokens())
    with pytest.raises(ConfigError, match="data="):
        trainer_with(callback).train(tokenizer, counts)


def test_a_bad_recipe_is_found_before_the_tokenizer_is_trained(documents, tmp_path):
    tokenizer = new_tokenizer()
    with pytest.raises(ConfigError, match="tokens_per_step"):
        trainer_with(LlamaPretrainCallback(tmp_path, tokens_per_step=1000)).train(tokenizer, documents)
    assert tokenizer.get_vocab_size() == 0


class OwnLogTrainer(Trainer):
    """It tells its callbacks without `Trainer.log`."""

    def log(self, logs, *_, **__):
        self.state.log_history.append(dict(logs))
        self.control = self.callback_handler.on_log(self.args, self.state, self.control, logs)


@pytest.mark.parametrize("kind", [Trainer, OwnLogTrainer])
def test_on_log_gives_a_subclass_and_the_history_the_indicators(tokenizer, tmp_path, kind):
    class Subclass(UndertrainedTokenCallback):
        def on_log(self, args, state, control, logs, **kwargs):
            super().on_log(args, state, control, logs, **kwargs)
            seen.append(logs.get(key))

    seen, key, rows = [], "undertrained/cosine_cutoff", [{"input_ids": [5, 6], "labels": [5, 6]}]
    arguments = TrainingArguments(tmp_path, max_steps=2, logging_steps=1, use_cpu=True, report_to="none")
    model = AutoModelForCausalLM.from_config(llama_config(tokenizer, "tiny"))
    callback = Subclass(tokenizer, verify=False)
    trainer = kind(model, arguments, train_dataset=rows, callbacks=[callback])
    trainer.train()
    trainer.evaluate(rows)
    assert seen == [log.get(key) for log in trainer.state.log_history]
    last = callback.table.candidates[-1].cosine
    assert seen[1:] == [last, last, None] and seen[0] not in (None, last)

"""The options that reserve tokens and name their roles, against transformers."""

import pickle
from importlib.util import find_spec
from pathlib import Path

import pytest
from analysis_data import command_runner, documents, train, write_jsonl
from prerequisites import require
from transformers import AutoTokenizer

from hf_sabpe import ConfigError, SourceAttributedBpeTrainer, save_pretrained, to_transformers

CHATML = "{% for m in messages %}<|im_start|>{{ m['role'] }}\r\n{{ m.content }}<|im_end|>{% endfor %}"
FIM = ["<|fim_prefix|>", "<|fim_middle|>", "<|fim_suffix|>", "<|fim_pad|>"]
OPTIONS = {"eos_token": "<e>", "bos_token": "<b>", "pad_token": "<p>", "model_max_length": 12, "fim": True}
FLAGS = "--eos-token '<e>' --bos-token '<b>' --pad-token '<p>' --model-max-length 12 --fim"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write_jsonl(Path("code.jsonl"), documents())
    return command_runner(capsys)


def special(tokenizer):
    return [token.content for _, token in sorted(tokenizer.get_added_tokens_decoder().items())]


def test_the_flags_and_the_keywords_give_the_same_tokenizer(run):
    Path("t.jinja").write_bytes(CHATML.encode("utf-8-sig"))
    run(f"train code.jsonl -o flags --vocab-size 400 {FLAGS} --chat-template t.jinja --special-tokens '<x>'")
    options = OPTIONS | {"chat_template": CHATML, "special_tokens": ["<x>"], "priority": "F*logR*L"}
    tokenizer, _ = train(400, preset="gpt4", **options)
    save_pretrained(pickle.loads(pickle.dumps(tokenizer)), "keywords")
    for name in ("tokenizer.json", "tokenizer_config.json"):
        assert Path("flags", name).read_bytes() == Path("keywords", name).read_bytes()
    assert special(tokenizer) == ["<x>", "<e>", "<b>", "<p>", "<|im_start|>", "<|im_end|>", *FIM]

    for loaded in (AutoTokenizer.from_pretrained("flags"), to_transformers(tokenizer)):
        assert (len(loaded), loaded.eos_token_id, loaded.bos_token_id) == (400, 1, 2)
        short, long = loaded(["a", "a b c " * 9], padding=True, truncation=True).input_ids
        assert short == [*tokenizer.encode("a").ids, *[3] * 11] and len(long) == 12
        assert loaded.chat_template == CHATML and set(FIM) < set(loaded.all_special_tokens)


def test_a_token_that_is_named_twice_is_reserved_once_and_a_trial_keeps_them(run):
    both = "--eos-token '<|endoftext|>' --pad-token '<|endoftext|>' --special-tokens '<|endoftext|>'"
    assert "no EOS" not in run(f"train code.jsonl -o out --vocab-size 300 {both} --fim --check").err
    loaded = AutoTokenizer.from_pretrained("out")
    assert (loaded.eos_token_id, loaded.pad_token_id, loaded.convert_tokens_to_ids(FIM)) == (
        0,
        0,
        [1, 2, 3, 4],
    )


def test_extending_adds_a_role_and_keeps_the_others(run):
    run("train code.jsonl -o base --vocab-size 300 --eos-token '<e>' --model-max-length 7")
    run("extend base code.jsonl -o out --add 10 --pad-token '<p>' --no-check")
    loaded = AutoTokenizer.from_pretrained("out")
    assert (len(loaded), loaded.eos_token_id, loaded.pad_token_id, loaded.model_max_length) == (
        310,
        0,
        300,
        7,
    )


def test_bad_values_are_refused_before_training(run):
    assert "Cannot read chat.jinja" in run("train code.jsonl -o out --chat-template chat.jinja", 1).err
    for options in ({"eos_token": ""}, {"model_max_length": 0}, {"fim": "yes"}, {"chat_template": 1}):
        with pytest.raises(ConfigError, match=next(iter(options))):
            SourceAttributedBpeTrainer(**options)
    assert not Path("out").exists()


def test_a_padded_batch_goes_through_a_trainers_step(run):
    require(find_spec("torch"), "install the extra `pretrain`")
    import transformers

    from hf_sabpe.pretrain import llama_config

    run(f'train code.jsonl -o out --vocab-size 300 {FLAGS} --chat-template "{CHATML}"')
    loaded = AutoTokenizer.from_pretrained("out")
    chat = loaded.apply_chat_template([{"role": "user", "content": "a"}], tokenize=False)
    rows = [loaded(text) for text in ("a = b", chat)]
    assert [rows[1].input_ids[at] for at in (0, -1)] == [3, 4]
    trainer = transformers.Trainer(
        transformers.LlamaForCausalLM(llama_config(loaded, "tiny")),
        transformers.TrainingArguments(
            "run", max_steps=1, use_cpu=True, report_to="none", save_strategy="no"
        ),
        transformers.DataCollatorForLanguageModeling(loaded, mlm=False),
        rows,
    )
    assert 5 < trainer.train().training_loss < 6.5

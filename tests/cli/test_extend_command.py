"""`hf-sabpe extend`: by a number of tokens, with a model, and without what was pruned."""

import json
import shlex
from importlib.util import find_spec

import pytest
from prerequisites import require
from training import code_rows, train

from hf_sabpe import load_tokenizer, save_pretrained
from hf_sabpe.cli import main
from hf_sabpe.editing import prune


@pytest.fixture
def base(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = (dict(zip(("text", "repo", "lang"), row, strict=True)) for row in code_rows())
    (tmp_path / "code.jsonl").write_text("".join(json.dumps(row) + "\n" for row in rows))
    tokenizer, _ = train(code_rows(), vocab_size=400, special_tokens=["<|endoftext|>"])
    save_pretrained(tokenizer, "base")
    return tokenizer


def run(command):
    return main(shlex.split(f"extend {command}"))


def test_add_counts_from_the_base(base, capsys):
    assert run("base code.jsonl --add 30 -o out") == 0
    assert load_tokenizer("out").get_vocab_size() == 430
    assert run("base code.jsonl --add 30 --vocab-size 500 -o other") == 1
    assert "Give one of them" in capsys.readouterr().err


def test_what_was_pruned_or_is_unwanted_stays_out(base):
    pruned = prune(base, vocab_size=380)
    pruned.save("pruned")
    assert run("pruned code.jsonl --add 21 -o back") == 0
    back = load_tokenizer("back")
    assert back.get_vocab().items() > base.get_vocab().items()
    unwanted = back.id_to_token(400)
    assert (
        run(f"pruned code.jsonl --add 21 --pruned-from base --banned-tokens={shlex.quote(unwanted)} -o out")
        == 0
    )
    banned = {unwanted, *map(base.id_to_token, pruned.removed)}
    assert banned.isdisjoint(load_tokenizer("out").get_vocab())


def test_the_model_grows_with_its_tokenizer_and_keeps_its_logits(base):
    require(find_spec("torch"), "install the extra `pretrain`")
    import torch
    from transformers import AutoModelForCausalLM, AutoTokenizer, LlamaForCausalLM

    from hf_sabpe.pretrain import llama_config

    old = LlamaForCausalLM(llama_config(base, "tiny")).eval()
    old.save_pretrained("base")
    assert run("base code.jsonl --add 30 -o base") == 1
    assert run("base code.jsonl --add 30 --model base -o out") == 0
    new, ids = AutoModelForCausalLM.from_pretrained("out"), torch.arange(400).view(4, 100)
    assert len(AutoTokenizer.from_pretrained("out")) == new.config.vocab_size == 430
    torch.testing.assert_close(new(ids).logits[..., :400], old(ids).logits)

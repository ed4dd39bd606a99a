import json

import pytest
from analysis_data import handmade, write_jsonl

from hf_sabpe import ConfigError
from hf_sabpe.analysis import cut_embeddings, grow_embeddings, prune
from hf_sabpe.cli import main
from hf_sabpe.hub import save_pretrained

torch = pytest.importorskip("torch")
transformers = pytest.importorskip("transformers")

KINDS = ["tied", "untied", "biased"]


def tiny_model(kind, rows, **ids):
    sizes = {"hidden_size": 16, "intermediate_size": 16, "num_hidden_layers": 1, "num_attention_heads": 2}
    family = transformers.PhiConfig if kind == "biased" else transformers.LlamaConfig
    torch.manual_seed(0)
    config = family(vocab_size=rows, tie_word_embeddings=kind == "tied", **sizes, **ids)
    model = transformers.AutoModelForCausalLM.from_config(config).eval()
    if kind == "biased":
        torch.nn.init.normal_(model.lm_head.bias)
    return model


def logits(model, ids):
    with torch.no_grad():
        return model(torch.tensor([ids])).logits[0]


def reloaded(model, folder):
    model.save_pretrained(folder)
    return transformers.AutoModelForCausalLM.from_pretrained(folder)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("padding", [0, 10])
def test_cutting_keeps_the_remaining_logits(kind, padding, tmp_path):
    tokenizer = handmade(["a b", "c d", "e f"])
    tokenizer.add_special_tokens(["<eos>"])
    model = tiny_model(kind, 260 + padding, eos_token_id=[259], pad_token_id=259)
    before = logits(model, tokenizer.encode("cd ef<eos>").ids)
    result = prune(tokenizer, tokens=["ab"])
    cut_embeddings(model, result.id_map)
    assert (model.lm_head.weight is model.get_input_embeddings().weight) == (kind == "tied")
    assert model.get_input_embeddings().padding_idx == 258
    for each in (model, reloaded(model, tmp_path)):
        after = logits(each, result.tokenizer.encode("cd ef<eos>").ids)
        torch.testing.assert_close(after, before[:, [*range(256), 257, 258, 259]])
        assert (each.config.pad_token_id, each.generation_config.eos_token_id) == (258, [258])


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("padding", [0, 1, 10])
def test_growing_averages_the_old_pieces_and_keeps_old_logits(kind, padding, tmp_path):
    old, new = handmade(["a b"]), handmade(["a b", "ab c", "abc ab"], extra=["xab"])
    new.add_special_tokens(["<ab>"])
    model = tiny_model(kind, 257 + padding)
    ids = old.encode("ab c abcab").ids
    before = logits(model, ids)[:, :257]
    grow_embeddings(model, old, new)
    assert (model.lm_head.weight is model.get_input_embeddings().weight) == (kind == "tied")
    for each in (model, reloaded(model, tmp_path)):
        assert each.config.vocab_size == max(261, 257 + padding)
        torch.testing.assert_close(logits(each, ids)[:, :257], before)
        tables = [each.get_input_embeddings().weight, *each.lm_head.parameters()]
        for text in ("abc", "abcab", "xab", "<ab>"):
            for table in tables:
                torch.testing.assert_close(table[new.token_to_id(text)], table[old.encode(text).ids].mean(0))


def test_a_mismatch_leaves_the_model_alone():
    old, other = handmade(["a b"]), handmade(["c d", "a b"])
    model = tiny_model("untied", 257, eos_token_id=256)
    before = logits(model, [1, 2, 256])
    for call, message in [
        (lambda: grow_embeddings(model, old, other), "does not extend"),
        (lambda: grow_embeddings(model, old, old), "one object"),
        (lambda: grow_embeddings(model, other, handmade(["c d", "a b", "e f"])), "has 257 embeddings"),
        (lambda: cut_embeddings(model, {0: 0, 300: 1}), "has 257 embeddings"),
        (lambda: cut_embeddings(model, {0: 0, 1: 2}), "without a gap"),
        (lambda: cut_embeddings(model, prune(old, vocab_size=256).id_map), "eos_token_id is 256"),
        (lambda: cut_embeddings("a/path", {0: 0}), "Load it first"),
    ]:
        with pytest.raises(ConfigError, match=message):
            call()
    assert torch.equal(logits(model, [1, 2, 256]), before)


def test_the_commands_take_a_model(tmp_path, capsys):
    tokenizer = handmade(["a b", "c d", "e f"])
    tokenizer.add_special_tokens(["<|unused_token_1|>"])
    model = tiny_model("tied", 260)
    weights = model.get_input_embeddings().weight.data
    weights[257] = weights[259]  # `cd` looks just like the unused token.
    folder, pruned = str(save_pretrained(tokenizer, tmp_path / "model")), str(tmp_path / "pruned")
    model.save_pretrained(folder)
    options = ["--vocab-size", "259", "--order", "undertrained", "--undertrained", folder, "--model", folder]
    assert main(["prune", folder, "-o", pruned, *options]) == 0
    assert json.loads((tmp_path / "pruned" / "id_map.json").read_text())["old_to_new"][257] is None
    cut = transformers.AutoModelForCausalLM.from_pretrained(pruned).get_input_embeddings().weight
    assert torch.equal(cut, weights[[*range(257), 258, 259]])

    corpus = write_jsonl(tmp_path / "code.jsonl", [("ab cd", "one", "Go"), ("ab ef", "two", "Go")])
    report = tmp_path / "report.html"
    assert main(["audit", folder, corpus, "--undertrained", folder, "--report", str(report)]) == 0
    assert 'id="under-trained"' in report.read_text(encoding="utf-8")

"""Indicators and verification, on models whose unseen tokens are known."""

import csv
import json
import math
import random
import re

import numpy as np
import pytest
import torch
from accelerate import cpu_offload
from tokenizers import Tokenizer, models
from transformers import (
    GPT2Config,
    GPT2LMHeadModel,
    LlamaForCausalLM,
    Trainer,
    TrainerCallback,
    TrainingArguments,
    set_seed,
)

from hf_sabpe import ConfigError
from hf_sabpe._figures import render_figure
from hf_sabpe.analysis import UndertrainedTable
from hf_sabpe.cli import main
from hf_sabpe.hub import save_pretrained, to_transformers
from hf_sabpe.pretrain import llama_config
from hf_sabpe.undertrained import UndertrainedTokenCallback, find_undertrained
from hf_sabpe.undertrained._plots import indicator_scatter, merge_tree

UNSEEN_BYTES = "\x01\x02\x03"


def untrained(tokenizer, **overrides):
    set_seed(0)
    return LlamaForCausalLM(llama_config(tokenizer, "tiny", **overrides))


def single_bytes(tokenizer):
    return {index for token, index in tokenizer.get_vocab().items() if len(token) == 1}


def ordinary_ids(tokenizer):
    """The tokens that are whole text and not special."""
    texts = tokenizer.decode_batch([[index] for index in range(tokenizer.get_vocab_size())])
    return [index for index, text in enumerate(texts) if text and "\ufffd" not in text]


@pytest.mark.parametrize("tied", [True, False])
def test_in_a_stock_trainer_unseen_tokens_become_candidates(train_tokenizer, texts, tmp_path, tied):
    class Reporter(TrainerCallback):
        """Registered first, as TensorBoard's is."""

        def on_log(self, args, state, control, logs, **kwargs):
            reported.append(dict(logs))

    reported, draw = [], random.Random(0)
    tokenizer = train_tokenizer(1132)
    ordinary = ordinary_ids(tokenizer)
    chosen = set(draw.sample(ordinary[300:], 20))
    # Real code, with every other token strewn in so that the chosen ones alone are never seen.
    others = [index for index in ordinary if index not in chosen]
    code = (index for text in texts for index in tokenizer.encode(text).ids if index not in chosen)
    ids = torch.tensor([draw.choice(others) if draw.random() < 0.3 else index for index in code])
    rows = [{"input_ids": row, "labels": row} for row in ids.split(32)[:-1]]
    arguments = TrainingArguments(
        tmp_path,
        max_steps=150,
        learning_rate=1e-2,
        logging_steps=10,
        use_cpu=True,
        save_strategy="no",
        report_to="none",
    )
    callback = UndertrainedTokenCallback(verify=False)
    trainer = Trainer(
        untrained(tokenizer, tie_word_embeddings=tied),
        arguments,
        train_dataset=rows,
        processing_class=to_transformers(tokenizer, pad_token="<|endoftext|>"),
        callbacks=[Reporter(), callback],
    )
    trainer.train()

    table = UndertrainedTable.load(tmp_path / "undertrained.json")
    assert table == callback.table
    candidates = {token.id for token in table.candidates}
    assert len(candidates) <= math.ceil(0.02 * len(ordinary))
    print("found", len(candidates & chosen), "of", len(chosen), "among", len(candidates))
    assert len(candidates & chosen) >= 0.9 * len(chosen)
    cutoffs = [log["undertrained/cosine_cutoff"] for log in trainer.state.log_history]
    assert cutoffs == [log["undertrained/cosine_cutoff"] for log in reported]
    assert len(cutoffs) == 16
    assert cutoffs[-1] == table.candidates[-1].cosine < cutoffs[0]
    assert ("undertrained/input_norm_median" in reported[0]) != tied


@pytest.fixture(scope="module")
def copier(tokenizer_json, tmp_path_factory):
    """A model trained to repeat any token but a few: its folder, and those few that are no single byte."""
    tokenizer = Tokenizer.from_str(tokenizer_json)
    ordinary = ordinary_ids(tokenizer)
    unseen, unseen_bytes = ordinary[-10:], tokenizer.encode(UNSEEN_BYTES).ids
    seen = torch.tensor([index for index in ordinary[:-10] if index not in unseen_bytes])
    model = untrained(tokenizer)
    optimiser = torch.optim.AdamW(model.parameters(), 5e-3, betas=(0.9, 0.95))
    schedule = torch.optim.lr_scheduler.LinearLR(optimiser, 1, 0.1, 250)
    for _ in range(250):
        rows = torch.full((32, 25), tokenizer.encode("\n").ids[0])
        rows[:, ::2] = seen[torch.randint(len(seen), (32, 1))]
        model(rows, labels=rows).loss.backward()
        optimiser.step()
        schedule.step()
        optimiser.zero_grad()
    folder = save_pretrained(tokenizer, tmp_path_factory.mktemp("copier"))
    model.save_pretrained(folder)
    return folder, set(unseen)


def test_verification_tells_unseen_candidates_from_trained_ones(copier):
    folder, unseen = copier
    table = find_undertrained(folder, fraction=0.2)
    trained = [token for token in table.candidates if token.id not in unseen]
    print(table.describe(top=40))
    assert table.verdict == "conclusive"
    assert len(trained) >= 15
    assert {token.id for token in table.verified} == unseen


def test_the_whole_vocabulary_keeps_its_controls(copier, tokenizer):
    folder, unseen = copier
    usual, whole = find_undertrained(folder), find_undertrained(folder, fraction=1)
    controls = [{token.id for token in table.tokens if token.control} for table in (usual, whole)]
    assert controls[0] == controls[1] and whole.verdict == "conclusive"
    assert {token.id for token in whole.tokens if token.verified is not None} == set(ordinary_ids(tokenizer))
    assert {token.id for token in whole.verified} == unseen


def test_single_bytes_are_counted_apart_and_take_no_candidates_place(copier, tokenizer, tmp_path):
    folder, unseen = copier
    learned = set(ordinary_ids(tokenizer)) - single_bytes(tokenizer)
    find_undertrained(folder, fraction=9.5 / len(learned)).save(tmp_path / "table.json")
    table = UndertrainedTable.load(tmp_path / "table.json")
    assert {token.id for token in table.candidates} == {token.id for token in table.verified} == unseen
    assert "".join(tokenizer.decode([token.id]) for token in table.verified_bytes) == UNSEEN_BYTES
    assert (table.summary()["verified"], table.summary()["verified_bytes"]) == (10, 3)
    assert "Single bytes, which no trainer chooses: 3 more" in str(table)
    model = LlamaForCausalLM.from_pretrained(folder)
    model.lm_head.weight.data[tokenizer.encode(UNSEEN_BYTES).ids] = model.lm_head.weight.data[1:4].mean(dim=0)
    limited = find_undertrained(model, tokenizer, max_candidates=2).tokens
    assert sorted(token.candidate for token in limited if token.verified is not None) == [
        False,
        False,
        True,
        True,
    ]


def test_a_tokenizer_of_bytes_alone_has_them_as_candidates(train_tokenizer):
    tokenizer = train_tokenizer(260)
    assert len(find_undertrained(untrained(tokenizer), tokenizer, fraction=1, verify=False).candidates) == 128


def test_an_untrained_model_is_inconclusive(tokenizer):
    model = untrained(tokenizer).train()
    table = find_undertrained(model, tokenizer)
    assert (table.verdict, table.verified, table.summary()["verified"]) == ("inconclusive", None, None)
    assert all(token.verified is None and token.probability < 0.01 for token in table.candidates)
    assert "inconclusive" in str(table)
    assert model.training


@pytest.mark.parametrize("architecture", ["llama", "gpt2"])
def test_batched_probabilities_equal_those_of_stock_generation(tokenizer, architecture):
    model = untrained(tokenizer, initializer_range=0.3)
    if architecture == "gpt2":
        model = GPT2LMHeadModel(
            GPT2Config(vocab_size=400, n_embd=32, n_layer=1, n_head=2, initializer_range=0.3)
        )
    table = find_undertrained(model, tokenizer, prompts=["say {token}: {x}", "{token}={token}"], batch_size=4)
    say, colon, equals = (tokenizer.encode(text).ids for text in ("say ", ": {x}", "="))
    greedy = {"do_sample": False, "max_new_tokens": 3, "output_logits": True, "return_dict_in_generate": True}
    for token in table.candidates:
        prompts = [[*say, token.id, *colon], [token.id, *equals, token.id]]
        answers = [model.eval().generate(torch.tensor([ids]), eos_token_id=None, **greedy) for ids in prompts]
        best = max(step.softmax(-1)[0, token.id].item() for answer in answers for step in answer.logits)
        assert token.probability == pytest.approx(best, rel=1e-3)


def test_long_prompts_are_cut_to_a_short_context(tokenizer):
    model = GPT2LMHeadModel(GPT2Config(vocab_size=400, n_embd=32, n_layer=1, n_head=2, n_positions=40))
    assert find_undertrained(model, tokenizer).verdict == "inconclusive"
    with pytest.raises(ConfigError, match="does not fit"):
        find_undertrained(model, tokenizer, prompts=["{token}" + "!\n" * 40])


def test_indicators_equal_their_definitions(tokenizer):
    model = untrained(tokenizer, tie_word_embeddings=False)
    table = find_undertrained(
        model, tokenizer, reference_tokens=["a", 7], indicator="input_norm", verify=False
    )
    outputs, inputs = (layer.weight.detach().numpy() for layer in (model.lm_head, model.model.embed_tokens))
    centre = (outputs[tokenizer.token_to_id("a")] + outputs[7]) / 2
    cosine = 1 - outputs @ centre / np.linalg.norm(outputs, axis=1) / np.linalg.norm(centre)
    assert [token.cosine for token in table.tokens] == pytest.approx(cosine, abs=1e-5)
    euclidean = np.linalg.norm(outputs - centre, axis=1)
    assert [token.euclidean for token in table.tokens] == pytest.approx(euclidean, abs=1e-5)
    assert table.scores == pytest.approx(np.linalg.norm(inputs, axis=1), abs=1e-5)
    eligible = set(ordinary_ids(tokenizer)) - set(table.reference_ids) - single_bytes(tokenizer)
    lowest = sorted(eligible, key=table.scores.__getitem__)[: math.ceil(0.02 * len(eligible))]
    assert [token.id for token in table.candidates] == lowest


def test_tokens_that_no_text_can_ask_for_are_no_candidates(tokenizer):
    spec = json.loads(tokenizer.to_str())
    spec["model"]["vocab"]["qqqq"] = 400
    tokenizer = Tokenizer.from_str(json.dumps(spec))
    table = find_undertrained(untrained(tokenizer), tokenizer, fraction=1, verify=False)
    rows = [table.tokens[index] for index in (0, 1, tokenizer.token_to_id("Ã"), 400)]
    assert [row.excluded for row in rows] == ["special", "reference", "partial UTF-8", "unreachable"]
    assert not any(row.candidate for row in rows)


def test_reference_detection(train_tokenizer):
    def reference(tokenizer, model):
        table = find_undertrained(model, tokenizer, verify=False)
        return table.reference_source, table.reference_ids

    named = train_tokenizer(
        special_tokens=["<s>", "<unused4>", "<extra_id_0>", "<|reserved_special_token_9|>"]
    )
    assert reference(named, untrained(named)) == ("reserved names", [1, 3])
    plain = train_tokenizer(special_tokens=[])
    padded = untrained(plain, vocab_size=403)
    assert reference(plain, padded) == ("rows past the vocabulary", [400, 401, 402])
    padded.lm_head.weight.data[400:] = 0
    source, ids = reference(plain, padded)
    assert (source, sorted(map(plain.id_to_token, ids))) == (
        "bytes that UTF-8 never uses",
        list("ÀÁõö÷øùúûüýþÿ"),
    )
    words = Tokenizer(models.WordLevel({"a": 0, "b": 1}, unk_token="a"))
    with pytest.raises(ConfigError, match="--reference-tokens"):
        reference(words, untrained(words))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"indicator": "input_norm"}, "untied"),
        ({"indicator": "size"}, "indicator.* must be"),
        ({"fraction": 2}, "fraction.* must be"),
        ({"max_candidates": 0}, "max_candidates.* must be"),
        ({"device": "abacus"}, "Cannot use the device"),
        ({"device": "cuda:99"}, "Cannot use the device"),
        ({"prompts": ["no place"]}, "Add {token}"),
        ({"prompts": "{token}"}, "a list"),
        ({"reference_tokens": ["no such token"]}, "not in the model"),
        ({"reference_tokens": [-1]}, "not in the model"),
    ],
)
def test_bad_options(tokenizer, options, message):
    with pytest.raises(ConfigError, match=message):
        find_undertrained(untrained(tokenizer), tokenizer, **options)


def test_unusable_models(tokenizer, train_tokenizer, tmp_path):
    model = untrained(tokenizer, tie_word_embeddings=False)
    with pytest.raises(ConfigError, match="pass its tokenizer"):
        find_undertrained(model)
    with pytest.raises(ConfigError, match="only 400 embeddings"):
        find_undertrained(model, train_tokenizer(410))
    with pytest.raises(ConfigError, match="no output embeddings"):
        find_undertrained(model.model, tokenizer)
    with pytest.raises(ConfigError, match="Cannot load a causal language model"):
        find_undertrained(save_pretrained(tokenizer, tmp_path))
    model.model.save_pretrained(tmp_path)
    with pytest.raises(ConfigError, match="would be random"):
        find_undertrained(tmp_path)
    model.lm_head.weight.data[9] = math.nan
    with pytest.raises(ConfigError, match="NaN"):
        find_undertrained(model, tokenizer)


def words(special=()):
    """A tokenizer with neither reserved names nor bytes."""
    tokenizer = Tokenizer(models.WordLevel({f"w{index}": index for index in range(100)}, unk_token="w0"))
    tokenizer.add_special_tokens(list(special))
    return tokenizer


def test_idle_added_tokens_are_the_last_resort_for_a_reference():
    tokenizer = words(f"<{letter}>" for letter in "abcdefg")
    model = untrained(tokenizer)
    with pytest.raises(ConfigError, match="Found no unused token"):
        find_undertrained(model, tokenizer, verify=False)
    rows = model.lm_head.weight.data
    for index, noise in {101: 0.01, 102: 0.01, 104: 0.01, 105: 0.01, 106: 0.15, 7: 0.05}.items():
        rows[index] = rows[101] + noise * rows[index + 1 - 50]
    table = find_undertrained(model, tokenizer, verify=False)
    assert (table.reference_source, table.reference_ids) == ("idle added tokens", [101, 102, 104, 105])
    assert table.candidates[0].id == 7


def test_input_norm_needs_no_reference(tmp_path):
    model = untrained(words(), tie_word_embeddings=False)
    model.model.embed_tokens.weight.data[42] *= 0.01
    table = find_undertrained(model, words(), indicator="input_norm", verify=False)
    assert (table.reference_ids, table.candidates[0].id) == ([], 42)
    table.save(tmp_path / "table.json")
    assert UndertrainedTable.load(tmp_path / "table.json") == table
    with pytest.raises(ConfigError, match="input_norm, which needs none"):
        find_undertrained(model, words(), verify=False)


def test_an_added_token_without_an_embedding_is_left_out(tokenizer):
    model = untrained(tokenizer)
    tokenizer.add_tokens(["<image>"])
    table = find_undertrained(model, tokenizer, max_candidates=2)
    table.check_fits(tokenizer)
    assert (table.tokens[400].excluded, table.scores[400]) == ("no embedding", max(table.scores))


@pytest.mark.parametrize("tied", [True, False])
def test_an_offloaded_model_gives_the_same_table(tokenizer, tmp_path, tied):
    model = untrained(tokenizer, tie_word_embeddings=tied)
    model.save_pretrained(tmp_path)
    options = {"max_candidates": 2, "prompts": ["{token}="], "batch_size": 200}
    expected = find_undertrained(model, tokenizer, **options)
    parts = dict.fromkeys(
        ["model.embed_tokens", "model.layers", "model.norm", "model.rotary_emb", "lm_head"], "cpu"
    )
    on_disk = [
        LlamaForCausalLM.from_pretrained(
            tmp_path, device_map=parts | {name: "disk"}, offload_folder=tmp_path / name
        )
        for name in (() if tied else ("model.embed_tokens", "lm_head"))
    ]
    for offloaded in (cpu_offload(model, torch.device("cpu")), *on_disk):
        table = find_undertrained(offloaded, tokenizer, **options)
        assert [row.input_norm for row in table.tokens] == [row.input_norm for row in expected.tokens]
        assert table.scores == pytest.approx(expected.scores, abs=1e-6)
        assert table.candidates[0].probability == pytest.approx(expected.candidates[0].probability, rel=1e-3)
        with pytest.raises(ConfigError, match="cannot be moved"):
            find_undertrained(offloaded, tokenizer, device="cpu")


def test_quantised_models_are_refused_clearly(tokenizer, tmp_path, monkeypatch):
    def lacks_back_end(*_, **__):
        raise ImportError("Loading this needs a package.")

    model = untrained(tokenizer)
    model.config.quantization_config = {"quant_method": "gptq", "bits": 4}
    model.config.save_pretrained(tmp_path)
    monkeypatch.setattr(LlamaForCausalLM, "from_pretrained", lacks_back_end)
    with pytest.raises(ConfigError, match=r"needs a package\. It is quantised with gptq"):
        find_undertrained(tmp_path, tokenizer)
    model.lm_head.weight = torch.nn.Parameter(model.lm_head.weight.to(torch.int8), requires_grad=False)
    with pytest.raises(ConfigError, match="quantised"):
        find_undertrained(model, tokenizer)


def test_a_limit_a_device_and_the_time_left(copier, terminal):
    whole = find_undertrained(copier[0], verify=False)
    table = find_undertrained(copier[0], max_candidates=3, device="cpu", prompts=["{token}\n" * 4])
    assert [row.id for row in table.candidates] == [row.id for row in whole.candidates[:3]]
    assert re.search(r"Verifying.*\[\d\d:\d\d<\d\d:\d\d", terminal.readouterr().err)
    assert max(map(len, str(table).splitlines())) <= 80
    assert "<table" in table._repr_html_()
    flags = ["--max-candidates", "2", "--device", "auto", "--no-show-progress", "--prompts", "{token}="]
    assert main(["undertrained", str(copier[0]), "--json", *flags]) == 0
    printed = terminal.readouterr()
    assert json.loads(printed.out)["candidates"] == 2 and "Verifying" not in printed.err


def test_table_files(tokenizer, train_tokenizer, tmp_path):
    table = find_undertrained(untrained(tokenizer), tokenizer, verify=False)
    table.save(tmp_path / "table.csv")
    with open(tmp_path / "table.csv", encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [float(row["cosine"]) for row in rows] == table.scores
    assert rows[tokenizer.token_to_id("=")]["text"] == "'="
    assert rows[tokenizer.encode("\x1b").ids[0]]["text"] == "\\x1b"

    path = tmp_path / "table.json"
    table.save(path)
    content = json.loads(path.read_text())
    for change, message in [
        ({"version": 2}, "Upgrade"),
        ({"format": "other"}, "not a table"),
        ({"tokens": content["tokens"][1:]}, "damaged"),
    ]:
        path.write_text(json.dumps(content | change))
        with pytest.raises(ConfigError, match=message):
            UndertrainedTable.load(path)
    with pytest.raises(ConfigError, match="another tokenizer"):
        table.check_fits(train_tokenizer(401))


def test_plots_show_the_table(copier, tokenizer):
    table = find_undertrained(copier[0])
    figure = indicator_scatter(table, highlight=[300, 301], highlight_label="$x^")
    points = {dots.get_label(): dots.get_offsets().tolist() for dots in figure.axes[2].collections}
    verified = table.verified
    assert points[f"verified ({len(verified)})"] == [[token.cosine, token.euclidean] for token in verified]
    assert render_figure(figure, "png").startswith(b"\x89PNG")

    token = max(verified, key=lambda token: len(token.token))
    boxes = merge_tree(tokenizer, token.id, table).axes[0].texts
    leaves = sorted((box for box in boxes if len(box.get_text()) == 1), key=lambda box: box.get_position()[1])
    root = min(boxes, key=lambda box: box.get_position()[0])
    assert "".join(box.get_text() for box in leaves) == root.get_text() == token.text.replace(" ", "·")
    assert root.get_bbox_patch().get_facecolor() != leaves[0].get_bbox_patch().get_facecolor()


def test_command(copier, tmp_path, capsys, monkeypatch):
    folder, unseen = copier
    monkeypatch.chdir(tmp_path)
    command = ["undertrained", str(folder), "--fraction", "0.11"]
    assert main([*command, "--json", "-o", "table.json", "--plots", "plots", "--tree", "399"]) == 0
    figures = json.loads(capsys.readouterr().out)
    assert figures["verified"] == sum(figures["categories"].values()) == len(unseen)
    assert UndertrainedTable.load("table.json").summary() == figures
    assert {path.name for path in (tmp_path / "plots").iterdir()} == {"indicators.png", "merge-tree-399.png"}
    assert main([*command, "--no-verify", "--reference-tokens", "1", "<|unused_token_2|>"]) == 0
    assert "2 unused embeddings (given)" in capsys.readouterr().out
    for flags, message in [
        (["-o", "t.txt"], ".json or .csv"),
        (["--plots", "p", "--tree", "400"], "No token"),
    ]:
        assert main([*command, *flags]) == 1
        assert message in capsys.readouterr().err

"""Both embedding functions on many architectures. Each keeps its logits, or is refused and unchanged."""

import copy
import json

import pytest
from analysis_data import handmade

from hf_sabpe import ConfigError
from hf_sabpe.analysis import cut_embeddings, grow_embeddings, prune
from hf_sabpe.cli import main

torch = pytest.importorskip("torch")
transformers = pytest.importorskip("transformers")

ROWS, BOS, EOS, PAD, IMAGE = 264, 260, 261, 262, 263
IDS = {"vocab_size": ROWS, "bos_token_id": BOS, "eos_token_id": EOS, "pad_token_id": PAD}
LAYERS = {"hidden_size": 16, "intermediate_size": 16, "num_hidden_layers": 1, "num_attention_heads": 2}
TEXT = IDS | LAYERS | {"num_key_value_heads": 1, "head_dim": 8}
VISION = LAYERS | {"image_size": 8, "patch_size": 4}
SIDES = {"layers": 1, "attention_heads": 2, "ffn_dim": 16}
TWO_SIDED = IDS | {"d_model": 16, "decoder_start_token_id": BOS}
TWO_SIDED |= {f"{side}_{name}": value for side in ("encoder", "decoder") for name, value in SIDES.items()}
PER_LAYER = {"vocab_size_per_layer_input": ROWS, "hidden_size_per_layer_input": 8}
MODELS = {
    # Two other axes are as long as the vocabulary, by chance.
    "LlamaForCausalLM": TEXT | {"intermediate_size": ROWS, "tie_word_embeddings": False},
    "GPT2LMHeadModel": IDS | {"n_embd": 16, "n_layer": 1, "n_head": 2, "n_positions": ROWS},
    "PhiForCausalLM": IDS | LAYERS,
    "MixtralForCausalLM": TEXT | {"num_local_experts": 2},
    "MambaForCausalLM": IDS | {"hidden_size": 16, "num_hidden_layers": 1},
    "Gemma3ForCausalLM": TEXT,
    "Gemma4ForCausalLM": TEXT | PER_LAYER | {"num_hidden_layers": 2, "global_head_dim": 8},
    "BertForMaskedLM": IDS | LAYERS,
    "BertModel": IDS | LAYERS,
    "LlamaForSequenceClassification": TEXT,
    "MobileBertForMaskedLM": IDS
    | LAYERS
    | {"embedding_size": 8, "intra_bottleneck_size": 8, "tie_word_embeddings": False},
    "BartForConditionalGeneration": TWO_SIDED,
    "MarianMTModel": TWO_SIDED,
    "T5ForConditionalGeneration": IDS
    | {"d_model": 16, "d_ff": 16, "d_kv": 8, "num_layers": 1, "decoder_start_token_id": PAD},
    "WhisperForConditionalGeneration": TWO_SIDED
    | {"max_source_positions": 4, "begin_suppress_tokens": [EOS]},
    "LlavaForConditionalGeneration": {
        "text_config": TEXT,
        "vision_config": VISION,
        "image_token_index": IMAGE,
    },
    "Gemma3ForConditionalGeneration": {
        "text_config": TEXT,
        "vision_config": VISION,
        "mm_tokens_per_image": 4,
        "image_token_index": IMAGE,
        "boi_token_index": BOS,
        "eoi_token_index": EOS,
    },
}


def tokenizer():
    made = handmade(["a b", "c d", "e f", "g h"])
    made.add_special_tokens(["<s>", "</s>", "<pad>", "<image>"])
    return made


def extended():
    spec = json.loads(tokenizer().to_str())
    spec["model"]["vocab"] |= {token["content"]: token["id"] for token in spec["added_tokens"]} | {
        "abcd": ROWS
    }
    spec["model"]["merges"].append(["ab", "cd"])
    return type(tokenizer()).from_str(json.dumps(spec))


def build(name, **options):
    if not hasattr(transformers, name):
        pytest.skip(f"this transformers has no {name}")
    family = getattr(transformers, name)
    torch.manual_seed(0)
    model = family(family.config_class(**copy.deepcopy(MODELS.get(name, {}) | options))).eval()
    for key, tensor in model.state_dict().items():
        if "bias" in key and ROWS in tensor.shape:  # Zeros would hide a wrong order.
            tensor.normal_()
    return model


def output(model, ids):
    """Multimodal models get an image too, where the test's own last token stands."""
    inputs = {"input_ids": torch.tensor([ids[:-1]])}
    if model.config.is_encoder_decoder:
        inputs["decoder_input_ids"] = inputs["input_ids"]
    if model.main_input_name == "input_features":
        inputs = {"input_features": torch.ones(1, 80, 8), "decoder_input_ids": inputs["input_ids"]}
    if hasattr(model.config, "vision_config"):
        inputs = {
            "input_ids": torch.tensor([[ids[-1]] * 4 + ids[:-1]]),
            "pixel_values": torch.ones(1, 3, 8, 8),
        }
    with torch.no_grad():
        return model(**inputs)[0]


def columns(values, ids):
    return values[..., ids] if values.shape[-1] > 256 else values


def with_reloaded(model, folder):
    model.save_pretrained(folder)
    return model, type(model).from_pretrained(folder)


def state(model):
    numbers = [{k: v for k, v in vars(module).items() if type(v) is int} for module in model.modules()]
    weights = {name: tensor.tolist() for name, tensor in model.state_dict().items()}
    return (
        weights,
        numbers,
        model.config.to_dict(),
        repr(getattr(model, "generation_config", None)),
    )


@pytest.mark.parametrize("name", MODELS)
def test_cutting_keeps_the_logits(name, tmp_path):
    model, id_map = build(name), prune(tokenizer(), tokens=["ab", "ef"]).id_map
    ids = [BOS, 257, 5, 259, EOS, PAD, IMAGE]
    before = columns(output(model, ids), list(id_map))
    cut_embeddings(model, id_map)
    for each in with_reloaded(model, tmp_path):
        torch.testing.assert_close(output(each, [id_map[i] for i in ids]), before)
        assert each.config.get_text_config().eos_token_id == EOS - 2


@pytest.mark.parametrize("name", MODELS)
def test_growing_keeps_the_logits_and_averages_every_table(name, tmp_path):
    model, ids = build(name), [BOS, 257, 5, 259, EOS, PAD, IMAGE]
    before, old = output(model, ids), copy.deepcopy(model.state_dict())
    grow_embeddings(model, tokenizer(), extended())
    for each in with_reloaded(model, tmp_path):
        torch.testing.assert_close(columns(output(each, ids), slice(ROWS)), before)
        assert output(each, [BOS, ROWS, EOS, IMAGE]).isfinite().all()
    for key, tensor in model.state_dict().items():
        if tensor.shape != old[key].shape:
            axis = tensor.shape.index(ROWS + 1)
            torch.testing.assert_close(tensor.select(axis, ROWS), old[key].narrow(axis, 256, 2).mean(axis))


def test_a_model_whose_logits_would_move_is_refused_and_unchanged():
    model = build("RobertaForMaskedLM", **IDS | LAYERS)  # It counts positions from the id of its padding.
    before = state(model)
    with pytest.raises(ConfigError, match="would move by"):
        cut_embeddings(model, prune(tokenizer(), tokens=["ab"]).id_map)
    assert state(model) == before


def quantised():
    model = build("LlamaForCausalLM")
    model.lm_head.weight = torch.nn.Parameter(model.lm_head.weight.to(torch.int8), requires_grad=False)
    return model


def adapted():
    model = build("PhiForCausalLM")
    model.lm_head.register_buffer("scales", torch.ones(ROWS))
    return model


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (quantised, "lm_head.weight is quantised"),
        (adapted, "no part of the architecture"),
        (
            lambda: build(
                "MarianMTModel",
                decoder_vocab_size=300,
                share_encoder_decoder_embeddings=False,
                tie_word_embeddings=False,
            ),
            "different vocab",
        ),
        (lambda: build("Gemma4ForCausalLM", vocab_size_per_layer_input=IMAGE), "range of ids"),
    ],
)
def test_what_cannot_be_changed_is_refused_by_both(make, message):
    model = make()
    before = state(model)
    with pytest.raises(ConfigError, match=message):
        cut_embeddings(model, prune(tokenizer(), tokens=["ab"]).id_map)
    with pytest.raises(ConfigError, match=message):
        grow_embeddings(model, tokenizer(), extended())
    assert state(model) == before


def test_ids_of_every_shape_follow_and_other_numbers_stay():
    model = build("LlamaForCausalLM")
    settings = {
        "bad_words_ids": lambda n: [[5, n]],
        "forced_decoder_ids": lambda n: [[259, n], [2, None]],
        "sequence_bias": lambda n: [[[n], 259]],
        "lang_to_id": lambda n: {"<|en|>": n},
        "suppress_tokens": lambda n: [n, -1],
        "max_length": lambda n: 259,
    }
    vars(model.generation_config).update({name: value(259) for name, value in settings.items()})
    model.config.task_specific_params = {"chat": {"stop_token_ids": [259]}}
    model.config.codec = {"vocab_size": 1024, "pad_token_id": 259}
    cut_embeddings(model, prune(tokenizer(), tokens=["ab"]).id_map)
    assert {name: getattr(model.generation_config, name) for name in settings} == {
        name: value(258) for name, value in settings.items()
    }
    assert model.config.task_specific_params == {"chat": {"stop_token_ids": [258]}}
    assert model.config.codec == {"vocab_size": 1024, "pad_token_id": 259}


def test_a_new_token_may_not_take_an_id_that_the_model_uses():
    with pytest.raises(ConfigError, match="'abcd' would take"):
        grow_embeddings(build("LlamaForCausalLM", vocab_size=270, pad_token_id=ROWS), tokenizer(), extended())


def test_a_last_token_without_a_row_in_half_precision():
    model = build("Gemma3ForCausalLM", vocab_size=IMAGE).bfloat16()
    grown, rows = copy.deepcopy(model), model.lm_head.weight.data
    cut_embeddings(model, prune(tokenizer(), tokens=["ab"]).id_map)
    assert torch.equal(model.lm_head.weight, torch.cat([rows[:256], rows[257:]]))
    grow_embeddings(grown, tokenizer(), extended())
    assert len(grown.lm_head.weight) == ROWS + 1 and torch.equal(grown.lm_head.weight[:IMAGE], rows)


@pytest.mark.parametrize("name", ["BartForConditionalGeneration", "LlavaForConditionalGeneration"])
def test_the_command_keeps_the_whole_model_and_overwrites_only_when_told(name, tmp_path, capsys):
    model, folder = build(name), tmp_path / "model"
    folder.mkdir()
    tokenizer().save(str(folder / "tokenizer.json"))
    model.save_pretrained(folder, max_shard_size="20KB")
    (folder / "preprocessor_config.json").write_text("{}")
    files = {file.name: file.read_bytes() for file in folder.iterdir()}
    command = ["prune", str(folder), "--tokens", "256", "-o"]
    for flags in ([], ["--model", str(folder)]):
        assert main([*command, str(folder), *flags]) == 1
        assert "--overwrite" in capsys.readouterr().err
    assert {file.name: file.read_bytes() for file in folder.iterdir()} == files
    for target, flags in ((tmp_path / "new", []), (folder, ["--overwrite"])):
        assert main([*command, str(target), "--model", str(folder), *flags]) == 0
        assert [file.name for file in target.glob("model*")] == ["model.safetensors"]
        assert (target / "preprocessor_config.json").exists()
        cut = type(model).from_pretrained(target)
        torch.testing.assert_close(
            output(cut, [256, 5, IMAGE - 1])[..., :256], output(model, [257, 5, IMAGE])[..., :256]
        )

"""`extend --model` and `prune --model`: the check before, what is carried over, and the check after."""

import copy
import json
import re
import shutil
from pathlib import Path

import pytest
from analysis_data import command_runner, documents, train, write_jsonl
from hub_server import HubServer
from published import files_in
from tokenizers import Tokenizer, processors

from hf_sabpe import ConfigError, SourceAttributedBpeTrainer, load_tokenizer, save_pretrained
from hf_sabpe.editing import cut_embeddings, grow_embeddings, prune

torch = pytest.importorskip("torch")
transformers = pytest.importorskip("transformers")

LAYERS = {"hidden_size": 16, "intermediate_size": 16, "num_hidden_layers": 1, "num_attention_heads": 2}
EDITS = {"extend": "extend {0} more.jsonl --add 5", "prune": "prune {0} --vocab-size 295"}
each_edit = pytest.mark.parametrize("edit", EDITS)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write_jsonl(Path("more.jsonl"), documents("more", 4))
    return command_runner(capsys)


def command(edit, tokenizer="base", model=None, output="out"):
    return f"{EDITS[edit].format(tokenizer)} --model {model or tokenizer} -o {output}"


def llama(folder="base", tokenizer=None, **settings):
    tokenizer = tokenizer or train(300)[0]
    ids = {"vocab_size": tokenizer.get_vocab_size(), "bos_token_id": 0, "eos_token_id": 0}
    torch.manual_seed(0)
    model = transformers.LlamaForCausalLM(transformers.LlamaConfig(**LAYERS | ids | settings))
    model.save_pretrained(folder)
    save_pretrained(tokenizer, folder)
    return model


def whisper(folder="base", **generation):
    """Text tokens, then special tokens, then timestamps."""
    tokenizer = train(300, special_tokens=[])[0]
    special = ["<|endoftext|>", "<|startoftranscript|>", "<|transcribe|>", "<|notimestamps|>"]
    tokenizer.add_special_tokens(special)
    tokenizer.add_tokens(["<|0.00|>", "<|0.02|>"])
    sizes = {f"{a}coder_{b}": 1 for a in ("en", "de") for b in ("layers", "attention_heads", "ffn_dim")}
    ids = {f"{role}_token_id": 300 for role in ("bos", "eos", "pad", "decoder_start")}
    config = transformers.WhisperConfig(vocab_size=306, d_model=8, begin_suppress_tokens=None, **sizes, **ids)
    model = transformers.WhisperForConditionalGeneration(config)
    model.generation_config.update(**generation)
    model.save_pretrained(folder)
    transformers.WhisperFeatureExtractor().save_pretrained(folder)
    tokenizer.save(f"{folder}/tokenizer.json")
    settings = {"tokenizer_class": "WhisperTokenizer", "additional_special_tokens": special[1:]}
    write_json(f"{folder}/tokenizer_config.json", settings)


def write_json(path, content):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(json.dumps(content))


def read_json(path):
    return json.loads(Path(path).read_text(encoding="utf-8"))


def rows_by_token(folder):
    rows = transformers.AutoModelForCausalLM.from_pretrained(folder).get_input_embeddings().weight
    return {token: rows[index].tolist() for token, index in load_tokenizer(folder).get_vocab().items()}


def keeps_its_rows(edited, original="base"):
    before, after = rows_by_token(original), rows_by_token(edited)
    shared = before.keys() & after.keys()
    return len(shared) > 280 and all(before[token] == after[token] for token in shared)


@each_edit
def test_another_tokenizers_model_is_refused_and_its_own_is_taken(run, edit):
    llama()
    llama("other", train(300, corpus=documents("other"), priority="F*logR")[0])
    assert "Give the model of this tokenizer" in run(command(edit, model="other"), 1).err
    assert not Path("out").exists()
    run(command(edit))
    assert keeps_its_rows("out")


def early_leaf():
    """A token whose removal moves many ids."""
    return next(token for token in range(257, 300) if prune("base", tokens=[token]).removed)


def test_a_pruned_tokenizer_needs_the_pruned_model(run):
    llama()
    pruning = f"prune base --tokens {early_leaf()}"
    run(f"{pruning} -o pruned")
    extending = "extend pruned more.jsonl --add 5 --pruned-from base -o out --model"
    assert "`hf-sabpe prune --model`" in run(f"{extending} base", 1).err
    run(f"{pruning} -o pruned --model base")
    run(f"{extending} pruned")
    assert keeps_its_rows("out")


@pytest.mark.parametrize("added", [5, 4])
def test_the_uncut_model_serves_if_new_tokens_take_every_id_that_was_freed(run, added):
    llama()
    run("prune base --vocab-size 295 -o pruned")
    extending = f"extend pruned more.jsonl --add {added} --pruned-from base --model base -o out"
    if added == 5:
        run(extending)
        assert keeps_its_rows("out")
    else:
        assert "would still generate them" in run(extending, 1).err


def test_the_functions_check_a_loaded_model_too_and_follow_their_own_edits(run):
    llama()
    model = transformers.AutoModelForCausalLM.from_pretrained("base")
    pruned = prune("base", tokens=[early_leaf()])
    extended = copy.deepcopy(pruned.tokenizer)
    SourceAttributedBpeTrainer(310, show_progress=False).extend(extended, documents("more", 4))
    with pytest.raises(ConfigError, match="belongs to another tokenizer"):
        grow_embeddings(model, pruned.tokenizer, extended)
    with pytest.raises(ConfigError, match="belongs to another tokenizer"):
        pruned.save("out", model=model)
    cut_embeddings(model, pruned.id_map)
    grow_embeddings(model, pruned.tokenizer, extended)
    assert model.config.vocab_size == 310


def test_a_model_without_a_tokenizer_is_edited_with_a_warning(run):
    llama().save_pretrained("bare")
    assert "save the model's tokenizer beside it" in run(command("prune", model="bare"), 0).err
    assert keeps_its_rows("out")
    save_pretrained("base", "bare")
    assert "warning" not in run(command("prune", model="bare", output="again")).err


@each_edit
@pytest.mark.parametrize("place", ["folder", "Hub", "cache"])
def test_what_transformers_does_not_load_is_left_behind_and_named(run, edit, place):
    llama()
    write_json("base/config.json", read_json("base/config.json") | {"auto_map": {"AutoModel": "net.Net"}})
    kept = {"net.py": b"from .layers import Layer\n", "layers.py": b"", "preprocessor_config.json": b"{}"}
    left = [".env", "LICENSE", "README.md", "a.gguf", "notes [1].txt", "old_tokenizer/tokenizer.json"]
    left += ["onnx/model.onnx", "pytorch_model.bin", "run_config.json", "train.py", "wandb/run/config.yaml"]
    for name, content in (kept | dict.fromkeys(left, b"secret")).items():
        Path("base", name).parent.mkdir(parents=True, exist_ok=True)
        Path("base", name).write_bytes(content)
    with HubServer() as hub, pytest.MonkeyPatch.context() as monkeypatch:
        hub.add_repo("org/model", files_in(Path("base")))
        if place == "cache":
            from huggingface_hub import constants, snapshot_download

            snapshot_download("org/model")
            monkeypatch.setattr(constants, "HF_HUB_OFFLINE", True)
        errors = run(command(edit, "base" if place == "folder" else "org/model")).err
    saved = files_in(Path("out"))
    assert {name: saved.get(name) for name in kept} == kept
    assert ", ".join(re.sub("/.*", "/", name) for name in left) in errors
    assert b"secret" not in saved.values()
    assert keeps_its_rows("out")


def test_ids_in_a_carried_configuration_follow_their_tokens(run):
    tokenizer = train(299)[0]
    tokenizer.add_special_tokens(["<image>"])
    llama(tokenizer=tokenizer)
    write_json("base/processor_config.json", {"image_token_id": 299, "size": 299})
    run(command("prune"))
    assert read_json("out/processor_config.json") == {"image_token_id": 294, "size": 299}


def test_a_processor_keeps_its_chat_template(run):
    vision = {"model_type": "clip_vision_model", "image_size": 8, "patch_size": 4, **LAYERS}
    text = {"model_type": "llama", "vocab_size": 300, **LAYERS}
    config = transformers.LlavaConfig(text_config=text, vision_config=vision, image_token_index=1)
    transformers.LlavaForConditionalGeneration(config).save_pretrained("base")
    save_pretrained(train(300, special_tokens=["<|endoftext|>", "<image>"])[0], "base")
    classes = {"image_processor_type": "CLIPImageProcessor", "processor_class": "LlavaProcessor"}
    write_json("base/preprocessor_config.json", classes)
    write_json("base/chat_template.json", {"chat_template": "USER: <image>"})
    run(command("extend"))
    assert transformers.AutoProcessor.from_pretrained("out").chat_template == "USER: <image>"


@each_edit
def test_generation_settings_that_transformers_would_not_save_are_kept(run, edit):
    llama()
    write_json("base/generation_config.json", {"eos_token_id": 0, "temperature": 0.9, "top_p": 0.6})
    run(command(edit))
    saved = transformers.GenerationConfig.from_pretrained("out")
    assert (saved.temperature, saved.top_p, saved.eos_token_id) == (0.9, 0.6, 0)


def test_a_ban_on_a_removed_token_goes_with_it(run):
    whisper(suppress_tokens=[5, 299, 303], bad_words_ids=[[5, 299], [6]], sequence_bias=[[[299], -9.0]])
    run("prune base --tokens 299 --model base -o out")
    saved = read_json("out/generation_config.json")
    assert (saved["suppress_tokens"], saved["bad_words_ids"]) == ([5, 302], [[6]])
    assert not saved.get("sequence_bias")


def test_a_setting_that_asks_for_a_removed_token_must_be_changed_first(run):
    llama()
    write_json("base/generation_config.json", {"forced_eos_token_id": 299})
    assert "forced_eos_token_id is 299, which the pruned tokenizer lacks" in run(command("prune"), 1).err
    write_json("base/generation_config.json", {"forced_eos_token_id": 0})
    run(command("prune"))


def test_a_model_that_reads_ids_by_their_place_cannot_grow(run):
    whisper()
    errors = run(command("extend"), 1).err
    assert "Cannot add tokens" in errors and "decode_with_timestamps" in errors
    assert not Path("out").exists()
    assert "their text can be lost" in run("extend base more.jsonl --add 5 -o out").err


def test_the_empty_token_stays(run):
    spec = json.loads(train(300)[0].to_str())
    spec["model"]["vocab"][""] = 300
    llama(tokenizer=Tokenizer.from_str(json.dumps(spec)))
    run(command("extend"))
    assert load_tokenizer("out").token_to_id("") == 300 and keeps_its_rows("out")


def test_a_grown_model_is_said_to_need_training(run):
    llama()
    assert re.search(r"needs training.*`hf-sabpe adapt`", run(command("extend")).err)
    assert "needs training" in Path("out/README.md").read_text(encoding="utf-8")
    assert "needs training" not in run("extend base more.jsonl --add 5 -o alone").err
    assert "needs training" not in Path("alone/README.md").read_text(encoding="utf-8")


def test_superwords_leave_the_ids_of_text_without_new_tokens(run):
    llama()
    assert "warning" not in run(f"{command('extend')} --superwords").err
    text = "if a:\n    b\n\n    c\n"
    assert load_tokenizer("out").encode(text).ids == load_tokenizer("base").encode(text).ids


@each_edit
def test_no_model_is_replaced_without_overwrite(run, edit):
    llama()
    llama("out", hidden_size=32)
    before = files_in(Path("out"))
    assert "--overwrite" in run(command(edit), 1).err and files_in(Path("out")) == before
    run(f"{command(edit)} --overwrite")
    assert keeps_its_rows("out")


@each_edit
def test_the_configuration_stays_as_it_was_but_for_the_edit(run, edit):
    tokenizer = train(299)[0]
    tokenizer.add_special_tokens(["<end>"])
    llama(tokenizer=tokenizer)
    # As transformers 4 writes it.
    scaling = {"rope_type": "linear", "factor": 2.0}
    config = LAYERS | {"model_type": "llama", "architectures": ["LlamaForCausalLM"], "torch_dtype": "float32"}
    config |= {
        "vocab_size": 300,
        "eos_token_id": 299,
        "rope_theta": 5e5,
        "rope_scaling": scaling,
        "mine": [1],
    }
    config |= {"bos_token_id": None, "transformers_version": "4.40.0"}
    write_json("base/config.json", config | {"_name_or_path": "/home/ann/secret"})
    run(command(edit))
    changes = {"vocab_size": 305} if edit == "extend" else {"vocab_size": 295, "eos_token_id": 294}
    assert list(read_json("out/config.json").items()) == list((config | changes).items())


@pytest.mark.parametrize("stated", [{}, {"vocab_size": 300}])
def test_a_part_of_a_configuration_gets_only_its_changes(run, stated):
    vision = {"model_type": "clip_vision_model", "image_size": 8, "patch_size": 4, **LAYERS}
    text = {"model_type": "llama", "vocab_size": 300, "rope_theta": 5e5, **LAYERS}
    config = {"text_config": text, "vision_config": vision, "image_token_index": 0, **stated}
    transformers.LlavaForConditionalGeneration(
        transformers.LlavaConfig(**copy.deepcopy(config))
    ).save_pretrained("base")
    config |= {"model_type": "llava", "architectures": ["LlavaForConditionalGeneration"]}
    write_json("base/config.json", config)
    save_pretrained(train(300)[0], "base")
    run(command("extend"))
    grown = {"vocab_size": 305}
    assert read_json("out/config.json") == config | {"text_config": text | grown} | (stated and grown)


def test_ids_that_only_another_version_of_transformers_reads_follow_their_tokens(run):
    whisper()
    write_json("base/config.json", read_json("base/config.json") | {"suppress_tokens": [5, 299, 303]})
    run("prune base --tokens 299 --model base -o out")
    assert read_json("out/config.json")["suppress_tokens"] == [5, 302]


@pytest.mark.parametrize("way", ["alone", "with its model", "from the Hub", "through transformers"])
def test_a_pruned_tokenizer_keeps_the_file_that_its_class_reads(run, way):
    whisper()
    write_json("base/normalizer.json", {"harbour": "harbor"})
    with HubServer() as hub:
        hub.add_repo("org/model", files_in(Path("base")))
        if way == "through transformers":
            prune(transformers.AutoTokenizer.from_pretrained("base"), tokens=[299]).save("out")
        else:
            source = "org/model" if way == "from the Hub" else "base"
            run(f"prune {source} --tokens 299 -o out" + " --model base" * (way == "with its model"))
    assert transformers.AutoTokenizer.from_pretrained("out").normalize("harbour") == "harbor"


def test_an_adapter_is_refused_and_its_merged_model_is_taken(run):
    peft = pytest.importorskip("peft")
    llama()
    model = transformers.AutoModelForCausalLM.from_pretrained("base")
    peft.get_peft_model(model, peft.LoraConfig(r=2, task_type="CAUSAL_LM")).save_pretrained("tuned")
    save_pretrained("base", "tuned")
    remedy = "peft.AutoPeftModelForCausalLM.from_pretrained('tuned').merge_and_unload()"
    assert remedy in run(command("prune", "tuned"), 1).err
    eval(remedy).save_pretrained("merged")
    save_pretrained("tuned", "merged")
    run(command("prune", "merged"))
    assert keeps_its_rows("out")


def test_a_model_that_cannot_fit_is_refused_before_it_is_loaded(run):
    llama()
    config = read_json("base/config.json")
    write_json("base/config.json", config | {"vocab_size": 10**9, "hidden_size": 1024})
    errors = run(f"{command('extend')} --max-memory 100GB", 1).err
    assert "cannot be edited in this memory" in errors and "without --model" in errors
    run("extend base more.jsonl --add 5 -o out --max-memory 100GB")


def test_a_class_that_only_the_model_implies_is_kept(run):
    tokenizer = train(300, special_tokens=["<s>", "<pad>", "</s>", "<unk>", "<mask>"])[0]
    tokenizer.post_processor = processors.RobertaProcessing(("</s>", 2), ("<s>", 0), add_prefix_space=False)
    transformers.RobertaForMaskedLM(transformers.RobertaConfig(vocab_size=300, **LAYERS)).save_pretrained(
        "base"
    )
    tokenizer.save("base/tokenizer.json")
    write_json("base/tokenizer_config.json", {"model_max_length": 512})
    run(command("prune"))
    loaded = transformers.AutoTokenizer.from_pretrained("out", add_prefix_space=True)
    assert (loaded.cls_token, loaded.sep_token) == ("<s>", "</s>")
    assert loaded.decode(loaded(["a", "b"], is_split_into_words=True).input_ids) == "<s> a b</s>"


def test_a_tokenizer_that_lacks_the_models_settings_gets_a_warning(run):
    llama()
    save_pretrained("base", "base", chat_template="{{ messages }}")
    shutil.copy("base/tokenizer.json", "bare.json")
    errors = run(command("prune", "bare.json", "base")).err
    assert "in: chat template" in errors and "edit the tokenizer in the model's own folder" in errors
    assert "warning" not in run(command("prune", output="again")).err


def test_a_result_that_reads_old_text_differently_is_not_saved(run):
    llama()
    spec = read_json("base/tokenizer.json")
    write_json("lower.json", spec | {"normalizer": {"type": "Lowercase"}})
    errors = run(command("prune", "lower.json", "base"), 1).err
    assert "is not saved" in errors and "Use it with its own tokenizer" in errors
    assert not Path("out").exists()
    run(command("prune"))


def test_a_result_that_does_not_load_as_it_was_made_is_not_saved(run, monkeypatch):
    llama()
    save = transformers.LlamaForCausalLM.save_pretrained

    def faulty(model, folder):
        other = copy.deepcopy(model)
        other.lm_head.weight.data = other.lm_head.weight.data.flip(0)
        save(other, folder)

    monkeypatch.setattr(transformers.LlamaForCausalLM, "save_pretrained", faulty)
    assert "would move by" in run(command("prune"), 1).err
    assert not Path("out").exists()

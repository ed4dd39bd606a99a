"""`load_tokenizer` and `tokenizer_like`."""

import json
import shutil
from pathlib import Path

import pytest
from published import SECRET_REPOSITORY, TEXTS, ids_of, plain, recorded, train
from tokenizers import AddedToken, Tokenizer, models, normalizers, pre_tokenizers, processors
from transformers import AutoTokenizer, PreTrainedTokenizerFast

from hf_sabpe import ConfigError, SabpeWarning, SourceAttributedBpeTrainer
from hf_sabpe.hub import load_tokenizer, save_pretrained, to_transformers, tokenizer_like
from hf_sabpe.vocabulary._provenance import provenance_of

OPTIONS = {
    "bos_token": None,
    "eos_token": "<fim>",
    "model_max_length": 77,
    "padding_side": "left",
    "chat_template": "{{ messages[0].content }}<fim>",
}


def options_of(tokenizer):
    wrapper = to_transformers(tokenizer)
    return {name: getattr(wrapper, name) for name in OPTIONS}


def edit_json(path, **changes):
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


def test_a_tokenizer_is_returned_as_it_is():
    tokenizer = plain()
    assert load_tokenizer(tokenizer) is tokenizer


@pytest.mark.parametrize("form", ["folder", "string", "file", "transformers"])
def test_every_form_restores_ids_roles_and_the_record(tmp_path, form):
    tokenizer = recorded()
    folder = save_pretrained(tokenizer, tmp_path, **OPTIONS)
    sources = {
        "folder": folder,
        "string": str(folder),
        "file": folder / "tokenizer.json",
        "transformers": to_transformers(tokenizer, **OPTIONS),
    }
    loaded = load_tokenizer(sources[form])

    assert ids_of(loaded) == ids_of(tokenizer)
    assert options_of(loaded) == OPTIONS
    assert provenance_of(loaded) == provenance_of(tokenizer)
    assert provenance_of(loaded).trained_on(SECRET_REPOSITORY)


def test_a_file_of_another_name_ignores_the_folder_around_it(tmp_path):
    save_pretrained(recorded(), tmp_path, **OPTIONS)
    shutil.copy(tmp_path / "tokenizer.json", tmp_path / "other.json")
    loaded = load_tokenizer(tmp_path / "other.json")
    assert (provenance_of(loaded), options_of(loaded)["eos_token"]) == (None, "<|endoftext|>")


@pytest.mark.parametrize("templates", ["{{ 1 }}", {"default": "{{ 1 }}", "tools": "{{ 2 }}"}])
def test_chat_templates_survive_a_folder_from_transformers(tmp_path, templates):
    PreTrainedTokenizerFast(tokenizer_object=plain(), chat_template=templates).save_pretrained(tmp_path / "a")
    save_pretrained(save_pretrained(tmp_path / "a", tmp_path / "b"), tmp_path / "c")
    assert AutoTokenizer.from_pretrained(tmp_path / "c").chat_template == templates


def test_tokens_that_only_the_older_files_name_get_the_ids_of_autotokenizer(tmp_path):
    plain([]).save(str(tmp_path / "tokenizer.json"))
    (tmp_path / "tokenizer_config.json").write_text('{"tokenizer_class": "PreTrainedTokenizerFast"}')
    roles = {"eos_token": {"content": "<end>", "lstrip": False}, "pad_token": "<fill>"}
    (tmp_path / "special_tokens_map.json").write_text(json.dumps(roles))
    loaded = load_tokenizer(tmp_path)

    assert loaded.get_vocab() == AutoTokenizer.from_pretrained(tmp_path).get_vocab()
    assert options_of(loaded)["eos_token"] == "<end>"


def test_a_token_added_after_loading_can_take_an_empty_role(tmp_path):
    loaded = load_tokenizer(save_pretrained(plain([]), tmp_path))
    loaded.add_special_tokens(["<pad>"])
    assert to_transformers(loaded).pad_token == "<pad>"


def test_the_latest_call_of_a_transformers_tokenizer_leaves_no_trace():
    wrapper = to_transformers(plain())
    wrapper(TEXTS, truncation=True, max_length=2, padding="max_length")
    assert ids_of(load_tokenizer(wrapper)) == ids_of(plain())


def test_the_record_survives_a_save_by_transformers_but_not_another_vocabulary(tmp_path):
    AutoTokenizer.from_pretrained(save_pretrained(recorded(), tmp_path)).save_pretrained(tmp_path)
    assert provenance_of(load_tokenizer(tmp_path)) == provenance_of(recorded())

    plain(vocab_size=280).save(str(tmp_path / "tokenizer.json"))
    with pytest.warns(SabpeWarning, match="describes another vocabulary"):
        assert provenance_of(load_tokenizer(tmp_path)) is None


@pytest.mark.parametrize(
    ("name", "damage", "message"),
    [
        ("sabpe_training.json", {"version": 2}, "format version 2.*Upgrade"),
        ("sabpe_training.json", {"totals": []}, "'totals' is missing or has the wrong type"),
        ("sabpe_training.json", b"{", "Cannot read .*sabpe_training.json"),
        (".cache/huggingface/sabpe_repositories.json", {"version": 3}, "format version 3"),
        (".cache/huggingface/sabpe_repositories.json", {"digests": ["abcd"]}, "16 digits each"),
        (".cache/huggingface/sabpe_repositories.json", {"digests": [5]}, "not hexadecimal"),
        ("tokenizer_config.json", b"[]", "no JSON object"),
        ("tokenizer_config.json", {"eos_token": 5}, "malformed"),
        ("tokenizer_config.json", {"added_tokens_decoder": [1]}, "malformed"),
        ("tokenizer.json", b"\xff{", "as a tokenizer"),
        ("tokenizer.json", {"model": {}}, "as a tokenizer"),
    ],
)
def test_a_damaged_or_newer_file_is_named(tmp_path, name, damage, message):
    path = save_pretrained(recorded(), tmp_path) / name
    if isinstance(damage, bytes):
        path.write_bytes(damage)
    else:
        edit_json(path, **damage)
    with pytest.raises(ConfigError, match=message):
        load_tokenizer(tmp_path)


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        ("./missing", {}, "No tokenizer at"),
        ("missing/tokenizer.json", {}, "No tokenizer at"),
        (Path("org/name"), {}, "No tokenizer at"),
        ("", {}, "No tokenizer at"),
        (".", {}, "has no tokenizer.json"),
        (".", {"revision": "v1"}, "needs a Hub id"),
        (42, {}, "Expected a tokenizer, got int"),
    ],
)
def test_what_is_no_tokenizer_is_refused(tmp_path, monkeypatch, source, options, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ConfigError, match=message):
        load_tokenizer(source, **options)


def elaborate():
    tokenizer = plain([AddedToken("<fim>", lstrip=True), "<s>"])
    tokenizer.add_tokens(["<ordinary>"])
    tokenizer.normalizer = normalizers.NFKC()
    tokenizer.model.ignore_merges = True
    tokenizer.post_processor = processors.TemplateProcessing("<s> $A", special_tokens=[("<s>", 1)])
    return to_transformers(tokenizer, **OPTIONS)


def test_tokenizer_like_starts_where_train_new_from_iterator_does():
    source = elaborate()
    texts = TEXTS[:3]  # Without special tokens, which only one side would cut out.
    expected = source.train_new_from_iterator(texts, 290, show_progress=False).backend_tokenizer
    like = tokenizer_like(source)
    assert like.get_vocab() == {"<fim>": 0, "<s>": 1}

    train(like, [token for _, token in sorted(like.get_added_tokens_decoder().items())], 290, texts)

    assert json.loads(like.to_str()) == json.loads(expected.to_str())
    assert options_of(like) == OPTIONS
    assert source.backend_tokenizer.token_to_id("<ordinary>") is not None


def test_training_a_tokenizer_like_keeps_its_roles_and_moves_the_post_processors_ids():
    like = tokenizer_like(elaborate())
    trainer = SourceAttributedBpeTrainer(vocab_size=290, special_tokens=["<a>", "<b>"], show_progress=False)
    like.train_from_iterator([(text, repo) for text in TEXTS for repo in "xy"], trainer=trainer)

    assert like.encode("x").ids[0] == like.token_to_id("<s>") != 1
    assert options_of(like) == OPTIONS


def test_a_tokenizer_like_one_with_byte_fallback_still_spells_unknown_characters():
    vocab = ["<unk>", "old", *(f"<0x{byte:02X}>" for byte in range(256))]
    source = Tokenizer(
        models.BPE({t: i for i, t in enumerate(vocab)}, [], unk_token="<unk>", byte_fallback=True)
    )
    source.pre_tokenizer = pre_tokenizers.Metaspace()
    like = tokenizer_like(source)
    trainer = SourceAttributedBpeTrainer(vocab_size=261, show_progress=False)
    like.train_from_iterator([("ab", "x"), ("ab", "y")], trainer=trainer)

    assert like.encode("abé").tokens == ["▁", "ab", "<0xC3>", "<0xA9>"]
    assert like.token_to_id("old") is None


def test_tokenizer_like_keeps_the_unknown_token_and_no_record():
    source = Tokenizer(models.BPE({"a": 0, "<?>": 1}, [], unk_token="<?>"))
    assert tokenizer_like(source).get_vocab() == {"<?>": 0}
    assert provenance_of(tokenizer_like(recorded())) is None


def test_tokenizer_like_refuses_another_model():
    with pytest.raises(ConfigError, match="model is WordLevel"):
        tokenizer_like(Tokenizer(models.WordLevel({"a": 0}, unk_token="a")))

"""A tokenizer stays what it was through loading, editing and saving, as `AutoTokenizer` sees it."""

import json
import os
import sys
import warnings
from pathlib import Path

import pytest
from prerequisites import require
from published import TEXTS, ids_of, plain, run_without_sabpe
from tokenizers import AddedToken, Tokenizer, decoders, implementations, models, pre_tokenizers, processors
from transformers import AutoTokenizer, PreTrainedTokenizerFast

from hf_sabpe import SabpeWarning, SourceAttributedBpeTrainer
from hf_sabpe.editing import prune
from hf_sabpe.hub import load_tokenizer, save_pretrained, to_transformers, tokenizer_like

pytestmark = pytest.mark.filterwarnings(
    "error::hf_sabpe.SabpeWarning", "ignore:.*(merges ran out|no pre-tokenizer):hf_sabpe.SabpeWarning"
)

ROWS = [("quux quuz " * 5, repo) for repo in "xy"]
TEMPLATE = "{{ bos_token }}{% for message in messages %}<step>{{ message.content }}{% endfor %}"
INFILLING = ["▁<PRE>", "▁<MID>", "▁<SUF>", "▁<EOT>"]


def trainer(size):
    return SourceAttributedBpeTrainer(size, show_progress=False)


def byte_level():
    """Its special tokens come last, so pruning moves them."""
    tokenizer = plain([], preset="gpt2")
    tokenizer.post_processor = processors.ByteLevel()
    tokenizer.add_special_tokens(["<|endoftext|>", "<s>", "</s>", "<pad>", "<fim>", "<img>"])
    return tokenizer


def pieces():
    tokens = ["<unk>", "<s>", "</s>", *(f"<0x{byte:02X}>" for byte in range(256)), *"▁adefquxz", "de", "def"]
    vocabulary = {token: index for index, token in enumerate(tokens + INFILLING)}
    merges = [("d", "e"), ("de", "f")]
    tokenizer = Tokenizer(models.BPE(vocabulary, merges, unk_token="<unk>", byte_fallback=True))
    tokenizer.pre_tokenizer = pre_tokenizers.Metaspace(prepend_scheme="first", split=False)
    tokenizer.decoder = decoders.Sequence([decoders.Replace("▁", " "), decoders.ByteFallback()])
    tokenizer.post_processor = processors.TemplateProcessing("<s> $A", special_tokens=[("<s>", 1)])
    tokenizer.add_special_tokens(tokens[:3])
    return tokenizer


def write(folder, tokenizer, tokenizer_class="PreTrainedTokenizerFast", **config):
    folder.mkdir(exist_ok=True)
    tokenizer.save(str(folder / "tokenizer.json"))
    (folder / "tokenizer_config.json").write_text(json.dumps({"tokenizer_class": tokenizer_class, **config}))
    return folder


def config_of(folder):
    return json.loads((folder / "tokenizer_config.json").read_text())


SHAPES = {
    "defaults of GPT-2": (byte_level, {"tokenizer_class": "GPT2Tokenizer", "pad_token": "<pad>"}),
    "defaults of Llama": (pieces, {"tokenizer_class": "LlamaTokenizer", "pad_token": "</s>"}),
    "stated flag": (pieces, {"tokenizer_class": "LlamaTokenizerFast", "add_eos_token": False}),
    "infilling": (pieces, {"tokenizer_class": "CodeLlamaTokenizer", "add_bos_token": True}),
    "named tokens": (
        byte_level,
        {
            "eos_token": {"__type": "AddedToken", "content": "</s>"},
            "additional_special_tokens": ["<fim>"],
            "extra_special_tokens": {"image_token": "<img>"},
            "chat_template": TEMPLATE,
        },
    ),
}
VIEW = """
from transformers import AutoTokenizer, __version__
def view(folder):
    t = AutoTokenizer.from_pretrained(folder)
    tokens = [t.convert_ids_to_tokens(t(text).input_ids) for text in given["texts"]]
    chat = t.chat_template and t.apply_chat_template([{"role": "user", "content": "a"}], tokenize=False)
    return [tokens, t.special_tokens_map, sorted(t.all_special_tokens), t.padding_side, chat]
result = __version__, [[view(folder) for folder in group] for group in given["folders"]]
"""


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """For each shape: its folder, and those after saving, pruning and extending."""
    groups = []
    for make, config in SHAPES.values():
        home = tmp_path_factory.mktemp("shape")
        tokenizer = load_tokenizer(write(home / "original", make(), **config))
        save_pretrained(tokenizer, home / "saved")
        prune(tokenizer, vocab_size=tokenizer.get_vocab_size() - 1, show_progress=False).save(home / "pruned")
        trainer(tokenizer.get_vocab_size() + 2).extend(tokenizer, ROWS)
        save_pretrained(tokenizer, home / "extended")
        groups.append([str(home / name) for name in ("original", "saved", "pruned", "extended")])
    return groups


@pytest.mark.parametrize("side_install", ["transformers-4.57", None])
def test_autotokenizer_sees_no_change(results, side_install):
    env = dict(os.environ)
    if side_install:
        env["PYTHONPATH"] = folder = f"{sys.prefix}-side/{side_install}"
        require(Path(folder).is_dir(), f"{folder} is missing: `make test` installs it")
    given = {"folders": results, "texts": ["de é\n", "a<fim><img></s> e", "f<FILL_ME>d"]}
    version, views = run_without_sabpe(VIEW, given, env)

    assert version.startswith("4.57.") or not side_install
    for name, (original, *others) in zip(SHAPES, views, strict=True):
        assert others == [original] * 3, name
    assert "▁<MID>" in views[list(SHAPES).index("infilling")][-1][0][-1]


@pytest.mark.parametrize(
    ("make", "flags", "expected"),
    [
        (byte_level, {"add_bos_token": True}, ["<s>", "a"]),
        (byte_level, {"add_bos_token": True, "add_eos_token": True}, ["<s>", "a", "</s>"]),
        (pieces, {"add_eos_token": True}, ["<s>", "▁", "a", "</s>"]),
        (pieces, {"add_bos_token": False}, ["▁", "a"]),
    ],
)
def test_bos_and_eos_that_only_the_configuration_asks_for_are_kept(tmp_path, make, flags, expected):
    like = tokenizer_like(write(tmp_path, make(), "LlamaTokenizerFast", **flags))
    trainer(290).train(like, [*ROWS, ("a", "x")])
    for each in (load_tokenizer(tmp_path), like):
        assert to_transformers(each).tokenize("a", add_special_tokens=True) == expected
    assert flags.items() <= config_of(save_pretrained(like, tmp_path / "out")).items()


def test_unknown_keys_are_carried_and_ids_follow_their_tokens(tmp_path):
    source = byte_level()
    image, last = source.token_to_id("<img>"), source.get_vocab_size(with_added_tokens=False) - 1
    own = {"house_style": {"a": [1]}, "processor_class": "X", "pad_token_type_id": 299}
    write(tmp_path, source, image_token_id=image, stop_ids=[image, 5], odd_id=last, name_or_path="/me", **own)
    with pytest.warns(SabpeWarning, match=r"lacks odd_id \(its token is gone\)"):
        prune(tmp_path, tokens=[last]).save(tmp_path / "pruned")
    config = config_of(tmp_path / "pruned")

    assert (own | {"image_token_id": image - 1, "stop_ids": [image - 1, 5]}).items() <= config.items()
    assert not {"odd_id", "name_or_path"} & config.keys()
    like = tokenizer_like(write(tmp_path, source, image_token_id=image))
    trainer(270).train(like, ROWS)
    assert config_of(save_pretrained(like, tmp_path / "like"))["image_token_id"] == 5


@pytest.mark.parametrize("shape", ["defaults of Llama", "named tokens", "infilling"])
def test_a_transformers_object_keeps_as_much_as_its_folder(tmp_path, shape):
    make, config = SHAPES[shape]
    original = AutoTokenizer.from_pretrained(write(tmp_path, make(), **config))
    original.truncation_side = "left"
    copies = [AutoTokenizer.from_pretrained(save_pretrained(original, tmp_path / "out"))]
    if shape != "infilling":
        copies.append(to_transformers(original))
    for copy in copies:
        assert copy("f<FILL_ME>d<img>").input_ids == original("f<FILL_ME>d<img>").input_ids
        assert set(copy.all_special_tokens) == set(original.all_special_tokens)
        assert (copy.padding_side, copy.truncation_side) == (original.padding_side, "left")
    assert str(tmp_path) not in json.dumps(config_of(tmp_path / "out"))


def test_the_flags_and_tokens_of_the_configuration_beat_the_file(tmp_path):
    source = byte_level()
    listed = {source.token_to_id("<fim>"): {"content": "<fim>", "lstrip": True, "special": True}}
    write(tmp_path, source, added_tokens_decoder=listed, additional_special_tokens=["<new>"])
    text = "a  <fim><new>"
    assert load_tokenizer(tmp_path).encode(text).ids == AutoTokenizer.from_pretrained(tmp_path).encode(text)


def test_a_class_that_would_undo_a_change_gives_way_to_the_generic_one(tmp_path):
    changed = load_tokenizer(write(tmp_path / "a", pieces(), "LlamaTokenizer", add_bos_token=True))
    changed.post_processor = processors.TemplateProcessing("$A")
    loaded = AutoTokenizer.from_pretrained(save_pretrained(changed, tmp_path / "out"))
    assert (loaded.encode("a"), loaded.padding_side) == (changed.encode("a").ids, "left")
    assert "add_bos_token" not in config_of(tmp_path / "out")

    retrained = load_tokenizer(write(tmp_path / "b", byte_level(), "GPT2Tokenizer"))
    trainer(270).train(retrained, ROWS)
    assert config_of(save_pretrained(retrained, tmp_path / "out"))["tokenizer_class"].startswith("PreTrained")


@pytest.mark.parametrize("model_type", [None, "gpt_bigcode"])
def test_a_class_that_rebuilds_the_split_stays_only_where_it_did_so_before(tmp_path, model_type):
    source = write(tmp_path, plain(vocab_size=340), "GPT2Tokenizer")
    if model_type:
        (source / "config.json").write_text(json.dumps({"model_type": model_type}))
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        saved = save_pretrained(source, tmp_path / "out")
    before, after = (AutoTokenizer.from_pretrained(folder)(TEXTS).input_ids for folder in (source, saved))

    assert after == before
    assert any("gives other ids" in str(each.message) for each in seen) == (
        after != ids_of(plain(vocab_size=340))
    )


def test_a_class_that_cannot_be_kept_is_named(tmp_path):
    changed = load_tokenizer(write(tmp_path / "a", pieces(), "CodeLlamaTokenizer"))
    with pytest.warns(SabpeWarning, match="behaviour of the class CodeLlamaTokenizer"):
        to_transformers(changed)
    changed.model.ignore_merges = True
    remote = write(tmp_path / "b", pieces(), "OwnTokenizer", auto_map={"AutoTokenizer": ["own.Own", None]})
    for source, name in ((changed, "CodeLlamaTokenizer"), (remote, "OwnTokenizer")):
        with pytest.warns(SabpeWarning, match=f"lacks .*class {name}"):
            save_pretrained(source, tmp_path / "out")
        assert AutoTokenizer.from_pretrained(tmp_path / "out").encode("def") == pieces().encode("def").ids


@pytest.mark.parametrize("preset", ["gpt4", "gpt2"])
@pytest.mark.parametrize("model_type", ["qwen2", "llama"])
def test_a_warning_says_when_autotokenizer_gives_other_ids(tmp_path, preset, model_type):
    tokenizer = plain(preset=preset, vocab_size=340)
    (tmp_path / "config.json").write_text(json.dumps({"model_type": model_type}))
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        save_pretrained(tokenizer, tmp_path)
    text = "".join(TEXTS) + "i\u0308"
    differs = AutoTokenizer.from_pretrained(tmp_path).encode(text) != tokenizer.encode(text).ids
    assert any(f"Beside the {model_type} config.json" in str(each.message) for each in seen) == differs


def test_added_tokens_that_loading_would_renumber_get_a_warning(tmp_path):
    tokenizer = byte_level()
    tokenizer.model = plain([], vocab_size=270).model
    with pytest.warns(SabpeWarning, match="added tokens get other ids"):
        save_pretrained(tokenizer, tmp_path)


def test_tokenizer_like_keeps_markers_and_names_what_it_leaves():
    markers = ["<|fim_prefix|>", "<｜fim▁hole｜>", "<tool_call>", "[INST]", "</think>", "<step>"]
    source = plain()
    source.add_tokens(
        [AddedToken(name, normalized=False) for name in ("<table>", *markers, "<unused7>", "õ")]
    )
    with pytest.warns(SabpeWarning, match="'õ', '<table>', '<unused7>'"):
        like = tokenizer_like(to_transformers(source, chat_template=TEMPLATE))
    trainer(280).train(like, ROWS)

    ids = like.encode("".join(markers)).ids
    assert (len(ids), like.decode(ids, skip_special_tokens=True)) == (6, "".join(markers))
    assert like.token_to_id("<table>") is None


@pytest.mark.parametrize("name", ["ByteLevelBPETokenizer", "CharBPETokenizer", "SentencePieceBPETokenizer"])
def test_the_classes_of_tokenizers_implementations_are_accepted(tmp_path, name):
    source = getattr(implementations, name)()
    source.train_from_iterator(TEXTS, vocab_size=280, show_progress=False)
    expected = source.encode(TEXTS[0]).ids
    assert load_tokenizer(source).encode(TEXTS[0]).ids == expected
    assert (
        PreTrainedTokenizerFast.from_pretrained(save_pretrained(source, tmp_path)).encode(TEXTS[0])
        == expected
    )
    assert tokenizer_like(source).model.end_of_word_suffix == source.model.end_of_word_suffix

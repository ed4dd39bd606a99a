"""Each remedy that loading, saving and pushing name is followed, and the problem goes."""

import json
import warnings
from pathlib import Path

import pytest
from analysis_data import command_runner, documents, handmade, write_jsonl
from hub_server import HubServer
from huggingface_hub import HfApi, constants
from published import TEXTS, ids_of, plain
from tokenizers import Tokenizer, decoders, models, pre_tokenizers

from hf_sabpe import (
    SabpeError,
    SabpeWarning,
    SourceAttributedBpeTrainer,
    load_tokenizer,
    new_tokenizer,
    push_to_hub,
    save_pretrained,
    to_transformers,
    tokenizer_like,
)
from hf_sabpe.analysis import evaluate
from hf_sabpe.editing import prune

transformers = pytest.importorskip("transformers")


@pytest.fixture(autouse=True)
def strict(tmp_path, monkeypatch):
    """A warning that is left after the remedy fails the test."""
    monkeypatch.chdir(tmp_path)
    with warnings.catch_warnings():
        warnings.simplefilter("error", SabpeWarning)
        yield


def told(remedy):
    return pytest.raises((SabpeError, SabpeWarning), match=remedy)


def trainer(**options):
    return SourceAttributedBpeTrainer(300, show_progress=False, **options)


def test_an_untrained_tokenizer_is_trained():
    tokenizer = new_tokenizer()
    with told("Train it first"):
        save_pretrained(tokenizer, "out")
    trainer().train(tokenizer, documents())
    save_pretrained(tokenizer, "out")


def test_a_decoder_is_set():
    tokenizer = plain()
    tokenizer.decoder = None
    with told(r"Set tokenizer\.decoder = tokenizers\.decoders\.ByteLevel\(\)"):
        save_pretrained(tokenizer, "out")
    tokenizer.decoder = decoders.ByteLevel()
    assert load_tokenizer(save_pretrained(tokenizer, "out")).decode(ids_of(tokenizer)[0]) == TEXTS[0]


def test_a_role_gets_its_token():
    tokenizer = plain()
    with told(r"tokenizer\.add_special_tokens"):
        to_transformers(tokenizer, eos_token="<end>")
    tokenizer.add_special_tokens(["<end>"])
    assert to_transformers(tokenizer, eos_token="<end>").eos_token_id == tokenizer.token_to_id("<end>")


def test_a_missing_eos_is_trained_or_chosen(capsys):
    run, train = command_runner(capsys), f"train {write_jsonl(Path('a.jsonl'), documents())} --vocab-size 300"
    assert "--eos-token '<|endoftext|>'" in run(f"{train} -o out").err
    assert "EOS" not in run(f"{train} -o out --eos-token '<|endoftext|>'").err
    assert (
        "save_pretrained(folder, folder, eos_token=...)" in run(f"{train} -o out --special-tokens '<a>'").err
    )
    save_pretrained("out", "out", eos_token="<a>")
    assert transformers.AutoTokenizer.from_pretrained("out").eos_token == "<a>"


def test_a_template_is_passed_again():
    save_pretrained(plain(), "out", chat_template="{{ 1 }}")
    with told("pass it as chat_template"):
        save_pretrained(plain(vocab_size=290), "out")
    save_pretrained(plain(vocab_size=290), "out", chat_template="{{ 1 }}")


def test_an_outdated_file_is_removed():
    save_pretrained(plain(), "out")
    Path("out/tokenizer.model").touch()
    with told("Replace or remove what does not fit"):
        save_pretrained(plain(vocab_size=290), "out")
    Path("out/tokenizer.model").unlink()
    save_pretrained(plain(vocab_size=290), "out")


def test_an_older_format_is_saved_again():
    tokenizer = handmade(["a b"], extra=["<|endoftext|>"])
    Path("old").mkdir()
    tokenizer.model.save("old")
    Path("old/tokenizer_config.json").write_text(json.dumps({"tokenizer_class": "GPT2Tokenizer"}))
    with told(r"load that with AutoTokenizer\.from_pretrained and save it again"):
        load_tokenizer("old")
    transformers.AutoTokenizer.from_pretrained("old").save_pretrained("old")
    assert load_tokenizer("old").encode("ab").ids == tokenizer.encode("ab").ids


def test_a_token_that_would_stay_behind_is_listed():
    base = plain()
    base.add_tokens(["<table>"])
    with pytest.warns(SabpeWarning, match="list it in special_tokens"):
        tokenizer = tokenizer_like(base)
    trainer(special_tokens=["<table>"]).train(tokenizer, documents())
    assert len(tokenizer.encode("<table>").ids) == 1


def test_the_generic_class_gives_the_files_ids():
    Path("out").mkdir()
    Path("out/config.json").write_text(json.dumps({"model_type": "qwen2"}))
    tokenizer = plain()
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        save_pretrained(tokenizer, "out")
    misread = transformers.AutoTokenizer.from_pretrained("out")(TEXTS).input_ids != ids_of(tokenizer)
    assert not misread or any("PreTrainedTokenizerFast.from_pretrained" in str(one.message) for one in said)
    assert transformers.PreTrainedTokenizerFast.from_pretrained("out")(TEXTS).input_ids == ids_of(tokenizer)


@pytest.mark.parametrize("convert", [tokenizer_like, load_tokenizer])
def test_a_transformers_tokenizer_is_converted(convert):
    wrapped = to_transformers(plain())
    with told(rf"hf_sabpe\.{convert.__name__}\(\)"):
        trainer().train(wrapped, documents())
    trainer().train(convert(wrapped), documents())


def test_a_tokenizer_that_cannot_encode_gets_an_unknown_token():
    def word_level(vocabulary):
        tokenizer = Tokenizer(models.WordLevel(vocabulary, unk_token="<unk>"))
        tokenizer.pre_tokenizer = pre_tokenizers.Whitespace()
        return tokenizer

    with told("Give it an unknown token"):
        evaluate(word_level({"a": 0}), documents(), show_progress=False)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Nearly all of this text is unknown.
        evaluate(word_level({"a": 0, "<unk>": 1}), documents(), show_progress=False)


def test_the_size_that_pruning_names_is_possible():
    with told("Ask for at least") as error:
        prune(plain(), vocab_size=10)
    size = int(str(error.value).split()[-1].rstrip("."))
    assert prune(plain(), vocab_size=size).tokenizer.get_vocab_size() == size


def test_a_public_repository_is_made_private():
    with HubServer() as hub:
        HfApi().create_repo("org/name")
        with told("Make it private in its settings, or choose another name"):
            push_to_hub(plain(), "org/name", private=True)
        push_to_hub(plain(), "org/another", private=True)
        hub.repo("org/name").private = True
        push_to_hub(plain(), "org/name", private=True)
        assert "tokenizer.json" in hub.files("org/name")


@pytest.mark.parametrize(("status", "remedy"), [(429, "Wait, then try again"), (500, "Try again later")])
def test_a_push_is_tried_again(status, remedy):
    with HubServer() as hub:
        hub.fail_next(status, path="/repos/create")
        with told(remedy):
            push_to_hub(plain(), "org/name")
        push_to_hub(plain(), "org/name")
        assert "tokenizer.json" in hub.files("org/name")


def test_a_token_is_passed_and_offline_mode_is_left(monkeypatch):
    with HubServer() as hub:
        with told("or pass a token"):
            push_to_hub(plain(), "org/name", token="wrong")
        with monkeypatch.context() as offline, told("Unset HF_HUB_OFFLINE"):
            offline.setattr(constants, "HF_HUB_OFFLINE", True)
            push_to_hub(plain(), "org/name", token=hub.token)
        push_to_hub(plain(), "org/name", token=hub.token)
        assert "tokenizer.json" in hub.files("org/name")


@pytest.mark.parametrize(
    ("line", "remedy", "mended"),
    [
        ("extend base a.jsonl --add 5 --vocab-size 310", "Give one of them", "extend base a.jsonl --add 5"),
        ("prune base --most-suspect 1", "Give both", "prune base --most-suspect 1 --train a.jsonl"),
        (
            "prune base --vocab-size 295 --report r.html",
            "Add --eval SOURCE",
            "prune base --vocab-size 295 --report r.html --eval a.jsonl",
        ),
    ],
)
def test_flags_are_mended(capsys, line, remedy, mended):
    run = command_runner(capsys)
    write_jsonl(Path("a.jsonl"), documents())
    save_pretrained(plain(), "base")
    assert remedy in run(f"{line} -o out", 1).err
    run(f"{mended} -o out")

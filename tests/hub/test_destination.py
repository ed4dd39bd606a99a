"""What is already in a folder or a repository, and what saving and pushing do to it."""

import json

import hub_protocol
import pytest
from hub_server import HubServer
from published import files_in, plain, recorded
from transformers import AutoTokenizer

from hf_sabpe import (
    ConfigError,
    HubError,
    SabpeWarning,
    load_tokenizer,
    push_to_hub,
    save_pretrained,
    to_transformers,
)
from hf_sabpe.analysis import Sweep, prune
from hf_sabpe.cli import main
from hf_sabpe.hub import check_destination, missing_eos_notice, upload_folder

REPO = "org/model"


def foreign(folder, **config):
    plain().save(str(folder / "tokenizer.json"))
    (folder / "tokenizer_config.json").write_text(json.dumps(config))
    return folder


def add_model(folder, weights="model.safetensors", **config):
    (folder / weights).write_bytes(b"weights")
    (folder / "config.json").write_text(json.dumps(config))
    return folder


@pytest.mark.parametrize(
    "weights", ["model.safetensors", "pytorch_model-00001-of-00002.bin", "q4.gguf", "consolidated.00.pth"]
)
def test_weights_admit_only_the_vocabulary_that_is_beside_them(tmp_path, weights):
    before = files_in(add_model(save_pretrained(plain(), tmp_path), weights, vocab_size=300))
    for other in (None, plain(vocab_size=280), plain(["<other>"])):
        with pytest.raises(ConfigError, match=f"{weights}.*--overwrite"):
            check_destination(tmp_path, overwrite=False, tokenizer=other)
        check_destination(tmp_path, overwrite=True, tokenizer=other)
    check_destination(tmp_path, overwrite=False, tokenizer=plain())
    assert files_in(tmp_path) == before


def test_a_model_that_was_saved_first_admits_a_tokenizer_of_its_size(tmp_path):
    add_model(tmp_path, text_config={"vocab_size": 280})
    check_destination(tmp_path, overwrite=False, tokenizer=plain(vocab_size=280))
    with pytest.raises(ConfigError, match="weights"):
        check_destination(tmp_path, overwrite=False, tokenizer=plain(vocab_size=270))
    save_pretrained(plain(), tmp_path, overwrite=True)
    check_destination(tmp_path, overwrite=False, tokenizer=plain(vocab_size=280))


def test_spare_rows_admit_an_extended_tokenizer_but_no_other_of_their_size(tmp_path):
    add_model(save_pretrained(plain(vocab_size=280), tmp_path), vocab_size=300)
    check_destination(tmp_path, overwrite=False, tokenizer=plain())
    with pytest.raises(ConfigError, match="weights"):
        check_destination(tmp_path, overwrite=False, tokenizer=plain(["<other>"]))


def test_new_weights_replace_no_model(tmp_path):
    for folder in (add_model(save_pretrained(plain(), tmp_path / "ours")), add_model(foreign(tmp_path))):
        for tokenizer in (None, plain()):
            with pytest.raises(ConfigError, match="weights"):
                check_destination(folder, overwrite=False, tokenizer=tokenizer, with_model=True)


SAVES = {
    "save_pretrained": save_pretrained,
    "a pruned tokenizer": lambda new, folder, **how: prune(new, tokens=[]).save(folder, **how),
    "a sweep": lambda new, folder, **how: Sweep({folder.name: new}, None).save(folder.parent, **how),
}


@pytest.mark.parametrize("way", SAVES)
@pytest.mark.parametrize("weights", ["model.safetensors", "onnx/model.onnx"])
@pytest.mark.filterwarnings("ignore::hf_sabpe.SabpeWarning")
def test_a_models_tokenizer_is_replaced_only_with_overwrite(tmp_path, way, weights):
    folder = save_pretrained(plain(), tmp_path / "model", chat_template="{{ 1 }}")
    (folder / "onnx").mkdir()
    before = files_in(add_model(folder, weights, vocab_size=300))
    for new, loss in ((plain(vocab_size=280), "would not fit"), (plain(), "chat_template would be lost")):
        with pytest.raises(ConfigError, match=f"{loss}.*overwrite=True"):
            SAVES[way](new, folder)
        assert files_in(folder) == before
    SAVES[way](plain(vocab_size=280), folder, overwrite=True)
    assert load_tokenizer(folder).get_vocab_size() == 280


def test_a_models_own_tokenizer_gets_other_settings_without_overwrite(tmp_path):
    add_model(save_pretrained(plain(), tmp_path, chat_template="{{ 1 }}"), vocab_size=300)
    save_pretrained(tmp_path, tmp_path, eos_token="<fim>", chat_template=None)
    loaded = AutoTokenizer.from_pretrained(tmp_path)
    assert (loaded.eos_token, loaded.chat_template) == ("<fim>", None)


def test_only_somebody_elses_settings_are_protected(tmp_path):
    check_destination(tmp_path / "new", overwrite=False)
    check_destination(
        save_pretrained(recorded(), tmp_path / "ours", chat_template="{{ 1 }}"), overwrite=False
    )
    foreign(tmp_path, chat_template="x")
    check_destination(tmp_path, overwrite=False, tokenizer=load_tokenizer(tmp_path))
    with pytest.raises(ConfigError, match=r"settings would be lost.*--overwrite"):
        check_destination(tmp_path, overwrite=False)
    with pytest.raises(ConfigError, match="chat_template would be lost"):
        check_destination(tmp_path, overwrite=False, tokenizer=plain())


def test_overwrite_does_not_make_a_file_a_folder(tmp_path):
    with pytest.raises(ConfigError, match="it is a file"):
        check_destination(foreign(tmp_path) / "tokenizer.json", overwrite=True)


def test_a_missing_eos_gets_a_remedy():
    assert missing_eos_notice(plain()) is None
    assert "--eos-token '<|endoftext|>'" in missing_eos_notice(plain([]))
    assert "such as '<end>'" in missing_eos_notice(plain(["<end>"]))


def test_a_template_added_to_an_earlier_result_is_protected_but_a_carried_one_is_not(tmp_path):
    (save_pretrained(plain(), tmp_path / "a") / "chat_template.jinja").write_text("mine")
    with pytest.raises(ConfigError, match="settings would be lost"):
        check_destination(tmp_path / "a", overwrite=False)
    carried = save_pretrained(tmp_path / "a", tmp_path / "b")
    assert (carried / "chat_template.jinja").read_text() == "mine"
    check_destination(carried, overwrite=False)


@pytest.mark.parametrize("new", ["{{ 2 }}", {"default": "new", "rag": "other"}, None])
def test_no_earlier_template_outlives_its_tokenizer(tmp_path, new):
    to_transformers(plain(), chat_template={"default": "old", "tools": "old"}).save_pretrained(tmp_path)
    save_pretrained(plain(), tmp_path, chat_template=new)
    assert AutoTokenizer.from_pretrained(tmp_path).chat_template == new


def test_saving_names_what_it_loses_or_outdates_and_renews_the_slow_files(tmp_path):
    plain().model.save(str(add_model(foreign(tmp_path, chat_template="x"))))
    (tmp_path / "tokenizer.model").write_bytes(b"pieces")
    smaller = plain(vocab_size=280)
    with pytest.warns(SabpeWarning) as seen:
        save_pretrained(smaller, tmp_path, overwrite=True)

    template, outdated = (str(warning.message) for warning in seen)
    assert "has a chat template" in template
    assert "model.safetensors, tokenizer.model" in outdated
    assert json.loads((tmp_path / "vocab.json").read_text()) == smaller.get_vocab()


@pytest.fixture
def hub():
    with HubServer() as server:
        yield server


@pytest.mark.parametrize("flags", [[], ["--revision", "new"]])
def test_a_push_beside_weights_needs_their_vocabulary_or_overwrite(hub, tmp_path, capsys, flags):
    model = files_in(add_model(foreign(tmp_path)))
    hub.add_repo(REPO, model)
    command = ["push", str(save_pretrained(plain(vocab_size=280), tmp_path / "new")), REPO, *flags]

    assert main(command) == 1
    assert "--overwrite" in capsys.readouterr().err
    assert (hub.files(REPO), list(hub.repo(REPO).branches)) == (model, ["main"])
    push_to_hub(plain(), REPO)
    assert main([*command, "--overwrite"]) == 0
    assert load_tokenizer(REPO, revision="new" if flags else None).get_vocab_size() == 280


@pytest.mark.parametrize("with_model", [False, True])
def test_a_push_leaves_no_file_of_the_earlier_tokenizer_in_force(hub, tmp_path, with_model):
    stale = {"chat_template.jinja", "additional_chat_templates/tools.jinja", "special_tokens_map.json"}
    hub.add_repo(REPO, files_in(foreign(tmp_path)) | dict.fromkeys(stale, b"{}"))
    with pytest.raises(ConfigError, match="chat_template would be lost"):
        push_to_hub(plain(), REPO)
    if with_model:
        upload_folder(add_model(save_pretrained(plain(), tmp_path / "out", chat_template="{{ 2 }}")), REPO)
    else:
        push_to_hub(plain(), REPO, chat_template="{{ 2 }}")

    assert to_transformers(REPO).chat_template == "{{ 2 }}"
    assert not {"additional_chat_templates/tools.jinja", "special_tokens_map.json"} & hub.files(REPO).keys()


@pytest.mark.parametrize(("flags", "private"), [([], True), (["--private"], True), (["--public"], False)])
def test_a_new_repository_is_private_unless_asked_and_an_old_one_stays_as_it_is(
    hub, tmp_path, flags, private
):
    assert main(["push", str(save_pretrained(plain(), tmp_path)), REPO, *flags]) == 0
    assert hub.repo(REPO).private == private
    push_to_hub(plain(vocab_size=280), REPO)
    push_to_hub(plain(), "org/default")
    assert hub.repo(REPO).private == private and hub.repo("org/default").private
    with pytest.raises(ConfigError, match="private must be True or False"):
        push_to_hub(plain(), "org/other", private="no")


def test_a_gated_repository_is_reported_in_the_hubs_words(monkeypatch):
    words = "You are not in the authorized list."
    monkeypatch.setattr(hub_protocol.Hub, "_resolve", lambda *_: hub_protocol.error(403, words, "GatedRepo"))
    with HubServer() as gated:
        gated.add_repo(REPO, {"tokenizer.json": b"{}"})
        with pytest.raises(HubError, match=f"is gated.*The Hub says: {words}"):
            load_tokenizer(REPO)

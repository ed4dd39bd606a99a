"""`check_destination`, and the notice of a missing EOS."""

import json

import pytest
from published import files_in, plain, recorded

from hf_sabpe import ConfigError
from hf_sabpe.hub import check_destination, load_tokenizer, missing_eos_notice, save_pretrained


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
    check_destination(save_pretrained(plain(), tmp_path), overwrite=False, tokenizer=plain(vocab_size=280))


def test_new_weights_replace_an_earlier_result_but_no_other_model(tmp_path):
    ours = add_model(save_pretrained(plain(), tmp_path / "ours"))
    check_destination(ours, overwrite=False, with_model=True)
    for folder in (add_model(ours, "pytorch_model.bin"), add_model(foreign(tmp_path))):
        with pytest.raises(ConfigError, match="weights"):
            check_destination(folder, overwrite=False, with_model=True)


def test_only_somebody_elses_settings_are_protected(tmp_path):
    check_destination(tmp_path / "new", overwrite=False)
    check_destination(save_pretrained(recorded(), tmp_path / "ours", chat_template="x"), overwrite=False)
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
    assert "--special-tokens '<|endoftext|>'" in missing_eos_notice(plain([]))
    assert "such as '<end>'" in missing_eos_notice(plain(["<end>"]))

"""The record on a `Tokenizer` goes wherever the tokenizer goes."""

import copy
import json
import os
import pickle
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st
from published import TEXTS, files_in, ids_of, plain, recorded, run_without_sabpe
from tokenizers import Tokenizer, models

from hf_sabpe import ConfigError, _core, load_tokenizer, save_pretrained

COPIES = {
    "copy": copy.copy,
    "deepcopy": copy.deepcopy,
    "in a list": lambda tokenizer: copy.deepcopy([tokenizer])[0],
    **{
        f"pickle {protocol}": lambda tokenizer, protocol=protocol: pickle.loads(
            pickle.dumps(tokenizer, protocol)
        )
        for protocol in range(2, pickle.HIGHEST_PROTOCOL + 1)
    },
}


@pytest.fixture
def loaded(tmp_path):
    options = {"chat_template": "{{ messages[0].content }}", "model_max_length": 777, "eos_token": "<fim>"}
    folder = save_pretrained(recorded(), tmp_path / "original", **options)
    config = folder / "tokenizer_config.json"
    config.write_text(config.read_text().replace("{", '{"unknown_key": [1, 2],', 1))
    return load_tokenizer(folder)


@pytest.mark.parametrize("way", COPIES)
def test_a_copy_is_saved_as_the_original_is(loaded, tmp_path, way):
    saved = files_in(save_pretrained(COPIES[way](loaded), tmp_path / "copy"))
    assert saved == files_in(save_pretrained(loaded, tmp_path / "again"))
    assert b"777" in saved["tokenizer_config.json"] and b"unknown_key" in saved["tokenizer_config.json"]
    assert "sabpe_training.json" in saved


@pytest.mark.parametrize("way", COPIES)
def test_a_copy_shares_no_vocabulary(loaded, way):
    size = loaded.get_vocab_size()
    COPIES[way](loaded).add_special_tokens(["<new>"])
    assert loaded.get_vocab_size() == size


def test_a_pickle_loads_without_hf_sabpe(loaded):
    script = (
        "import pickle\ntokenizer = pickle.loads(bytes.fromhex(given[0]))\n"
        "result = [type(tokenizer).__name__, [tokenizer.encode(text).ids for text in given[1]]]"
    )
    result = run_without_sabpe(script, [pickle.dumps(loaded).hex(), TEXTS], os.environ)
    assert result == ["Tokenizer", ids_of(loaded)]


def test_the_record_is_one_attribute(loaded):
    assert list(vars(loaded)) == ["sabpe_record"]
    assert set(loaded.sabpe_record) == {"version", "options", "settings", "training"}


def test_a_tokenizer_without_a_record_gets_none():
    tokenizer = Tokenizer.from_str(plain().to_str())
    for other in (make(tokenizer) for make in COPIES.values()):
        assert not vars(other) and other.to_str() == tokenizer.to_str()


def test_a_newer_record_is_refused(loaded, tmp_path):
    loaded.sabpe_record = loaded.sabpe_record | {"version": 4}
    with pytest.raises(ConfigError, match=r"version 4, and this hf_sabpe reads up to 3\. Upgrade"):
        save_pretrained(loaded, tmp_path / "out")


@given(
    st.sets(
        st.text(min_size=1, max_size=3) | st.sampled_from(["\x7f", "\uffff", "😀", '"', "\\"]), max_size=9
    )
)
def test_the_fingerprint_is_that_of_the_json_which_python_writes(halves):
    merges = list(pairwise(sorted(halves)))
    tokens = dict.fromkeys([*sorted(halves, reverse=True), *map("".join, merges)])
    vocabulary = {token: index for index, token in enumerate(tokens)}
    text = Tokenizer(models.BPE(vocabulary, merges)).to_str()
    assert _core.learned_json(text) == json.dumps([vocabulary, merges], sort_keys=True).encode()

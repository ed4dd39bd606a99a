"""The core's encoding of documents, against the stock library's."""

import json

import pyarrow as pa
import pytest
from analysis_data import held_out, stock, texts, train
from hypothesis import given, settings
from hypothesis import strategies as st
from other_splits import OTHER_SPLITS, tokenizer_with
from tokenizers import AddedToken, Regex, Tokenizer, models, normalizers, pre_tokenizers, processors

from hf_sabpe import ConfigError, CorpusError, encoding
from hf_sabpe.analysis import evaluate
from hf_sabpe.encoding import batch_encoder
from hf_sabpe.vocabulary import Vocabulary

PIECES = [
    *" \n\t=(,aZ07éж中😀Å\0",
    "e\u0301",
    "    ",
    "<s>",
    "<unk>",
    "<mask>",
    "kata",
    "KATA",
    "<0x41>",
    "café",
]


def changed(tokenizer, **parts):
    for name, part in parts.items():
        setattr(tokenizer, name, part)
    return tokenizer


def with_model(tokenizer, **options):
    config = json.loads(tokenizer.to_str())
    return Tokenizer.from_str(json.dumps(config | {"model": config["model"] | options}))


def with_added_tokens(tokenizer):
    tokenizer.add_tokens([AddedToken("kata", single_word=True), AddedToken("    ", normalized=False), "é"])
    tokenizer.add_special_tokens([AddedToken("<mask>", lstrip=True, rstrip=True)])
    return tokenizer


TOKENIZERS = {
    "byte-level": stock,
    "fallback": lambda: stock(flavour="fallback"),
    "affixes": lambda: stock(flavour="affixes"),
    "fused unknowns": lambda: with_model(stock(flavour="affixes"), fuse_unk=True),
    "no unknown token": lambda: with_model(stock(flavour="affixes"), unk_token=None),
    "whole words": lambda: train(400, min_token_usage=20)[0],
    "superwords": lambda: train(preset="gpt4", superwords=True)[0],
    "added tokens": lambda: with_added_tokens(stock()),
    "lower case": lambda: with_added_tokens(changed(stock(), normalizer=normalizers.Lowercase())),
    "NFC": lambda: with_added_tokens(changed(stock(), normalizer=normalizers.NFC())),
    "prefix space": lambda: changed(stock(), pre_tokenizer=pre_tokenizers.ByteLevel(add_prefix_space=True)),
    "metaspace": lambda: changed(
        stock(flavour="fallback"),
        normalizer=None,
        pre_tokenizer=pre_tokenizers.Metaspace(prepend_scheme="first"),
    ),
    "deepseek": lambda: changed(
        stock(), pre_tokenizer=tokenizer_with(OTHER_SPLITS["deepseek-v3"]).pre_tokenizer
    ),
}


def assert_same_ids(tokenizer, encode, documents):
    found = encode(pa.array(documents, pa.string()), 0).by_text()
    expected = tokenizer.encode_batch(documents, add_special_tokens=False)
    assert [ids.tolist() for ids in found] == [encoding.ids for encoding in expected]


@pytest.mark.parametrize("name", TOKENIZERS)
def test_every_id_is_the_librarys(name, monkeypatch):
    monkeypatch.delattr(encoding, "in_python")
    tokenizer = TOKENIZERS[name]()
    encode = batch_encoder(Vocabulary(tokenizer))
    assert_same_ids(tokenizer, encode, texts(held_out()) * 5)

    @settings(max_examples=25)
    @given(st.lists(st.lists(st.sampled_from(PIECES), max_size=30).map("".join), max_size=8))
    def random_texts(documents):
        assert_same_ids(tokenizer, encode, documents)

    random_texts()


def test_what_the_core_cannot_follow_goes_to_the_library():
    spelling, doubling = stock(), stock()
    spelling.encode_special_tokens = True
    doubling.post_processor = processors.TemplateProcessing("$A $A")
    for tokenizer in (spelling, doubling):
        assert_same_ids(tokenizer, batch_encoder(Vocabulary(tokenizer)), ["a <s> b"])
    with pytest.raises(ConfigError, match="cannot encode the text"):
        evaluate(Tokenizer(models.BPE({"a": 0}, [], unk_token="<unk>")), ["a b"])


def test_a_regex_that_gives_up_names_the_document(capfd):
    tokenizer = changed(stock(), pre_tokenizer=pre_tokenizers.Split(Regex(r"(a|aa)+\1b|c"), "isolated"))
    with pytest.raises(CorpusError, match=r"Document 1 .*pre-tokenizer fail"):
        evaluate(tokenizer, ["fine", "a" * 80 + "c"])
    assert "panicked" not in capfd.readouterr().err

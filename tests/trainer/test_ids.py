"""Special tokens, and the ids that other parts of a tokenizer hold."""

import pytest
from tokenizers import AddedToken, Tokenizer, normalizers, processors
from training import code_rows, train, word_tokenizer

from hf_sabpe import SabpeWarning, new_tokenizer


def assert_dense(tokenizer, size):
    assert sorted(tokenizer.get_vocab().values()) == list(range(size))
    assert Tokenizer.from_str(tokenizer.to_str()).get_vocab() == tokenizer.get_vocab()


@pytest.mark.parametrize("normalizer", [None, normalizers.NFC(), normalizers.Lowercase()], ids=repr)
def test_special_and_added_tokens_are_cut_out(normalizer):
    def start():
        tokenizer = new_tokenizer("gpt2")
        tokenizer.normalizer = normalizer
        tokenizer.add_tokens([AddedToken("zzqq", rstrip=True)])
        return tokenizer

    marked = [("<|endoftext|>zzqq  " * 50 + text, repo, language) for text, repo, language in code_rows()]
    tokenizer, trainer = train(marked, start(), special_tokens=["<|endoftext|>"])
    assert trainer.history == train(code_rows(), start(), special_tokens=["<|endoftext|>"])[1].history
    assert tokenizer.encode("<|endoftext|>zzqq  ").ids == [0, 1]


def test_retraining_renumbers_added_tokens():
    tokenizer, _ = train(code_rows(), vocab_size=300, special_tokens=["<old>"])
    tokenizer.add_tokens(["<plain>"])
    tokenizer.encode_special_tokens = True
    train(code_rows(), tokenizer, vocab_size=600, special_tokens=["<new>"])
    assert_dense(tokenizer, 600)
    added = {
        index: (token.content, token.special) for index, token in tokenizer.get_added_tokens_decoder().items()
    }
    assert added == {0: ("<new>", True), 1: ("<old>", True), 2: ("<plain>", False)}
    assert tokenizer.encode_special_tokens


TEMPLATE = processors.TemplateProcessing(single="<s> $A </s>", special_tokens=[("<s>", 700), ("</s>", 9)])


@pytest.mark.parametrize(
    "processor",
    [
        TEMPLATE,
        processors.Sequence([processors.ByteLevel(), TEMPLATE]),
        processors.BertProcessing(("</s>", 9), ("<s>", 700)),
        processors.RobertaProcessing(("</s>", 9), ("<s>", 700)),
    ],
    ids=lambda processor: type(processor).__name__,
)
@pytest.mark.parametrize("special_tokens", [[], ["<pad>", "</s>", "<s>"]], ids=["unlisted", "listed"])
def test_post_processor_and_padding_ids_are_right(processor, special_tokens):
    tokenizer = new_tokenizer()
    tokenizer.post_processor = processor
    tokenizer.enable_padding(pad_token="<pad>", pad_id=55, length=5)
    tokenizer.enable_truncation(4)
    train(code_rows(), tokenizer, special_tokens=special_tokens)
    ids = tokenizer.encode("import self, sys").ids
    assert list(map(tokenizer.id_to_token, ids)) == ["<s>", "import", "Ġself", "</s>", "<pad>"]
    assert tokenizer.decode(ids) == "import self"
    assert_dense(tokenizer, 1000)


def test_fallback_bytes_stay_through_training():
    fallback = {f"<0x{byte:02X}>": byte for byte in range(256)}
    tokenizer, _ = train(code_rows(), word_tokenizer(vocab=fallback, merges=[], byte_fallback=True))
    assert tokenizer.encode("ж").tokens == ["<0xD0>", "<0xB6>"]
    assert_dense(tokenizer, 1000)


@pytest.mark.parametrize("options", [{"byte_fallback": True}, {"unk_token": "<unk>"}], ids=str)
def test_a_model_that_could_not_encode_unknown_characters_gets_a_warning(options):
    with pytest.warns(SabpeWarning, match=next(iter(options))):
        train(code_rows(), word_tokenizer(**options))

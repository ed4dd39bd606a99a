"""Every stock way to train either uses our trainer or says what to do instead."""

import json

import pytest
from tokenizers import Tokenizer, decoders, implementations, models, pre_tokenizers, trainers
from training import code_rows, model_of, train

from hf_sabpe import (
    ConfigError,
    CorpusError,
    SabpeWarning,
    SourceAttributedBpeTrainer,
    TrainingCallback,
    new_tokenizer,
    to_transformers,
    tokenizer_like,
)

ROWS = code_rows()[:12]


def trainer(**options):
    return SourceAttributedBpeTrainer(**{"vocab_size": 400, "show_progress": False} | options)


@pytest.fixture
def files(tmp_path):
    for number, (text, _, _) in enumerate(ROWS):
        (tmp_path / f"{number}.raw").write_bytes(text.encode())
    return sorted(map(str, tmp_path.glob("*.raw")))


def test_text_files_are_read_as_the_stock_trainer_reads_them(files):
    ours, stock = new_tokenizer(), new_tokenizer()
    ours.train(files, trainer(priority="F"))
    alphabet = pre_tokenizers.ByteLevel.alphabet()
    stock.train(files, trainers.BpeTrainer(vocab_size=400, initial_alphabet=alphabet, show_progress=False))
    assert ours.to_str() == stock.to_str()


def test_each_text_file_is_a_source_and_a_bad_line_is_named(files, tmp_path):
    ours = trainer()
    with pytest.warns(SabpeWarning, match="each counts as one"):
        new_tokenizer().train(files=files, trainer=ours)
    assert ours.account.repositories == len(files)
    (tmp_path / "bad.txt").write_bytes(b"fine\n\xff\n")
    with pytest.raises(CorpusError, match=r"bad\.txt, line 2"):
        new_tokenizer().train([str(tmp_path / "bad.txt")], trainer(priority="F"))


def test_data_files_keep_their_labels(tmp_path):
    lines = (json.dumps(dict(zip(("text", "repo", "lang"), row, strict=True))) + "\n" for row in ROWS)
    (tmp_path / "rows.jsonl").write_text("".join(lines))
    tokenizer = new_tokenizer("gpt2")
    tokenizer.train([str(tmp_path / "rows.jsonl")], trainer())
    assert tokenizer.to_str() == train(ROWS, vocab_size=400)[0].to_str()


@pytest.mark.parametrize("name", ["ByteLevelBPETokenizer", "CharBPETokenizer", "SentencePieceBPETokenizer"])
def test_the_implementation_classes(name, files):
    kind, options = getattr(implementations, name), {"special_tokens": ["<unk>"], "priority": "F"}
    direct, by_method, from_files, stock = kind(), kind(), kind(), kind()
    trainer(**options).train(direct, ROWS)
    by_method.train_from_iterator(ROWS, trainer=trainer(**options))
    from_files.train(files, trainer=trainer(**options))
    stock.train(files, vocab_size=400, show_progress=False)
    assert direct.to_str() == by_method.to_str()
    for each in (direct, from_files, stock):
        assert each.get_vocab_size() == 400
        assert each.decode(each.encode("import the self").ids) == "import the self"


def test_train_new_from_iterator_refuses_our_trainer_and_still_takes_none():
    wrapper = to_transformers(train(ROWS, vocab_size=300)[0])
    with pytest.raises(ConfigError, match="tokenizer_like"):
        wrapper.train_new_from_iterator(["a b"], 300, trainer=trainer())
    assert len(wrapper.train_new_from_iterator([ROWS[0][0]], 280, show_progress=False)) == 280


def test_a_models_own_suffix_stays_unless_the_trainer_names_another():
    first = Tokenizer(models.BPE())
    first.pre_tokenizer, first.decoder = pre_tokenizers.WhitespaceSplit(), decoders.BPEDecoder("</w>")
    train(ROWS, first, vocab_size=300, end_of_word_suffix="</w>")
    again, _ = train(ROWS, tokenizer_like(first), vocab_size=300)
    assert again.to_str() == first.to_str()
    assert not model_of(train(ROWS, again, vocab_size=300, end_of_word_suffix="")[0])["end_of_word_suffix"]


def test_progress_never_runs_backwards():
    class Watcher(TrainingCallback):
        def on_progress(self, progress):
            phase, done, _ = progress
            seen.setdefault(phase, []).append(done)

    seen = {}
    train(code_rows(), vocab_size=3000, min_token_usage=3, callbacks=[Watcher()])
    assert seen["merge"] == sorted(seen["merge"]) and seen["merge"][-1] == 3000

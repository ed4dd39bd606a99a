"""Each message of training that names a remedy is provoked, and is gone once that remedy is applied."""

import copy
import re
import warnings
from functools import partial

import pyarrow as pa
import pytest
from analysis_data import documents, texts
from tokenizers import AddedToken, Regex, Tokenizer, decoders, models, pre_tokenizers
from training import word_tokenizer

from hf_sabpe import (
    Corpus,
    SabpeError,
    SabpeWarning,
    SourceAttributedBpeTrainer,
    TrainingCallback,
    WordCounts,
    count_words,
    new_tokenizer,
    to_transformers,
    tokenizer_like,
)
from hf_sabpe.analysis import prune

CODE = documents(repositories=4)
TEXTS = texts(CODE)
MONOREPO = [(text, "mono", "Go") for text in TEXTS]
OWNED = [{"text": text, "repo": "mono", "folder": repo} for text, repo, _ in CODE]
PROSE = [f"It was a cold day in April, and the clocks struck {number}.\n" * 9 for number in range(8)]
BOOK = [(text, "book") for text in PROSE]
RATED = [
    {"text": text, "repo": text[-3], "stars": 1, "commits": 1, "created_at": "2020-01-01"} for text in PROSE
]
APART = [("aaa", "one", "Go"), ("bbb", "two", "Lua")]
ONE_LINE = [(text.replace("\n", " ") * 5, *labels) for text, *labels in CODE]
LONG_WORD = [*CODE, ("x" * 101, "big", "Go")]
BYTES = {f"<0x{byte:02X}>": byte for byte in range(256)}


def run(data=CODE, start=new_tokenizer, extend=False, **options):
    tokenizer = start()
    trainer = SourceAttributedBpeTrainer(**{"vocab_size": 300, "show_progress": False} | options)
    (trainer.extend if extend else trainer.train)(tokenizer, data)
    return tokenizer


def said(job):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            job()
        except SabpeError as error:
            return str(error)
    return "\n".join(str(each.message) for each in caught if issubclass(each.category, SabpeWarning))


def having(**parts):
    def start():
        tokenizer = new_tokenizer()
        for name, value in parts.items():
            setattr(tokenizer, name, copy.deepcopy(value))
        return tokenizer

    return start


def with_shared_id():
    tokenizer = new_tokenizer()
    tokenizer.add_special_tokens(["<s>"])
    tokenizer.model = run().model
    return tokenizer


def with_prose(code=CODE, prose=PROSE, **options):
    return Corpus(code, Corpus(prose, prose=True, **options))


def sizes(found):
    return {name: int(value.replace(",", "")) for name, value in found.groupdict().items()}


TRAINED = {"start": run, "extend": True, "vocab_size": 320}
BY_LINES = TRAINED | {"start": partial(run, superwords=10)}
FALLBACK = partial(word_tokenizer, vocab=BYTES, merges=[], byte_fallback=True)
SIZE = r"lower vocab_size \(--vocab-size\) to (?P<vocab_size>[\d,]*\d)"
SIZES = SIZE + r" and superwords \(--superwords\) to (?P<superwords>[\d,]*\d)"
GIVES_UP = having(pre_tokenizer=pre_tokenizers.Split(Regex(r"(a|aa)+\1b|\s"), "isolated"))
HARD = {"data": [*CODE, ("a" * 80 + "c", "hard", "Go")], "start": GIVES_UP}
BROKEN = pa.table({"text": pa.array([*map(str.encode, TEXTS), b"a\xff"]).view(pa.string())})

# What provokes a message, its remedy, and the change that this means.
CASES = [
    ({"min_repo": 2}, "Did you mean 'min_repos'", {"min_repo": ..., "min_repos": 2}),
    ({"show_progress": "no"}, "True or False", {"show_progress": False}),
    ({"callbacks": [print]}, "hf_sabpe.TrainingCallback", {"callbacks": [TrainingCallback()]}),
    ({"special_tokens": ["§"]}, r"ASCII, such as '<\|section\|>'", {"special_tokens": ["<|section|>"]}),
    *(
        ({"special_tokens": [AddedToken("$", single_word=True)]}, remedy, {"special_tokens": [token]})
        for remedy, token in (("Drop single_word", "$"), ("longer token", AddedToken("$$", single_word=True)))
    ),
    (
        {"start": FALLBACK, "special_tokens": ["<0x4a>"], "vocab_size": 400},
        "Name it otherwise",
        {"special_tokens": ["<4a>"]},
    ),
    (
        {"start": partial(word_tokenizer, byte_fallback=True, unk_token="<unk>")},
        "Put them in the model",
        {"start": partial(FALLBACK, unk_token="<unk>"), "vocab_size": 400},
    ),
    ({"start": partial(word_tokenizer, unk_token="<u>")}, "Add it to special", {"special_tokens": ["<u>"]}),
    # The corpus.
    ({"data": []}, "give sources that hold text", {"data": CODE}),
    ({"data": Corpus(CODE, languages="C")}, "drop languages", {"data": Corpus(CODE)}),
    ({"data": TEXTS, "priority": "F*L"}, r"Give \(text, repo, language\)", {"data": CODE}),
    ({"data": TEXTS, "priority": "F*L"}, "priority='F' with no", {"priority": "F"}),
    ({"data": MONOREPO}, "add more repositories", {"data": [*MONOREPO, *CODE]}),
    ({"data": MONOREPO}, "set source_per_document", {"data": Corpus(MONOREPO, source_per_document=True)}),
    ({"data": OWNED}, "check repo_column", {"repo_column": "folder"}),
    ({"data": MONOREPO}, "choose priority='F'", {"priority": "F"}),
    ({"min_repos": 9}, r"Lower min_repos \(--min-repos\) to (?P<min_repos>4)", sizes),
    ({"min_languages": 9, "vocab_size": 260}, r"\(--min-languages\) to (?P<min_languages>\d)", sizes),
    ({"data": LONG_WORD, "max_word_bytes": 100}, "raise `max_word_bytes`", {"max_word_bytes": 101}),
    ({"data": LONG_WORD, "max_word_bytes": 100}, "Leave the document out", {"data": CODE}),
    (
        {"data": LONG_WORD, "max_word_bytes": 100},
        "a pre-tokenizer that splits it",
        {"start": having(pre_tokenizer=pre_tokenizers.Split(Regex(r"\w{1,9}"), "isolated"))},
    ),
    (HARD, "use a preset split", {"start": new_tokenizer}),
    (HARD, "Leave it out", {"data": CODE}),
    ({"data": BROKEN, "priority": "F"}, "leave it out|Write the data again", {"data": BROKEN[:-1]}),
    # Its parts.
    ({"data": with_prose(MONOREPO)}, "'code' is only one repository.*add more", {"data": with_prose()}),
    (
        {"data": with_prose(MONOREPO)},
        r"source_per_document for the part 'code' \(--source-per-document\)",
        {"data": Corpus(MONOREPO, Corpus(PROSE, prose=True), source_per_document=True)},
    ),
    (
        {"data": with_prose(prose=BOOK)},
        "source_per_document for the part 'prose'",
        {"data": with_prose(prose=BOOK, source_per_document=True)},
    ),
    (
        {"data": with_prose(prose=PROSE[:1])},
        "'prose' is only one document.*more texts",
        {"data": with_prose()},
    ),
    ({"data": with_prose(prose=["".join(PROSE)])}, "cut its text into several", {"data": with_prose()}),
    ({"data": with_prose(), "min_repos": 6}, r"only 4 repos.*\(--min-repos\) to (?P<min_repos>4)", sizes),
    (
        {"data": with_prose([(text, repo, "Go") for text, repo, _ in CODE]), "min_languages": 2},
        r"\(--min-languages\) to (?P<min_languages>1)",
        sizes,
    ),
    ({"data": with_prose(prose=[""])}, "'prose' is empty.*sources that hold text", {"data": with_prose()}),
    ({"data": with_prose(fraction=1e-9)}, "'prose' is empty.*drop fraction", {"data": with_prose()}),
    ({"data": with_prose(eval_fraction=1)}, "'prose' is empty.*drop eval_fraction", {"data": with_prose()}),
    (
        {"data": with_prose(max_document_bytes=9, skip_bad_rows=True)},
        "'prose' is empty.*raise max_document_bytes",
        {"data": with_prose(max_document_bytes=999, skip_bad_rows=True)},
    ),
    *(
        (
            {"data": with_prose(prose=RATED, **{name: value})},
            f"drop {name}",
            {"data": with_prose(prose=RATED)},
        )
        for name, value in {"min_stars": 9, "min_commits": 9, "created_after": "2030-01-01"}.items()
    ),
    # The size.
    ({"vocab_size": 100}, r"Raise vocab_size \(--vocab-size\) above 256", {"vocab_size": 257}),
    *(
        ({"vocab_size": 5000} | options, SIZE, sizes)
        for options in (
            {},
            {"priority": "F"},
            {"min_token_usage": 3},
            {"on_exhausted": "error"},
            TRAINED | {"vocab_size": 5000},
        )
    ),
    *(({"vocab_size": 9000, "superwords": number}, SIZES, sizes) for number in (True, 20, 5000)),
    ({"vocab_size": 1100}, "Use a larger corpus", {"data": documents(repositories=20)}),
    ({"vocab_size": 1000}, "on_exhausted='fill'", {"on_exhausted": "fill"}),
    ({"vocab_size": 700, "min_repos": 4}, "min_repos=4.*relax", {"min_repos": 1}),
    ({"data": APART, "vocab_size": 258}, "No pair.*on_exhausted='fill'", {"on_exhausted": "fill"}),
    ({"min_frequency": 10**6}, "No pair.*min_frequency=1000000.*relax", {"min_frequency": 2}),
    # Extending.
    ({"extend": True}, "Train it instead", {"extend": False}),
    (TRAINED | {"vocab_size": 20}, "the size to end with", {"vocab_size": 320}),
    (TRAINED | {"limit_alphabet": 9}, "Leave it unset", {"limit_alphabet": ...}),
    (TRAINED | {"end_of_word_suffix": "</w>"}, "Leave it unset", {"end_of_word_suffix": ...}),
    (
        TRAINED | {"start": with_shared_id},
        "Reload the tokenizer from its JSON",
        {"start": lambda: Tokenizer.from_str(with_shared_id().to_str())},
    ),
    # Superwords.
    (BY_LINES, "Set superwords=True", {"superwords": True}),
    (BY_LINES | {"extend": False}, r"start from hf_sabpe.new_tokenizer\(\)", {"start": new_tokenizer}),
    (BY_LINES | {"superwords": 5}, "no word can follow. Set superwords=True", {"superwords": True}),
    ({"superwords": 50}, "Raise vocab_size", {"vocab_size": 400}),
    ({"superwords": 50}, "room for (?P<superwords>44) new.*ask for fewer", sizes),
    ({"start": word_tokenizer, "superwords": 9}, "Start from hf_sabpe.new_tok", {"start": new_tokenizer}),
    ({"start": word_tokenizer, "superwords": 9}, "leave superwords off", {"superwords": ...}),
    ({"data": ONE_LINE, "superwords": 9}, "text that keeps its line ends", {"data": CODE}),
    ({"data": ONE_LINE, "superwords": 9}, "leave superwords off", {"superwords": ...}),
]


@pytest.mark.parametrize(("given", "remedy", "change"), CASES, ids=[case[1] for case in CASES])
def test_the_remedy_ends_the_message(given, remedy, change):
    message = said(lambda: run(**given))
    found = re.search(remedy, message)
    assert found, message
    changed = given | (change(found) if callable(change) else change)
    assert not said(lambda: run(**{name: value for name, value in changed.items() if value is not ...}))


@pytest.mark.parametrize("affix", ["continuing_subword_prefix", "end_of_word_suffix"])
@pytest.mark.parametrize("fallback", [False, True])
def test_a_byte_level_tokenizer_is_warned_only_if_it_can_lose_text(affix, fallback):
    start, text = having(model=models.BPE(byte_fallback=fallback, **{affix: "@@"})), "naïve 語 \0 🙂"
    with pytest.warns(SabpeWarning, match=f"lose characters.*Set {affix}=''"):
        lossy = run(start=start, vocab_size=400)
    assert lossy.decode(lossy.encode(text).ids).replace("@@", "") != text
    assert not said(lambda: run(start=start, **{affix: ""}))
    mended = run(start=start, **{affix: ""})
    assert mended.decode(mended.encode(text).ids) == text


def test_a_byte_level_tokenizer_needs_its_unknown_token_only_with_an_affix():
    start = having(model=models.BPE(unk_token="<u>"), decoder=decoders.ByteLevel())
    options = {"start": start, "vocab_size": 400, "end_of_word_suffix": "</w>"}
    assert not said(lambda: run(start=start))
    assert "Add it to special_tokens" in said(lambda: run(**options))
    assert not said(lambda: run(**options, special_tokens=["<u>"]))
    assert "<u>" in run(**options, special_tokens=["<u>"]).encode("語").tokens


@pytest.mark.parametrize(("prose", "faulty"), [(BOOK, True), (PROSE, False), (PROSE[:2], False)])
def test_a_part_of_added_up_shards_is_judged_as_the_whole_would_be(prose, faulty):
    shards = [count_words(new_tokenizer(), with_prose(prose=prose).replace(shard=(i, 2))) for i in range(2)]
    assert ("'prose' is only one" in said(lambda: run(WordCounts.merge(shards)))) == faulty


def test_plain_bpe_learns_from_a_part_of_one_repository():
    assert not said(lambda: run(with_prose(MONOREPO), priority="F"))


def test_prune_removes_what_a_ban_cannot():
    token = run().id_to_token(299)
    assert "use prune" in said(lambda: run(**TRAINED, banned_tokens=[token]))
    options = TRAINED | {"start": lambda: prune(run(), vocab_size=299).tokenizer, "banned_tokens": [token]}
    assert not said(lambda: run(**options))
    assert run(**options).token_to_id(token) is None


def test_the_lines_that_replace_train_new_from_iterator():
    old, trainer = to_transformers(run()), SourceAttributedBpeTrainer(290, show_progress=False)
    assert "tokenizer_like(old)" in said(lambda: old.train_new_from_iterator(TEXTS, 290, trainer=trainer))
    new = tokenizer_like(old)
    new.train_from_iterator(CODE, trainer)
    assert len(to_transformers(new)) == 290


def test_text_files_given_to_train(tmp_path):
    files = [tmp_path / repo / "main.py" for repo in ("one", "two")]
    for file in files:
        file.parent.mkdir()
        file.write_bytes(f"{TEXTS[0]}# é {file.parent.name}".encode("cp1252", "ignore"))

    def train(paths, **options):
        trainer = SourceAttributedBpeTrainer(280, show_progress=False, **options)
        return said(lambda: new_tokenizer().train(list(map(str, paths)), trainer))

    assert "Convert the file" in train(files)
    for file in files:
        file.write_text(file.read_text("cp1252"), "utf-8")
    assert not train(files, priority="F")
    assert "Give the folder of repositories" in train(files)
    assert not train([tmp_path])

"""`train --check`, and the verdict of a comparison."""

import json
import random

import pytest
from analysis_data import command_runner, documents, held_out, train, write_jsonl

from hf_sabpe import (
    ConfigError,
    Corpus,
    SabpeWarning,
    SourceAttributedBpeTrainer,
    TrainingCallback,
    count_words,
    new_tokenizer,
)
from hf_sabpe.analysis import _trial, audit, compare, evaluate, train_and_check, train_sweep
from hf_sabpe.analysis._criteria import Standing, best_of
from hf_sabpe.analysis._statistics import Difference
from hf_sabpe.report import Report, build_report
from hf_sabpe.vocabulary import provenance_of

pytestmark = pytest.mark.filterwarnings("ignore:.*merges ran out")


def checked(data, options, **keywords):
    tokenizer = new_tokenizer("gpt2")
    trainer = SourceAttributedBpeTrainer(show_progress=False, **options)
    return train_and_check(trainer, tokenizer, data, **keywords), tokenizer, trainer


def sayings(count, seed=0):
    draw = random.Random(seed)
    words = ["мир", "слово", "время", "дело", "жизнь", "рука", "город"]
    return [" ".join(draw.choices(words, k=60)) for _ in range(count)]


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write_jsonl(tmp_path / "code.jsonl", documents())
    (tmp_path / "prose.jsonl").write_text("".join(json.dumps({"text": text}) + "\n" for text in sayings(20)))
    return command_runner(capsys)


@pytest.mark.parametrize("repositories", [3, 10])
@pytest.mark.parametrize(
    "options",
    [{}, {"on_exhausted": "fill"}, {"priority": "F"}, {"min_token_usage": 3}, {"min_repos": 3}],
    ids=str,
)
def test_following_the_advice_ends_in_a_sound_tokenizer(repositories, options):
    corpus, options = documents(repositories=repositories), {"vocab_size": 5000} | options
    for _ in range(4):
        check, tokenizer, trainer = checked(corpus, options)
        if check.passed:
            break
        assert len(check.change) == 1
        options |= check.change
    assert check.verdict == "use this"
    assert tokenizer.get_vocab_size() == options["vocab_size"]
    weak = [merge for merge in trainer.history if merge.repos < 2 or merge.frequency < 10]
    assert len(weak) <= 0.05 * len(trainer.history)
    assert len(trainer.history) > 50


def test_the_trial_is_held_out_and_plain_bpe_of_the_same_size():
    check, tokenizer, _ = checked(documents(), {"vocab_size": 500, "special_tokens": ["<|endoftext|>"]})
    assert tokenizer.to_str() == train(500, priority="F*logR*L")[0].to_str()
    unseen = check.comparison.repositories
    rest = [document for document in documents() if document.repo not in unseen]
    assert len(unseen) == 2
    for name, priority in (("plain BPE", "F"), ("your settings", "F*logR*L")):
        expected = train(500, corpus=rest, priority=priority)[0]
        assert check.comparison.candidates[name].tokenizer.to_str() == expected.to_str()
        assert check.comparison.at_risk[name] == len(audit(expected, rest).at_risk())


def test_the_trial_splits_what_is_left_after_deduplication():
    vendored = [(documents()[0].text, f"train/r{number}", "Go") for number in range(10)]
    corpus = Corpus([*documents(), *vendored], deduplicate=True)
    comparison = checked(corpus, {"vocab_size": 400}, eval_fraction=0.5)[0].comparison
    trained = provenance_of(comparison.candidates["plain BPE"].tokenizer).totals["documents"]
    assert trained + comparison.evaluations["plain BPE"].documents == len(documents())


def test_one_large_repository_does_not_end_up_training_alone():
    corpus = [(text * (30 if repo == "train/r0" else 1), repo, lang) for text, repo, lang in documents()[:9]]
    check = checked(corpus, {"vocab_size": 400})[0]
    assert (check.verdict, len(check.comparison.repositories)) == ("use this", 1)


@pytest.mark.parametrize(
    ("corpus", "options", "verdict"),
    [
        (documents(repositories=2), {}, "add more repositories"),
        (sayings(5), {"priority": "F"}, "add more repositories"),
        ([("one line", f"r{number}") for number in range(4)], {}, "add more repositories"),
        (Corpus(documents(repositories=1), Corpus(sayings(3), prose=True)), {}, "add more repositories"),
        (documents(), {"vocab_size": 100}, "raise --vocab-size to 512"),
        (documents(), {"priority": "F", "vocab_size": 700}, "drop --priority"),
    ],
)
@pytest.mark.filterwarnings("ignore:The special tokens and the alphabet")
def test_other_advice(corpus, options, verdict):
    check = checked(corpus, {"vocab_size": 300} | options)[0]
    assert (check.verdict, check.passed) == (verdict, False)
    assert str(check).endswith(f"Verdict: {verdict}.")


def test_a_threshold_that_costs_compression_is_named():
    russian = [(text * 3, f"ru/{number}", "Russian") for number, text in enumerate(sayings(30))]
    corpus, options = [*documents(repositories=20), *russian], {"vocab_size": 500, "min_languages": 2}
    check = checked(corpus, options, eval_fraction=0.4)[0]
    assert (check.verdict, check.change) == ("drop --min-languages", {"min_languages": 1})
    assert checked(corpus, options | check.change, eval_fraction=0.4)[0].passed


def test_callbacks_see_only_the_real_training():
    class Recorder(TrainingCallback):
        def reserved_tokens(self):
            return ["<pad>"]

        def on_end(self, tokenizer, corpus):
            ended.append(tokenizer)

    ended = []
    check, tokenizer, trainer = checked(documents(), {"vocab_size": 400, "callbacks": [Recorder()]})
    assert (ended, trainer.documents) == ([tokenizer], len(documents()))
    assert check.comparison.candidates["plain BPE"].tokenizer.token_to_id("<pad>") == 0


def test_a_large_held_out_side_is_sampled(monkeypatch):
    monkeypatch.setattr(_trial, "_EVALUATION_BYTES", 1)
    monkeypatch.setattr(_trial, "_EVALUATION_DOCUMENTS", 20)
    corpus = [(f"{text} {number}", f"r{number % 10}") for number, text in enumerate(sayings(500))]
    assert 8 < checked(corpus, {"vocab_size": 280})[0].comparison.evaluations["plain BPE"].documents < 40


@pytest.mark.parametrize(
    ("data", "keywords", "message"),
    [
        (iter(documents()), {}, "one-pass"),
        (count_words(new_tokenizer("gpt2"), documents()), {}, "counts files"),
        (documents(), {"eval_fraction": 1}, "nothing to train on"),
        (documents(), {"eval_fraction": 2}, "at most 1"),
    ],
)
def test_what_cannot_be_checked_is_refused_before_training(data, keywords, message):
    with pytest.raises(ConfigError, match=message):
        checked(data, {}, on_trained=lambda: pytest.fail("it trained"), **keywords)


def test_the_command_saves_what_it_would_without_the_check(run, tmp_path):
    run("train code.jsonl -o base --vocab-size 300 --pretokenizer o200k --special-tokens <s>")
    flags = "code.jsonl --like base --languages Go,Lua,Rust --prose prose.jsonl --vocab-size 1,500"
    run(f"train {flags} -o plain")
    output = run(f"train {flags} -o checked --check --eval-fraction 0.3").out
    assert (tmp_path / "checked/tokenizer.json").read_bytes() == (
        tmp_path / "plain/tokenizer.json"
    ).read_bytes()
    assert max(map(len, output.splitlines())) <= 80
    assert {"code", "prose"} < {line.partition(" ")[0] for line in output.splitlines()}
    advised = output.split()[-1].rstrip(".")
    assert output.endswith(f"lower --vocab-size to {advised}.\n")
    result = json.loads(run(f"train {flags} -o checked --check --vocab-size {advised} --json").out)
    assert (result["vocab_size"], result["check"]["verdict"]) == (int(advised), "use this")
    assert result["check"]["comparison"]["tokenizers"]["plain BPE"]["languages"].keys() <= {
        "Go",
        "Lua",
        "Rust",
        "prose",
    }


def test_a_side_that_is_asked_for_is_all_that_the_check_reads(run):
    flags = "code.jsonl --eval-fraction 0.4 --part train --vocab-size 400 --json"
    plain, result = (json.loads(run(f"train {flags} -o out {check}").out) for check in ("", "--check"))
    assert plain["repositories"] == result["repositories"] < 10
    others = json.loads(run("evaluate out code.jsonl --eval-fraction 0.4 --json").out)
    assert (others["trained_repositories"], others["documents"]) == ([], 30 - plain["documents"])


def test_a_part_of_one_repository_stays_on_the_training_side():
    book = Corpus([(text, "book", "Russian") for text in sayings(5)], name="book")
    check = checked(Corpus(documents(), book), {"vocab_size": 400})[0]
    assert not check.passed
    assert "'book' is not measured" in " ".join(check.to_dict()["notes"])
    assert all(name.startswith("train/") for name in check.comparison.repositories)


def test_each_part_is_measured_as_it_would_be_alone(tmp_path):
    tokenizers = {"plain": train()[0], "small": train(400)[0]}
    corpus = Corpus(held_out(), Corpus(sayings(4), prose=True, weight=3, name="web"))
    comparison = compare(tokenizers, corpus)
    assert corpus.account.documents == len(held_out()) + 4
    for part, alone in (("code", held_out()), ("web", sayings(4))):
        expected = evaluate(tokenizers["small"], alone)
        figures = (expected.compression, expected.coverage, expected.bytes, expected.tokens)
        assert comparison.evaluations["small"].parts[part] == figures
    assert "web" in str(comparison.evaluations["plain"])
    assert f"{-compare(tokenizers, held_out()).gain('small'):.2%} worse on code" in Report(comparison).verdict
    assert "parts" in comparison.tables()


def standing(name, *, full=True, gain=0.0, interval=None, used=900, at_risk=10, is_own=True, rare=None):
    difference = Difference(gain, interval or (gain - 0.001, gain + 0.001))
    return Standing(name, full, difference, used, 1000, at_risk, is_own, rare)


@pytest.mark.parametrize(
    ("rival", "wins"),
    [
        ({"used": 950}, True),
        ({"at_risk": 0}, True),
        ({"used": 950, "full": False}, False),
        ({"used": 999, "gain": 0.05, "at_risk": 60}, False),
        ({"used": 800, "gain": 0.003}, False),
        ({"used": 800, "gain": 0.03}, True),
        ({"used": 800, "gain": 0.03, "interval": (-0.01, 0.07)}, False),
        ({"used": 950, "gain": -0.03}, False),
        ({"used": 950, "gain": 0.2, "at_risk": None}, False),
        ({"used": 800, "gain": 0.003, "at_risk": 600, "is_own": False}, True),
        ({"used": 950, "at_risk": 0, "is_own": False}, False),
    ],
)
def test_the_rules_of_the_choice(rival, wins):
    assert (best_of([standing("base"), standing("rival", **rival)]).name == "rival") == wins


@pytest.mark.parametrize(
    ("rival", "wins"),
    [
        ({"rare": 0.019, "used": 1, "at_risk": 999}, True),
        ({"rare": 0.019, "full": False}, False),
        ({"rare": 0.019, "gain": -0.03}, False),
        ({"rare": 0.001, "gain": -0.03}, True),
        ({"rare": 0.025, "gain": 0.03}, True),
        ({"rare": 0.05, "gain": 0.2}, False),
    ],
)
def test_the_rules_of_the_choice_by_rare_tokens(rival, wins):
    assert (best_of([standing("base", rare=0.02), standing("rival", **rival)]).name == "rival") == wins


@pytest.mark.parametrize("size", [550, 1500])
def test_a_comparison_counts_the_tokens_at_risk_and_answers(size):
    variants = {"BPE": {"priority": "F"}, "SA": {}}
    sweep = train_sweep(documents(), variants, vocab_size=size, pretokenizer="gpt2", show_progress=False)
    comparison = compare(sweep.tokenizers | {"bytes": str.encode}, held_out(), train_data=iter(documents()))
    expected = {name: len(audit(each, documents()).at_risk()) for name, each in sweep.tokenizers.items()}
    assert comparison.at_risk == expected
    assert [row["at_risk"] for row in comparison.summary().records()] == [*expected.values(), None]
    report = build_report(compare(sweep.tokenizers, held_out()), held_out(), train_data=sweep.counts)
    if size == 550:
        assert comparison.choice == "SA"
        assert report.verdict.startswith("Choose SA.")
    else:
        advised = checked(documents(), {"vocab_size": size})[0].change["vocab_size"]
        assert comparison.choice is None
        assert (
            f"too large for this corpus: lower --vocab-size to {advised}." in report.verdict.splitlines()[0]
        )
    assert " ".join(str(comparison).split()).startswith(comparison.verdict)


def test_counts_that_do_not_fit_a_tokenizer_cost_only_its_count():
    tokenizers = {"gpt2": train(400)[0], "gpt4": train(400, preset="gpt4")[0]}
    with pytest.warns(SabpeWarning, match="gpt4 gets no count"):
        comparison = compare(tokenizers, held_out(), train_data=count_words(tokenizers["gpt2"], documents()))
    assert list(comparison.at_risk) == ["gpt2"]

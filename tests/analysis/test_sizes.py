"""Choosing a size, and telling the gain on code from that on prose."""

import json
from pathlib import Path

import pytest
from analysis_data import command_runner, documents, handmade, held_out, texts, train, write_jsonl

from hf_sabpe import ConfigError, Corpus, Recipe, load_tokenizer
from hf_sabpe.analysis import compare, train_sweep
from hf_sabpe.analysis._criteria import Standing
from hf_sabpe.analysis._sizes import best_size, size_figures
from hf_sabpe.analysis._statistics import Difference
from hf_sabpe.report import Report, build_report


def test_several_sizes_come_from_one_pass_and_equal_single_trainings():
    sweep = train_sweep(iter(documents()), "sizes", vocab_size=[500, 300], recipe="paper")
    assert [each.to_str() for each in sweep.tokenizers.values()] == [
        Recipe("paper", vocab_size=size).train(documents()).to_str() for size in (300, 500)
    ]


def test_a_sweeps_variants_keep_the_recipe_but_for_the_score():
    recipe = Recipe("code", vocab_size=300)
    plain = train_sweep(documents(), "min-repos", thresholds=[2], recipe=recipe).tokenizers["BPE"]
    assert (
        plain.to_str()
        == Recipe("code", vocab_size=300, priority="F", widespread=False).train(documents()).to_str()
    )


@pytest.mark.parametrize(
    "options", [{"vocab_size": [300, 400]}, {"sweep": "sizes", "vocab_size": [300, 300]}]
)
def test_variants_and_sizes_are_not_compared_at_once(options):
    with pytest.raises(ConfigError, match="sizes"):
        train_sweep(documents(), **options)


@pytest.mark.parametrize(
    ("hidden_size", "rare", "full", "chosen"),
    [
        (256, 0, True, 16_000),  # The embeddings are much of a narrow model.
        (2048, 0, True, 32_000),
        (8192, 0, True, 128_000),
        (8192, 0.05, True, 32_000),
        (8192, 0, False, 32_000),
    ],
)
def test_the_choice_weighs_compression_embeddings_and_rare_tokens(hidden_size, rare, full, chosen):
    sizes = {16_000: (3.4, 0, True), 32_000: (3.6, 0, True), 128_000: (3.8, rare, full)}
    standings = [
        Standing(str(size), is_full, Difference(0, None), size, size, 0, True, share)
        for size, (_, share, is_full) in sizes.items()
    ]
    figures = size_figures(standings, [(each[0], 0) for each in sizes.values()], hidden_size)
    assert best_size(figures, standings).size == chosen


def test_the_command_gives_a_table_a_picture_and_a_choice(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write_jsonl(Path("code.jsonl"), documents())
    write_jsonl(Path("unseen.jsonl"), held_out())
    run = command_runner(capsys)
    line = "compare --train code.jsonl --eval unseen.jsonl --vocab-size 300 400 500"
    line += " --model-tokens 1M --hidden-size 64"
    found = json.loads(run(f"{line} --json -o all --export report").out)
    size = sum(len(text.encode()) for text in texts(held_out()))
    for row, folder in zip(found["sizes"], sorted(Path("all").iterdir()), strict=True):
        tokens = sum(map(len, load_tokenizer(folder).encode_batch(texts(held_out()))))
        assert (row["compression"], row["embedding_parameters"]) == (size / tokens, 64 * row["vocab_size"])
        assert row["rare_tokens"] == found["tokenizers"][row["tokenizer"]]["rare_tokens"] is not None
    assert {"sizes.csv", "sizes.png"} <= {path.name for path in Path("report").iterdir()}
    assert run(line).out.startswith(f"Choose {found['choice']}.")


def test_tokenizers_that_differ_in_more_than_size_are_not_weighed_by_it():
    for other in (
        train(400, priority="F*L"),
        train(400, preset="gpt4"),
        train(400, corpus=documents("other")),
    ):
        assert "sizes" not in compare([train(300)[0], other[0]], held_out()).tables()


def test_a_gain_on_prose_does_not_pass_for_one_on_code():
    code = [(text, f"repo{number}") for number, text in enumerate(["ab", "cd"] * 4)]
    prose = Corpus([f"{'ef' * number}." for number in range(20, 30)], prose=True)
    comparison = compare({"old": handmade(["a b"]), "new": handmade(["c d", "e f"])}, Corpus(code, prose))
    gains = comparison.gains_by_kind["new"]
    assert comparison.gain_intervals["new"][0] > 0
    assert gains["code"].gain == 0 and gains["code"].interval[0] < 0 < gains["code"].interval[1]
    assert gains["prose"].gain == pytest.approx(500 / 255 - 1) and gains["prose"].interval[0] > 0.9
    on_code, on_prose = Report(comparison).verdict.splitlines()[:2]
    assert "ties" in on_code and "code" in on_code and "better on prose" in on_prose
    assert " ".join(str(comparison).split()).startswith(f"{on_code} {on_prose}")


def test_every_plot_is_linear_and_has_every_language():
    unseen = [(text, repo, f"language{number}") for number, (text, repo, _) in enumerate(held_out() * 2)]
    comparison = compare({"plain": train(priority="F")[0], "ours": train(300)[0]}, unseen)
    report = build_report(comparison, unseen, train_data=documents())
    figures = {block.name: block.content() for block in report._blocks() if callable(block.content)}
    scales = {
        scale
        for figure in figures.values()
        for axes in figure.axes
        for scale in (axes.get_xscale(), axes.get_yscale())
    }
    assert scales == {"linear"} and len(unseen) > 30
    for name in ("language-gains", "pruning-by-language"):
        axes = figures[name].axes[0]
        assert {label.get_text() for label in axes.get_yticklabels()} == {row[2] for row in unseen}
        assert len(axes.texts) == len(axes.patches) >= len(unseen)

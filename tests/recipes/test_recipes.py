"""Recipes: reading one, and training the same bytes from the one that was saved."""

import json
import pickle
import shutil
from fractions import Fraction
from importlib.metadata import version
from pathlib import Path

import pytest
import tomli
from analysis_data import command_runner, documents, write_jsonl
from hub_server import HubServer
from huggingface_hub import HfApi
from tokenizers import AddedToken, Tokenizer, models, normalizers, pre_tokenizers, processors
from training import code_rows

from hf_sabpe import (
    ConfigError,
    Corpus,
    Recipe,
    SabpeWarning,
    SourceAttributedBpeTrainer,
    TrainingCallback,
    load_tokenizer,
    new_tokenizer,
    push_to_hub,
    save_pretrained,
    to_tiktoken,
)

EXAMPLES = Path(__file__).parents[2] / "examples"
SMALL = "--vocab-size 400"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write_jsonl(tmp_path / "code.jsonl", documents())
    write_jsonl(tmp_path / "other.jsonl", documents("other"))
    lines = (json.dumps({"text": text.upper()}) for text, *_ in documents("prose"))
    Path("prose.jsonl").write_text("\n".join(lines))
    for number, (text, repo, _) in enumerate(code_rows()):
        path = Path("repos", f"acme-{repo}", "tests" if number % 3 else "src", f"{number}.py")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    return command_runner(capsys)


def files(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.is_file()}


def saved(folder="first"):
    return tomli.loads(Path(folder, "recipe.toml").read_text())


@pytest.mark.parametrize(
    ("sources", "flags"),
    [
        ("code.jsonl", ""),
        ("repos", "--recipe code --reserve 3 --pad-to-multiple-of 64"),
        ("repos", "--recipe paper --min-token-usage 2 --max-token-length 9 --special-tokens <a> <b>"),
        ("repos", "--superwords 40 --max-superword-bytes 12 --pretokenizer code"),
        ("repos", "--exclude tests/ --exclude acme-xml/ --fraction 0.9 --sample-seed 3 --languages Python"),
        ("repos", "--eval-fraction 0.2 --split-method balanced --max-files-per-repo 3 --weight 1/3"),
        ("code.jsonl --prose prose.jsonl", "--prose-weight 0.25 --fraction 0.8"),
        ("prose.jsonl", "--prose"),
        ("code.jsonl", "--end-of-word-suffix '' --initial-alphabet é --min-repos 3 --on-exhausted fill"),
    ],
)
def test_the_saved_recipe_trains_the_same_folder(run, sources, flags):
    run(f"train {sources} -o first {SMALL} {flags}")
    assert "warning" not in run(f"train {sources} -o second --recipe first/recipe.toml").err
    assert files("second") == files("first")
    # Repeating the flags applies none of them twice.
    run(f"train {sources} -o third {SMALL} {flags} --recipe first")
    assert files("third") == files("first")
    published = b"".join(files("first").values()).decode()
    assert "acme" not in published and str(Path.cwd()) not in published and ".jsonl" not in published
    assert saved()["made"]["version"] == version("hf_sabpe")


def test_each_part_gets_its_own_options_back(run):
    mixes = "--mix 'repos --name acme --weight 3 --exclude src/' --mix 'prose.jsonl --prose --fraction 0.5'"
    run(f"train code.jsonl {mixes} -o first {SMALL}")
    assert "warning" not in run("train code.jsonl --mix repos --mix prose.jsonl --recipe first -o second").err
    assert files("second") == files("first")
    assert "acme" not in Path("first/recipe.toml").read_text()
    assert "2 added parts" in run("train code.jsonl --mix repos --recipe first -o third", status=1).err
    assert "2 added parts" in run("train code.jsonl --recipe first -o third").err


def test_other_sources_or_weights_are_told(run):
    run(f"train code.jsonl --prose prose.jsonl -o first {SMALL}")
    for changed in ("other.jsonl --prose prose.jsonl", "code.jsonl --prose prose.jsonl --prose-weight 2"):
        assert "not the sources" in run(f"train {changed} --recipe first -o second").err
        assert saved("second")["made"] != saved()["made"]
    assert saved("second")["parts"] == [{"prose": True, "weight": 2}]


def test_the_record_and_the_card_tell_code_from_prose(run):
    run(f"train code.jsonl --prose prose.jsonl --prose-weight 0.5 -o first {SMALL}")
    run("count code.jsonl -o code.counts")
    run("count prose.jsonl --prose -o prose.counts")
    run(f"train code.counts prose.counts -o second {SMALL}")
    parts = json.loads(Path("first/sabpe_training.json").read_text())["totals"]["parts"]
    assert [(part["prose"], part["weight"]) for part in parts] == [(False, 1), (True, 0.5)]
    for folder in ("first", "second"):
        card = Path(folder, "README.md").read_text()
        rows = [line.split("|")[1:-1] for line in card.splitlines() if line.startswith(("| code", "| prose"))]
        assert [(row[0].strip(), row[3].strip()) for row in rows] == [("code", "10"), ("prose", "")]
        assert "`repositories`" not in card


def test_private_values_are_withheld_and_asked_for(run):
    run(f"train repos --exclude acme-xml/ --banned-tokens hunter2 -o first {SMALL}")
    assert not any(b"hunter2" in path.read_bytes() for path in Path("first").rglob("*") if path.is_file())
    assert "--banned-tokens" in run("train repos --recipe first -o second", status=1).err
    shutil.copy("first/recipe.toml", "copy.toml")
    again = "train repos --recipe copy.toml -o second --banned-tokens hunter2"
    assert "--exclude" in run(again, status=1).err
    run(f"{again} --exclude acme-xml/")
    assert files("second") == files("first")


def test_a_tokenizer_like_another_needs_that_one_no_more(run):
    roles = f"--chat-template {EXAMPLES / 'chatml.jinja'} --eos-token </s>"
    run(f"train other.jsonl -o base {SMALL} --pretokenizer gpt2 {roles}")
    run(f"train code.jsonl --like {Path('base').absolute()} -o first {SMALL}")
    shutil.rmtree("base")
    run("train code.jsonl --recipe first -o second")
    assert files("second") == files("first")
    assert str(Path.cwd()) not in Path("first/recipe.toml").read_text()


class Reserving(TrainingCallback):
    def reserved_tokens(self):
        return ["<late>"]


def test_a_training_in_python_is_made_again_with_its_own_pipeline(run):
    tokenizer = Tokenizer(models.BPE(unk_token="?"))
    tokenizer.normalizer, tokenizer.pre_tokenizer = normalizers.NFKC(), pre_tokenizers.Metaspace()
    tokenizer.post_processor = processors.TemplateProcessing("<s> $A", special_tokens=[("<s>", 7)])
    special = ["?", AddedToken("<mask>", lstrip=True)]
    trainer = SourceAttributedBpeTrainer(400, special_tokens=special, reserve=2, callbacks=[Reserving()])
    trainer.train(
        tokenizer, Corpus(Corpus("code.jsonl", weight=Fraction(2, 3)), Corpus("prose.jsonl", prose=True))
    )
    save_pretrained(pickle.loads(pickle.dumps(tokenizer)), "first")
    run("train --mix code.jsonl --mix prose.jsonl --recipe first -o second --strict")
    assert files("second")["tokenizer.json"] == files("first")["tokenizer.json"]
    again = Recipe("first").train(Corpus("code.jsonl", name="ours"), Corpus("prose.jsonl", prose=True))
    assert again.to_str() == tokenizer.to_str()
    with pytest.warns(SabpeWarning, match="not the sources"):
        Recipe("first").train(Corpus("other.jsonl", name="ours"), Corpus("prose.jsonl", prose=True))


def test_a_file_a_keyword_and_a_flag_say_the_same_and_the_later_wins(run):
    Path("specs").mkdir()
    Path("specs/words.txt").write_text("zyzzyva\n")
    lines = ['recipe = "code"', "vocab_size = 999", "widespread = false", 'required-tokens = "words.txt"']
    lines += ['prose = ["../prose.jsonl"]', "prose-weight = 0.5"]
    Path("specs/ours.toml").write_bytes("\r\n".join(lines).encode("utf-8-sig"))
    run(f"train code.jsonl --recipe specs/ours.toml {SMALL} --no-fim -o first")
    spelled = "--pretokenizer code --eos-token <|endoftext|> --pad-token <|pad|> --repo-markers"
    spelled += " --required-tokens specs/words.txt --prose prose.jsonl --prose-weight 0.5"
    run(f"train code.jsonl {SMALL} {spelled} -o second")
    assert files("second") == files("first")
    recipe = Recipe("specs/ours.toml", vocab_size=400, fim=None)
    tokenizer = recipe.new_tokenizer()
    with pytest.warns(SabpeWarning, match="zyzzyva"):
        tokenizer.train_from_iterator(recipe.corpus("code.jsonl"), trainer=recipe.trainer())
    assert tokenizer.to_str() == load_tokenizer("first").to_str()


def test_a_mix_starts_at_the_recipe_and_a_corpus_keeps_its_options(run):
    Path("specs").mkdir()
    Path("specs/ours.toml").write_text('vocab-size = 400\nmix = ["../prose.jsonl --prose --weight 2"]')
    run("train code.jsonl --recipe specs/ours.toml -o first")
    assert saved()["parts"] == [{"prose": True, "weight": 2}]
    corpus = Corpus("repos", fraction=0.8, weight=2, exclude="tests/")
    save_pretrained(Recipe("paper", vocab_size=400).train(corpus), "second")
    assert Recipe("second").train(corpus).to_str() == load_tokenizer("second").to_str()
    Path("second/recipe.toml").write_text(Path("second/recipe.toml").read_text().partition("[made]")[0])
    assert Recipe("second").train("repos").to_str() == load_tokenizer("second").to_str()


def test_counting_once_needs_only_the_recipe(run):
    Path("ours.toml").write_text(
        'recipe = "code"\nvocab-size = 500\nreserve = 5\nsuperwords = 20\nfraction = 0.9'
    )
    run("train repos --recipe ours.toml -o first")
    run("count repos --recipe ours.toml -o code.counts")
    run("train code.counts --recipe ours.toml -o second --strict")
    assert files("second")["tokenizer.json"] == files("first")["tokenizer.json"]
    recipe = Recipe("ours.toml")
    assert recipe.train(recipe.count("repos")).to_str() == load_tokenizer("first").to_str()
    assert "counts files" in run("train code.counts --recipe ours.toml -o x --fraction 0.5", status=1).err


def test_the_built_in_name_wins_over_a_folder(run):
    Path("code").mkdir()
    run(f"train repos --recipe code {SMALL} -o first")
    assert (saved()["pretokenizer"], saved()["widespread"], saved()["fim"]) == ("code", True, True)


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("vocab-sise = 5", "'vocab-size'"),
        ('vocab-size = "big"', "vocab_size"),
        ("vocab-size: 5", "line 1"),
        ("vocab-size = 5\nvocab_size = 6", "twice"),
        ('widespread = "no"', "widespread"),
        ('special-tokens = "<a>"', "list"),
        ("special-tokens = [{ lstrip = 3 }]", "AddedToken"),
        ('pretokenizer = "code"\nlike = "x"', "exclude each other"),
        ('recipe = "bad.toml"', "'code'"),
        ('token = "hf_x"', "no option"),
        ("parts = [1]", "table"),
        ("parts = [{ vocab-size = 1 }]", "no option"),
        ("made = 1", "made"),
        ("# Nothing.", "no option"),
        ('recipe = ""', "'code'"),
        ("mix = [1]", "mix"),
        ("prose = 1", "prose"),
        ("prose-weight = []", "prose_weight"),
        ('required-tokens = "nowhere.txt"', "nowhere.txt"),
    ],
)
def test_a_bad_recipe_is_refused_with_its_name_and_the_cause(run, text, named):
    Path("bad.toml").write_text(text)
    error = run("train code.jsonl --recipe bad.toml -o first", status=1).err
    assert "bad.toml" in error and named in error
    assert not Path("first").exists()


def test_unknown_recipes_and_keywords_are_refused():
    with pytest.raises(ConfigError, match="code, paper"):
        Recipe("cod")
    with pytest.raises(TypeError, match="'vocab_size'"):
        Recipe("code", vocab_sise=5)


def test_a_recipe_that_someone_wrote_is_never_replaced(run):
    Path("first").mkdir()
    Path("first/recipe.toml").write_text("vocab-size = 400")
    run("train code.jsonl --recipe first/recipe.toml -o first")
    run("train code.jsonl --recipe first -o second")
    run("prune second --vocab-size 390 -o first")
    assert Path("first/recipe.toml").read_text() == "vocab-size = 400"
    assert "sabpe_recipe.toml" not in files("first")
    run("count code.jsonl --recipe first/recipe.toml -o first/recipe.toml", status=1)
    assert Path("first/recipe.toml").read_text() == "vocab-size = 400"


def test_a_changed_vocabulary_loses_its_recipe(run):
    run(f"train code.jsonl -o first {SMALL}")
    for job in ("extend first other.jsonl --add 5", "prune first --vocab-size 390"):
        run(f"train code.jsonl -o second {SMALL}")
        run(f"{job} -o second")
        assert "recipe.toml" not in files("second") and b"--recipe" not in files("second")["README.md"]


def test_a_push_carries_the_recipe_but_neither_what_it_withholds_nor_over_anothers(run):
    run(f"train repos --exclude acme-xml/ -o first {SMALL}")
    with HubServer() as hub:
        push_to_hub("first", "org/ours")
        assert hub.files("org/ours")["recipe.toml"] == files("first")["recipe.toml"]
        assert not any(b"acme" in content for content in hub.files("org/ours").values())
        HfApi().upload_file(path_or_fileobj=b"fim = true", path_in_repo="recipe.toml", repo_id="org/ours")
        push_to_hub("first", "org/ours")
        assert hub.files("org/ours")["recipe.toml"] == b"fim = true"
        assert hub.files("org/ours")["sabpe_recipe.toml"] == files("first")["recipe.toml"]


def test_a_saved_recipe_among_the_sources_is_no_document(run):
    line = f"train repos --extensions all -o repos/acme-xml/tokenizer {SMALL} --json"
    assert json.loads(run(line).out)["documents"] == json.loads(run(line).out)["documents"]


def test_the_examples_recipe_gives_a_tokenizer_for_a_model(run):
    import transformers

    from hf_sabpe.pretrain import llama_config

    repos = {repo: [] for _, repo, _ in code_rows()}
    for text, repo, _ in code_rows():
        repos[repo].append({"content": text, "file_path": "a.py", "language": "Python", "is_vendor": False})
    rows = (json.dumps({"repo_path": repo, "files": own}) for repo, own in repos.items())
    Path("stack.jsonl").write_text("\n".join(rows))
    run(
        f"train stack.jsonl --prose prose.jsonl --recipe {EXAMPLES / 'model.toml'} --vocab-size 1400 -o first"
    )
    run("train stack.jsonl --prose prose.jsonl --recipe first/recipe.toml -o second")
    assert files("second") == files("first")

    tokenizer, encoding = transformers.AutoTokenizer.from_pretrained("first"), to_tiktoken("first")
    markers = ["<|im_start|>", "<|fim_middle|>", "<|repo_name|>", "<|file_sep|>", "<|reserved_99|>"]
    wanted = [*markers, *(EXAMPLES / "keywords.txt").read_text().splitlines()]
    assert len(tokenizer) == 1400 and {len(ids) for ids in tokenizer(wanted).input_ids} == {1}
    chat = tokenizer.apply_chat_template(
        [{"role": "user", "content": "x"}], tokenize=False, add_generation_prompt=True
    )
    assert chat == "<|im_start|>user\nx<|im_end|>\n<|im_start|>assistant\n"
    assert [encoding.encode(text, allowed_special="all") for text in (chat, *wanted)] == tokenizer(
        [chat, *wanted]
    ).input_ids
    trainer = transformers.Trainer(
        transformers.LlamaForCausalLM(llama_config(tokenizer, "tiny")),
        transformers.TrainingArguments(
            "run", max_steps=1, use_cpu=True, report_to="none", save_strategy="no"
        ),
        transformers.DataCollatorForLanguageModeling(tokenizer, mlm=False),
        [tokenizer(chat), tokenizer("import os")],
    )
    assert 0 < trainer.train().training_loss < 10


def test_a_preset_is_named_only_if_nothing_was_changed(run):
    tokenizer = new_tokenizer("code")
    tokenizer.enable_truncation(7)
    SourceAttributedBpeTrainer(400).train(tokenizer, "code.jsonl")
    save_pretrained(tokenizer, "first")
    assert Recipe("first").train("code.jsonl").to_str() == tokenizer.to_str()

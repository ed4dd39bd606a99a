"""What adapting refuses before it trains, and its verdicts. Each remedy is followed."""

import json
import re
import shutil
import warnings
from dataclasses import replace
from pathlib import Path

import pytest
import transformers
from analysis_data import command_runner, write_jsonl
from tokenizers import normalizers
from training import code_rows, train

from hf_sabpe import (
    ConfigError,
    Corpus,
    SabpeError,
    SabpeWarning,
    load_tokenizer,
    new_tokenizer,
    save_pretrained,
)
from hf_sabpe.adaptation import adapt
from hf_sabpe.adaptation._judging import Line, Measured

LAYERS = {"hidden_size": 16, "intermediate_size": 16, "num_hidden_layers": 1, "num_attention_heads": 2}
ONE_REPOSITORY = [(text, "mine", language) for text, _, language in code_rows()]


def refused(remedy, model, data, **options):
    with pytest.raises(SabpeError, match=remedy) as error:
        adapt(model, data, "out", **options)
    assert not Path("out").exists()
    return str(error.value)


def reconfigured(base, **settings):
    config = Path(shutil.copytree(base, "other"), "config.json")
    config.write_text(json.dumps(json.loads(config.read_text()) | settings))
    return "other"


@pytest.mark.parametrize(
    "name", ["RobertaForMaskedLM", "RobertaForCausalLM", "LlamaForSequenceClassification"]
)
def test_a_model_that_does_not_continue_text(base, quick, capsys, name):
    kind = getattr(transformers, name)
    kind(kind.config_class(vocab_size=704, pad_token_id=1, **LAYERS)).save_pretrained("other")
    save_pretrained(base, "other")
    refused(
        "Give a causal language model, or grow this one with `hf-sabpe extend --model`",
        "other",
        code_rows(),
        **quick,
    )
    code = write_jsonl(Path("code.jsonl"), code_rows())
    command_runner(capsys)(f"extend other {code} --add 5 --model other -o out")


def test_a_quantised_model(base, quick):
    other = reconfigured(base, quantization_config={"quant_method": "gptq", "bits": 4})
    refused("is quantised.*Adapt the unquantised model", other, code_rows(), **quick)


def test_a_model_in_memory(base, quick):
    model = transformers.AutoModelForCausalLM.from_pretrained(base)
    refused("Save the model and its tokenizer in a folder", model, code_rows(), **quick)


def test_too_little_text_names_the_number_that_fits(base, quick):
    message = refused("too little training text", base, code_rows()[::4], **quick | {"add": 5000})
    number = int(re.search(r"--add (\d+)", message)[1])
    assert adapt(base, code_rows()[::4], "out", **quick | {"add": number}).new_tokens == number


@pytest.mark.parametrize(
    ("data", "eval_data"),
    [
        (ONE_REPOSITORY, None),
        (ONE_REPOSITORY, ONE_REPOSITORY[:2]),
        ([text for text, *_ in ONE_REPOSITORY], None),
        ([row for row in code_rows() if row[1] in ("asyncio", "xml")], None),
        (Corpus(ONE_REPOSITORY, max_files_per_repo=30), None),
    ],
    ids=["one repository", "one on both sides", "no names", "two", "a cap on files"],
)
def test_with_too_few_repositories_documents_are_held_out_and_the_card_says_so(base, quick, data, eval_data):
    assert adapt(base, data, "out", eval_data=eval_data, **quick).held_out_repositories == 0
    assert "Single documents were held out" in Path("out/README.md").read_text(encoding="utf-8")


def test_held_out_repositories_that_are_trained_on(base, quick):
    refused(
        "'asyncio'.*Take them out of one of the two", base, code_rows(), eval_data=code_rows()[:2], **quick
    )
    with warnings.catch_warnings():
        warnings.simplefilter("error", SabpeWarning)
        result = adapt(base, code_rows()[6:], "out", eval_data=code_rows()[:2], **quick)
    assert result.held_out_repositories == 1 and "Single documents" not in str(result)


@pytest.mark.skipif(
    transformers.__version__ < "5", reason="transformers 4 takes the pre-tokenizer from the file"
)
def test_where_autotokenizer_would_drop_phrases_words_are_added(quick):
    tokenizer = train(code_rows(), new_tokenizer("qwen2"), vocab_size=400, eos_token="<|endoftext|>")[0]
    tokenizer.normalizer = normalizers.NFC()
    config = transformers.Qwen2Config(vocab_size=400, num_key_value_heads=2, **LAYERS)
    transformers.Qwen2ForCausalLM(config).save_pretrained("qwen")
    save_pretrained(tokenizer, "qwen")
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*AutoTokenizer", SabpeWarning)
        with pytest.raises(SabpeWarning, match=r"phrases are lost.*--tokens words"):
            adapt("qwen", code_rows(), "out", tokens="phrases", **quick)
        assert not Path("out").exists()
        adapt("qwen", code_rows(), "out", **quick)
    with pytest.warns(SabpeWarning):
        asked = adapt("qwen", code_rows(), "asked", tokens="phrases", **quick)
    assert asked.verdict.startswith("Do not use this yet: AutoTokenizer drops its phrases")
    ids = transformers.AutoTokenizer.from_pretrained("out")(code_rows()[0][0]).input_ids
    assert ids == load_tokenizer("out").encode(code_rows()[0][0]).ids and max(ids) >= 400


def test_a_model_that_cannot_fit_is_not_loaded(base, quick):
    other = reconfigured(base, intermediate_size=2**22)  # It has 1.6 billion parameters, and no such weights.
    options = quick | {"max_memory": "15GB"}
    refused(r"cannot be adapted in this memory.*--train lora", other, code_rows(), train="all", **options)
    refused(
        "Adapt a smaller model, or raise max_memory", other, code_rows(), **options | {"max_memory": "5GB"}
    )
    adapt(base, code_rows(), "out", **options)


@pytest.mark.parametrize(
    ("wrong", "remedy", "mended"),
    [
        ({"context_length": 128}, "at most 64 tokens. Lower context_length", {"context_length": 64}),
        ({"training_tokens": 99}, "Give one of them", {"training_tokens": 99, "steps": None}),
        ({"add": 0, "train": "rows"}, "set train='lora'", {"add": 0, "train": "lora"}),
        ({"minutes": 0}, "must be a positive number", {"minutes": 0.5}),
        ({"train": "row"}, "must be one of 'rows'", {"train": "rows"}),
    ],
)
def test_options(base, quick, wrong, remedy, mended):
    refused(remedy, base, code_rows(), **quick | wrong)
    adapt(base, code_rows(), "out", **quick | mended)


def test_a_split_that_cannot_have_phrases_gets_words(base, quick):
    path = Path(shutil.copytree(base, "other"), "tokenizer.json")
    spec = json.loads(path.read_text(encoding="utf-8"))
    spec["pre_tokenizer"]["pretokenizers"][-1]["add_prefix_space"] = True
    path.write_text(json.dumps(spec))
    refused(r"add a space to each line\. Set tokens='words'", "other", code_rows(), tokens="phrases", **quick)
    assert adapt("other", code_rows(), "out", **quick).new_tokens == 30


def test_the_model_is_not_written_over(base, quick):
    with pytest.raises(ConfigError, match="already holds a model"):
        adapt(base, code_rows(), base, **quick | {"overwrite": True})


def test_verdicts(base, quick):
    lines = [Line("x", " = 1")] * 40
    result = replace(
        adapt(base, code_rows(), "out", **quick), _lines=lines, _base=Measured(3.0, 1.0, 1.0, [" = 1"] * 40)
    )

    def verdict(size=3.3, bits=1.02, wrong=(), **fields):
        adapted = Measured(size, bits, 0.9, [*wrong, *[" = 1"] * (40 - len(wrong))])
        return replace(result, _adapted=adapted, **fields).verdict

    assert verdict(wrong=[" = 2"] * 4).startswith("Use this. It puts 10.0% more bytes in a token")
    assert verdict(bits=1.04).startswith("Do not use this yet: it needs 4.0% more bits per byte")
    assert "--train all" in verdict(bits=1.04, train="rows") and "--train " not in verdict(bits=1.04)
    assert "Do not use" in verdict(bits=float("nan"))
    assert "fewer lines rightly" in verdict(wrong=[" = 2"] * 5) and "stutters" not in verdict(
        wrong=[" = 2"] * 5
    )
    assert "it stutters more" in verdict(wrong=[" = self.self.x"] * 5)
    assert "hardly any tokens" in verdict(size=3.02)


def test_following_the_verdict_lowers_the_cost(base, quick, monkeypatch):
    # So weak a model loses little by any new tokens.
    monkeypatch.setattr("hf_sabpe.adaptation._result._MOST_LOSS", 0)
    options = quick | {"add": 400, "steps": None, "training_tokens": 512, "train": "rows"}
    first = adapt(base, code_rows(), "out", **options)
    flags = {
        name.replace("-", "_"): int(value) if value.isdigit() else value
        for name, value in re.findall(r"--([\w-]+) (\w+)", first.verdict)
    }
    assert not first.usable and flags == {"train": "all", "training_tokens": 2048, "add": 100}
    for number, names in enumerate([("train", "training_tokens"), ("add",)]):
        second = adapt(base, code_rows(), str(number), **options | {name: flags[name] for name in names})
        assert second.adapted.bits_per_byte < first.adapted.bits_per_byte

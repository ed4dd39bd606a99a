"""`to_transformers` and `save_pretrained`."""

import json
import os
import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st
from markdown_it import MarkdownIt
from published import SECRET_REPOSITORY, TEXTS, files_in, ids_of, plain, recorded
from tokenizers import AddedToken, pre_tokenizers
from transformers import AutoTokenizer

from hf_sabpe import ConfigError, SabpeWarning, new_tokenizer
from hf_sabpe._text import visible
from hf_sabpe.hub import load_tokenizer, save_pretrained, to_transformers
from hf_sabpe.hub._card import code
from hf_sabpe.vocabulary._provenance import Provenance, attach_provenance, provenance_of


def roles_of(wrapper):
    return wrapper.bos_token, wrapper.eos_token, wrapper.pad_token, wrapper.unk_token


@pytest.fixture(params=["object", "folder"])
def wrap(request, tmp_path):
    """Both ways to a transformers tokenizer."""
    if request.param == "object":
        return to_transformers
    return lambda tokenizer, **options: AutoTokenizer.from_pretrained(
        save_pretrained(tokenizer, tmp_path, **options)
    )


def test_transformers_gives_the_same_ids_and_the_exact_text(wrap):
    tokenizer = plain()
    before = tokenizer.to_str()
    wrapper = wrap(tokenizer)

    assert wrapper(TEXTS)["input_ids"] == ids_of(tokenizer)
    assert [wrapper.decode(ids) for ids in ids_of(tokenizer)] == TEXTS
    assert len(wrapper) == tokenizer.get_vocab_size()
    assert wrapper(["a", "a b c"], padding=True)["input_ids"][0][-1] == tokenizer.token_to_id("<pad>")
    assert tokenizer.to_str() == before


@pytest.mark.parametrize(
    ("special_tokens", "options", "expected"),
    [
        ([], {}, (None, None, None, None)),
        (["<|endoftext|>"], {}, (None, "<|endoftext|>", None, None)),
        (["<unk>", "<s>", "</s>", "[PAD]"], {}, ("<s>", "</s>", "[PAD]", "<unk>")),
        (["<s>", "</s>", "<x>"], {"bos_token": None, "eos_token": "<x>"}, (None, "<x>", None, None)),
        (["</s>"], {"pad_token": AddedToken("</s>")}, (None, "</s>", "</s>", None)),
    ],
)
def test_roles_follow_usual_names_unless_given(wrap, special_tokens, options, expected):
    assert roles_of(wrap(plain(special_tokens), **options)) == expected


def test_the_padding_token_of_the_tokenizer_takes_the_role(wrap):
    tokenizer = plain()
    tokenizer.enable_padding(pad_token="<fim>", pad_id=tokenizer.token_to_id("<fim>"))
    assert wrap(tokenizer).pad_token == "<fim>"


def test_a_padding_token_outside_the_vocabulary_is_not_added_to_it(wrap):
    tokenizer = plain([])
    tokenizer.enable_padding()
    assert len(wrap(tokenizer)) == tokenizer.get_vocab_size()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"eos_token": "<missing>"}, "eos_token='<missing>' is not a special token"),
        ({"pad_token": "a"}, "pad_token='a' is not a special token"),
        ({"bos_token": 3}, "bos_token=3 is not a special token"),
        ({"eos": "<s>"}, "Unknown option 'eos'"),
        ({"model_max_length": 0}, "must be a positive integer"),
        ({"padding_side": "up"}, "must be 'left' or 'right'"),
        ({"chat_template": 3}, "must be a template"),
    ],
)
def test_a_bad_option_is_refused_and_nothing_is_written(wrap, tmp_path, options, message):
    with pytest.raises(ConfigError, match=message):
        wrap(plain(), **options)
    assert not list(tmp_path.iterdir())


def test_tokenizers_that_cannot_be_saved_are_refused(tmp_path):
    with pytest.raises(ConfigError, match="Train it first"):
        save_pretrained(new_tokenizer(), tmp_path / "out")
    custom = plain()
    custom.pre_tokenizer = pre_tokenizers.PreTokenizer.custom(object())
    with pytest.raises(ConfigError, match="custom Python"):
        save_pretrained(custom, tmp_path / "out")
    assert not list(tmp_path.iterdir())


def test_a_missing_decoder_gets_a_warning(tmp_path):
    tokenizer = plain()
    tokenizer.decoder = None
    with pytest.warns(SabpeWarning, match="no decoder"):
        save_pretrained(tokenizer, tmp_path)


def test_a_file_is_not_a_destination(tmp_path):
    (tmp_path / "taken").write_text("mine")
    with pytest.raises(ConfigError, match="it is a file"):
        save_pretrained(plain(), tmp_path / "taken")


def test_another_process_saves_the_same_bytes_without_heavy_imports(tmp_path):
    tokenizer = recorded()
    first = save_pretrained(tokenizer, tmp_path / "first")
    script = (
        "import sys; from hf_sabpe.hub import save_pretrained; save_pretrained(*sys.argv[1:]);"
        "print(sorted({'transformers', 'torch', 'datasets'} & set(sys.modules)))"
    )
    command = [sys.executable, "-c", script, first, tmp_path / "second"]
    imported = subprocess.check_output(command, env=os.environ | {"PYTHONHASHSEED": "7"}, text=True)

    assert imported.strip() == "[]"
    assert files_in(tmp_path / "second") == files_in(first)
    tokenizer.save(str(tmp_path / "stock.json"))
    assert (first / "tokenizer.json").read_bytes() == (tmp_path / "stock.json").read_bytes()


def test_the_card_gives_settings_totals_and_roles_but_no_repository(tmp_path):
    files = files_in(save_pretrained(recorded(), tmp_path))
    card = files["README.md"].decode()

    for line in ("- `priority`: `F*logR*L`", "- `documents`: 12,345", "- `<|endoftext|>`: id 0, `eos_token`"):
        assert line in card.splitlines()
    assert not any(SECRET_REPOSITORY.encode() in content for content in files.values())


@pytest.mark.parametrize(
    ("settings", "claimed"),
    [
        (None, False),
        ({"priority": "F", "min_repos": 1}, False),
        ({"priority": "F", "min_languages": 4}, True),
        ({"priority": "F*L"}, True),
    ],
)
def test_the_card_claims_source_attribution_only_where_it_was_used(tmp_path, settings, claimed):
    tokenizer = plain()
    if settings:
        attach_provenance(tokenizer, Provenance(settings, {}))
    card = (save_pretrained(tokenizer, tmp_path) / "README.md").read_text()
    assert ("Source-Attributed" in card) == claimed


def test_a_card_with_many_special_tokens_lists_those_with_roles(tmp_path):
    names = [f"<|{kind}_{number}|>" for kind in ("reserved", "marker") for number in range(30)]
    card = (save_pretrained(plain([*names, "</s>"], vocab_size=330), tmp_path) / "README.md").read_text()
    listed = card.partition("## Special tokens\n\n")[2].partition("\n\n")[0].splitlines()
    assert listed[:2] == ["- `</s>`: id 60, `eos_token`", "- `<|marker_0|>`: id 30"]
    assert listed[21:] == [
        "- 10 more in `tokenizer.json`",
        "- Spare slots: 30, from `<|reserved_0|>` with id 0 on",
    ]


def test_markup_in_tokens_and_settings_stays_text_in_the_card(tmp_path):
    markup = "`` <img src=x> `\n\n# [link](http://127.0.0.1) `"
    tokenizer = plain([markup])
    attach_provenance(tokenizer, Provenance({"text_column": markup, markup: [markup]}, {}))
    html = MarkdownIt().render((save_pretrained(tokenizer, tmp_path) / "README.md").read_text())

    assert html.count("&lt;img src=x&gt;") == 4
    assert ("<img" in html, "<a " in html, html.count("<h1>")) == (False, False, 1)


@given(st.text("` \n\\<>*a", min_size=1).filter(lambda text: text.strip(" ")))
def test_a_code_span_renders_as_its_text(text):
    [inline] = MarkdownIt().parseInline(code(text))
    assert [(part.type, part.content) for part in inline.children] == [("code_inline", visible(text))]


def test_saving_again_replaces_the_card_and_drops_a_record_that_no_longer_applies(tmp_path):
    save_pretrained(recorded(), tmp_path / "used")
    (tmp_path / "used/notes.txt").write_text("mine")
    save_pretrained(plain(vocab_size=280), tmp_path / "used")
    fresh = files_in(save_pretrained(plain(vocab_size=280), tmp_path / "fresh"))

    assert files_in(tmp_path / "used") == fresh | {
        "notes.txt": b"mine",
        ".cache/huggingface/.gitignore": b"*",
    }
    assert provenance_of(load_tokenizer(tmp_path / "used")) is None


@pytest.mark.parametrize(
    "edit", [lambda card: b"# Mine\xff", lambda card: b"Note\n" + card, lambda c: c + b"!"]
)
def test_a_readme_that_the_user_wrote_or_edited_is_kept(tmp_path, edit):
    readme = save_pretrained(recorded(), tmp_path) / "README.md"
    card = readme.read_bytes()
    readme.write_bytes(edit(card))
    save_pretrained(recorded(), tmp_path)

    assert readme.read_bytes() == edit(card)
    assert (tmp_path / "SABPE_CARD.md").read_bytes() == card


def test_the_role_file_of_an_earlier_tokenizer_has_no_effect(tmp_path):
    (tmp_path / "special_tokens_map.json").write_text(json.dumps({"eos_token": "<old>"}))
    save_pretrained(plain(), tmp_path)
    assert AutoTokenizer.from_pretrained(tmp_path).eos_token == "<|endoftext|>"
    assert load_tokenizer(tmp_path).token_to_id("<old>") is None

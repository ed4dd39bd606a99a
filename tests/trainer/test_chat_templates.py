"""A chat template is read in one way, tried before training, and gets its markers, against transformers."""

import json
from pathlib import Path

import pytest
from analysis_data import command_runner, documents, train, write_jsonl
from transformers import AutoTokenizer

from hf_sabpe import ConfigError, SourceAttributedBpeTrainer, new_tokenizer, save_pretrained, to_transformers

CHATML = "{% for m in messages %}<|im_start|>{{ m.role }}\n{{ m.content }}<|im_end|>{% endfor %}"
NAMED = [
    {"name": "default", "template": CHATML},
    {"name": "rag", "template": "<|doc|>{{ documents[0].text }}"},
]
FILES = {
    "chat.jinja": CHATML,
    "chat_template.json": json.dumps({"chat_template": CHATML}),
    "tokenizer_config.json": json.dumps({"eos_token": "<other>", "chat_template": NAMED}),
}
CHAT = [{"role": "user", "content": "hi"}]


@pytest.fixture(autouse=True)
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write_jsonl(Path("code.jsonl"), documents())
    return command_runner(capsys)


def added(tokenizer):
    return {token.content: token.special for _, token in sorted(tokenizer.get_added_tokens_decoder().items())}


def reserved(template, **options):
    return added(train(300, **{"special_tokens": [], "chat_template": template} | options)[0])


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_gives_its_template_wherever_one_is_taken(run, name, encoding):
    Path(name).write_bytes(FILES[name].encode(encoding))
    run(f"train code.jsonl -o flag --vocab-size 300 --chat-template {name}")
    loaded = [
        AutoTokenizer.from_pretrained("flag"),
        AutoTokenizer.from_pretrained(save_pretrained(train(300)[0], "saved", chat_template=name)),
        to_transformers(train(300)[0], chat_template=Path(name)),
        *(to_transformers(train(300, chat_template=given)[0]) for given in (name, Path(name), FILES[name])),
    ]
    for each in loaded:
        assert each.apply_chat_template(CHAT, tokenize=False) == "<|im_start|>user\nhi<|im_end|>"
    assert loaded[0].tokenize("<|im_start|>") == ["<|im_start|>"]


@pytest.mark.parametrize("content", ["{}", '{"chat_template": null}', "[1]", "no Jinja", ""])
def test_a_file_without_a_template_is_refused(content):
    Path("chat.json").write_text(content)
    with pytest.raises(ConfigError, match=r"chat\.json holds no chat template"):
        SourceAttributedBpeTrainer(chat_template="chat.json")


@pytest.mark.parametrize(
    ("template", "remedy"),
    [
        ("{% for m in messages %}\n{{ m.role }", "in line 2.*Correct the template"),
        ("{{ messages[0].content.nothing() }}", "nothing.*Correct the template"),
        ("{{ raise_exception('Never.') }}", "Never. Correct the template"),
        ("{{ bos_token + messages[0].content }}", r"bos_token \(--bos-token\)"),
        ("{% if messages[0].role == 'system' %}{{ bos_token + 'a' }}{% endif %}", "--bos-token"),
    ],
)
def test_a_template_that_fails_is_refused_before_any_data_is_read(template, remedy):
    def never():
        raise AssertionError("The data was read.")
        yield

    with pytest.raises(ConfigError, match=remedy):
        SourceAttributedBpeTrainer(chat_template=template).train(new_tokenizer(), never())
    with pytest.raises(ConfigError, match=remedy):
        save_pretrained(train(300)[0], "out", chat_template=template)
    assert not Path("out").exists()


@pytest.mark.parametrize("options", [{"bos_token": "<b>"}, {"special_tokens": ["<s>"]}])
def test_a_role_that_the_tokenizer_will_have_serves_the_template(options):
    loaded = to_transformers(train(300, chat_template="{{ bos_token + messages[0].content }}", **options)[0])
    assert loaded.apply_chat_template(CHAT, tokenize=False) == f"{loaded.bos_token}hi"


@pytest.mark.parametrize(
    ("turn", "markers"),
    [
        ("{{ '<|' + m.role + '|>' }}", "<|system|> <|user|> <|assistant|> <|tool|>"),
        ("[gMASK]<sop><<SYS>>[|x y|][1] <3 a<b c>d", "[gMASK] <sop> <<SYS>>"),
        ("{{ '<用户>' if m.role == 'user' else '<AI>' }}", "<AI> <用户>"),
        ("<|turn>{{ m.role }}<turn|>◁a▷<{{ m.content }}>", "<|turn> <turn|> ◁a▷"),
        ("{% if m.role == 'system' %}{{ raise_exception('No.') }}{% endif %}<Turn>", "<Turn>"),
        ("{% if m.image %}<|image|><start_of_image>{% endif %}", "<|image|> <start_of_image>"),
        ("{# <|old|> #}{{ m[ROLE_KEY] if m.a and m.a<b_c else '' }}### {{ m.role }}:", ""),
    ],
)
def test_the_markers_of_a_rendered_chat_are_special_in_any_spelling(turn, markers):
    template = "{% for m in messages %}" + turn + " {{ m.content }} {% endfor %}"
    assert list(reserved(template).items()) == [(marker, True) for marker in markers.split()]


@pytest.mark.parametrize(
    "tags", [("<tool_call>", "</tool_call>"), ("[CALL]", "[/CALL]"), ("<|act|>", "<|tca|>")]
)
def test_what_a_parser_must_see_is_one_token_and_survives_decoding(tags):
    call = "{% for call in m.tool_calls or [] %}" + "{{ call.function | tojson }}".join(tags) + "{% endfor %}"
    template = CHATML.replace("<|im_end|>", f"<think></think>{call}<|im_end|>")
    loaded = AutoTokenizer.from_pretrained(save_pretrained(train(300, chat_template=template)[0], "out"))
    reply = f"<think>a</think>{tags[0]}b{tags[1]}"
    ids = loaded(f"<|im_start|>{reply}<|im_end|>").input_ids
    assert (len(ids), loaded.decode(ids, skip_special_tokens=True)) == (8, reply)
    assert reserved(template, special_tokens=[tags[0]])[tags[0]]


@pytest.mark.parametrize(
    ("present", "more"),
    [
        ("<fim_prefix> <fim_middle> <fim_suffix> <fim_pad>", ""),
        ("<｜fim▁hole｜> <｜fim▁begin｜> <｜fim▁end｜>", ""),
        ("[PREFIX] [MIDDLE] [SUFFIX]", ""),
        ("<fim-prefix>", "<fim-middle> <fim-suffix>"),
        ("<|fim_prefix|> <|fim_middle|> <|fim_suffix|>", "<|fim_pad|>"),
        ("<pre>", "<|fim_prefix|> <|fim_middle|> <|fim_suffix|> <|fim_pad|>"),
    ],
)
def test_fim_adds_no_second_set(run, present, more):
    expected = {*present.split(), *more.split()}
    assert reserved(None, special_tokens=present.split(), fim=True).keys() == expected
    save_pretrained(train(300, special_tokens=present.split())[0], "base")
    run("train code.jsonl -o out --vocab-size 300 --like base --fim")
    assert AutoTokenizer.from_pretrained("out").get_added_vocab().keys() == expected


@pytest.mark.parametrize(
    ("part", "markers"),
    [
        ("{% for tool in tools %}{% endfor %}Reply with <name>.", {}),
        (
            "{% for c in messages[-1].tool_calls %}<c>{{ '' + c.function.arguments }}{% endfor %}",
            {"<c>": False},
        ),
    ],
)
def test_a_template_may_ask_for_tools_or_for_arguments_as_text(part, markers):
    assert reserved(part + CHATML) == markers | {"<|im_start|>": True, "<|im_end|>": True}

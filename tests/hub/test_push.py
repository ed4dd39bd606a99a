"""Pushing with the real client, and loading what it pushed."""

import re

import pytest
from hub_server import HubServer
from huggingface_hub import HfApi, constants
from published import SECRET_REPOSITORY, TEXTS, ids_of, plain, recorded, run_without_sabpe

from hf_sabpe import ConfigError, HubError, SourceAttributedBpeTrainer, new_tokenizer
from hf_sabpe.cli import main
from hf_sabpe.hub import load_tokenizer, push_to_hub, save_pretrained, to_transformers
from hf_sabpe.hub._upload import full_repo_id, upload_folder
from hf_sabpe.vocabulary._provenance import provenance_of

REPO = "org/code-tokenizer"
PUBLISHED = {"README.md", "sabpe_training.json", "tokenizer.json", "tokenizer_config.json"}


@pytest.fixture
def hub():
    with HubServer() as server:
        yield server


def test_a_process_without_hf_sabpe_runs_the_cards_snippet_and_gets_the_same_ids():
    tokenizer = new_tokenizer()
    rows = [(text, f"{SECRET_REPOSITORY}-{number}", "Python") for text in TEXTS for number in range(2)]
    trainer = SourceAttributedBpeTrainer(
        vocab_size=300, special_tokens=["<|endoftext|>"], show_progress=False
    )
    tokenizer.train_from_iterator(rows, trainer=trainer)
    with HubServer(lfs_threshold=5000) as hub:
        url = push_to_hub(tokenizer, REPO, private=True, revision="v1/a", commit_message="First")
        files = hub.files(REPO, revision="v1/a")
        [snippet] = re.findall("```python\n(.*?)```", files["README.md"].decode(), re.DOTALL)
        check = (
            "ids = tokenizer(given)['input_ids']\n"
            "result = [ids, [tokenizer.decode(one) for one in ids], tokenizer.eos_token]"
        )
        result = run_without_sabpe(snippet + check, TEXTS, hub.env())

    assert result == [ids_of(tokenizer), TEXTS, "<|endoftext|>"]
    assert url == f"{hub.url}/{REPO}/commit/{hub.repo(REPO).at('v1/a').sha}"
    assert (hub.repo(REPO).log("v1/a"), hub.repo(REPO).log("main")) == (["First"], [])
    assert files["tokenizer.json"] in [request.body for request in hub.requests if request.method == "PUT"]
    assert b"- `priority`: `F*logR*L`\n" in files["README.md"]
    assert b"- `repositories`: 2\n" in files["README.md"]
    assert SECRET_REPOSITORY.encode() not in b"".join(files.values())


@pytest.mark.parametrize("way", ["object", "saved", "whole folder", "stock client"])
def test_no_repository_name_or_digest_is_pushed(hub, tmp_path, way):
    tokenizer = recorded()
    folder = save_pretrained(tokenizer, tmp_path)
    if way == "stock client":
        HfApi().upload_folder(repo_id=HfApi().create_repo(REPO).repo_id, folder_path=folder)
    elif way == "whole folder":
        upload_folder(folder, REPO)
    else:
        push_to_hub(tokenizer if way == "object" else folder, REPO)

    assert set(hub.files(REPO)) == PUBLISHED
    for secret in (SECRET_REPOSITORY, provenance_of(tokenizer).repository_digests.hex()):
        assert secret.encode() not in b"".join(hub.files(REPO).values())


def test_loading_from_the_hub_restores_roles_and_record_by_revision_and_works_offline_later(hub, monkeypatch):
    tokenizer = recorded()
    commit = push_to_hub(tokenizer, REPO, eos_token="<fim>").rpartition("/")[2]
    push_to_hub(plain(vocab_size=280), REPO)
    loaded = load_tokenizer(REPO, revision=commit)

    assert (ids_of(loaded), to_transformers(loaded).eos_token) == (ids_of(tokenizer), "<fim>")
    assert provenance_of(loaded).totals == provenance_of(tokenizer).totals
    assert "sabpe_training.json" not in hub.files(REPO)
    assert load_tokenizer(REPO).get_vocab_size() == 280
    monkeypatch.setattr(constants, "HF_HUB_OFFLINE", True)
    assert load_tokenizer(REPO).get_vocab_size() == 280


def test_loading_downloads_no_weights(hub):
    hub.add_repo(REPO, {"tokenizer.json": plain().to_str().encode(), "model.safetensors": b"weights"})
    assert ids_of(load_tokenizer(REPO)) == ids_of(plain())
    assert not any("safetensors" in request.path for request in hub.requests)


def test_pushing_the_same_again_makes_no_commit(hub):
    assert push_to_hub(recorded(), REPO) == push_to_hub(recorded(), REPO)
    assert hub.repo(REPO).log() == ["Upload tokenizer"]


def test_a_bare_name_goes_to_the_users_namespace(hub):
    push_to_hub(plain(), "name")
    assert f'from_pretrained("{hub.user}/name")'.encode() in hub.files(f"{hub.user}/name")["README.md"]


def test_a_private_repository_needs_the_token(hub, monkeypatch):
    monkeypatch.delenv("HF_TOKEN")
    push_to_hub(plain(), REPO, private=True, token=hub.token)

    with pytest.raises(HubError, match=r"HTTP 401.*hf auth login"):
        load_tokenizer(REPO)
    assert ids_of(load_tokenizer(REPO, token=hub.token)) == ids_of(plain())


def test_a_private_push_to_a_public_repository_is_refused(hub):
    hub.add_repo(REPO, {})
    with pytest.raises(HubError, match="exists and is public"):
        push_to_hub(plain(), REPO, private=True)
    assert hub.files(REPO) == {}


def test_a_readme_written_on_the_hub_is_kept(hub):
    hub.add_repo(REPO, {"README.md": b"# Mine", "config.json": b"{}"})
    push_to_hub(recorded(), REPO)
    files = hub.files(REPO)
    assert (files["README.md"], files["config.json"]) == (b"# Mine", b"{}")
    assert b"12,345" in files["SABPE_CARD.md"]


def test_a_generated_card_on_the_hub_is_replaced(hub):
    push_to_hub(recorded(), REPO)
    push_to_hub(recorded(vocab_size=280), REPO)
    assert set(hub.files(REPO)) == PUBLISHED
    assert b"280 tokens" in hub.files(REPO)["README.md"]


def test_the_users_readme_goes_with_a_tokenizers_folder_but_not_from_a_models(hub, tmp_path):
    (save_pretrained(plain(), tmp_path) / "README.md").write_text("# Mine")
    push_to_hub(tmp_path, "org/tokenizer")
    (tmp_path / "config.json").write_text("{}")
    push_to_hub(tmp_path, "org/from-model")

    assert hub.files("org/tokenizer")["README.md"] == b"# Mine"
    assert b"AutoTokenizer" in hub.files("org/from-model")["README.md"]


def test_a_folder_with_weights_goes_in_one_commit(hub, tmp_path):
    weights = bytes(range(256)) * 1000
    (save_pretrained(recorded(), tmp_path) / "model.safetensors").write_bytes(weights)
    upload_folder(tmp_path, REPO, commit_message="Model")
    assert (hub.files(REPO)["model.safetensors"], hub.repo(REPO).log()) == (weights, ["Model"])


@pytest.mark.parametrize("token", [None, "hf_wrong"])
def test_a_missing_or_wrong_token_gets_the_remedy(hub, monkeypatch, token):
    monkeypatch.delenv("HF_TOKEN")
    with pytest.raises(HubError, match=r"Cannot push to org/code-tokenizer: HTTP 401.*HF_TOKEN") as caught:
        push_to_hub(plain(), REPO, token=token)
    assert "hf_wrong" not in str(caught.value)
    assert hub.repo(REPO) is None
    with pytest.raises(HubError, match="hf auth login"):
        full_repo_id(REPO, token=token)


def test_a_foreign_namespace_is_refused(hub):
    with pytest.raises(HubError, match=r"HTTP 403.*namespace"):
        push_to_hub(plain(), "someone-else/name")


@pytest.mark.parametrize(
    ("status", "path", "message"),
    [
        (503, "/repos/create", "HTTP 503. Try again"),
        (502, "/resolve/", "HTTP 502. Try again"),
        (500, "/preupload/", "HTTP 500. Try again"),
        (500, "/lfs/", "HTTP 500. Try again"),
        (403, "/lfs/verify", "HTTP 403"),
        (500, "/commit/", "HTTP 500. Try again"),
    ],
)
def test_a_failure_at_any_step_leaves_the_repository_as_it_was(monkeypatch, status, path, message):
    monkeypatch.setattr("time.sleep", lambda _: None)  # The client waits between its retries.
    with HubServer(lfs_threshold=5000) as hub:
        push_to_hub(plain(vocab_size=280), REPO)
        before = hub.files(REPO)
        hub.fail_next(status, path=path, times=20)
        with pytest.raises(HubError, match=message):
            push_to_hub(recorded(), REPO)
    assert hub.files(REPO) == before


def test_a_passing_fault_during_the_upload_is_retried(hub, monkeypatch):
    monkeypatch.setattr("time.sleep", lambda _: None)
    hub.fail_next(503, path="/preupload/")
    push_to_hub(recorded(), REPO)
    assert set(hub.files(REPO)) == PUBLISHED


def test_a_hub_that_is_gone_or_switched_off_is_reported(monkeypatch):
    with pytest.raises(HubError, match="offline mode is on"):
        push_to_hub(plain(), REPO)
    with HubServer() as gone:
        pass
    monkeypatch.setattr(constants, "ENDPOINT", gone.url)
    monkeypatch.setattr(constants, "HF_HUB_OFFLINE", False)
    with pytest.raises(HubError, match=f"{gone.url} cannot be reached"):
        push_to_hub(plain(), REPO)


def test_what_is_not_on_the_hub_is_reported(hub):
    hub.add_repo(REPO, {"vocab.json": b"{}"})
    with pytest.raises(HubError, match=r"'org/typo' is no local path.*HTTP 404"):
        load_tokenizer("org/typo")
    with pytest.raises(HubError, match="no such repository or revision"):
        load_tokenizer(REPO, revision="typo")
    with pytest.raises(ConfigError, match=rf"The Hub repository {REPO} has no tokenizer\.json"):
        load_tokenizer(REPO)


def test_bad_input_is_refused_before_any_request(hub, tmp_path):
    with pytest.raises(ConfigError, match="not a Hub repository id"):
        push_to_hub(plain(), "a/b/c")
    with pytest.raises(ConfigError, match="not a special token"):
        push_to_hub(plain(), REPO, eos_token="<missing>")
    with pytest.raises(ConfigError, match="Nothing to push"):
        upload_folder(tmp_path / "missing", REPO)
    assert hub.requests == []


def test_the_command_pushes_a_folder(hub, tmp_path, capsys):
    save_pretrained(recorded(), tmp_path)
    flags = [
        "--private",
        "--revision",
        "dev",
        "--commit-message",
        "Hi",
        "--eos-token",
        "<fim>",
        "--bos-token",
        "",
    ]

    assert main(["push", str(tmp_path), REPO, *flags]) == 0

    repo = hub.repo(REPO)
    assert capsys.readouterr().out == f"{hub.url}/{REPO}/commit/{repo.at('dev').sha}\n"
    assert (repo.private, repo.log("dev"), set(repo.at("dev").files)) == (True, ["Hi"], PUBLISHED)
    pushed = to_transformers(load_tokenizer(REPO, revision="dev"))
    assert (pushed.bos_token, pushed.eos_token, pushed.pad_token) == (None, "<fim>", "<pad>")


def test_the_command_reports_a_refusal_in_one_line(hub, tmp_path, capsys):
    assert main(["push", str(save_pretrained(plain(), tmp_path)), REPO, "--token", "hf_wrong"]) == 1
    [line] = capsys.readouterr().err.splitlines()
    assert line.startswith(f"hf-sabpe: error: Cannot push to {REPO}: HTTP 401")

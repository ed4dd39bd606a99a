"""Sending a folder to a model repository in one commit."""

from __future__ import annotations

import tempfile
import time
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hf_sabpe._errors import ConfigError, HubError
from hf_sabpe._files import StrPath
from hf_sabpe.hub._card import FALLBACK_CARD_FILE, README_FILE, is_generated, is_users_readme
from hf_sabpe.hub._client import hub_errors, is_repo_id
from hf_sabpe.hub._destination import OPTIONAL_FILES, Destination, companions, standard_weights
from hf_sabpe.hub._json import CONFIG_FILE
from hf_sabpe.hub._load import LOADED_FILES
from hf_sabpe.hub._recipe_file import FALLBACK_RECIPE_FILE, RECIPE_FILE, is_saved_recipe, is_users_recipe

if TYPE_CHECKING:
    from huggingface_hub import HfApi


def check_repo_id(repo_id: str) -> None:
    if not is_repo_id(repo_id):
        raise ConfigError(
            f"{repo_id!r} is not a Hub repository id. Write namespace/name, in letters, digits, '-', '_' "
            "and '.'."
        )


def full_repo_id(repo_id: str, *, token: str | None = None) -> str:
    """Return `repo_id` with its namespace."""
    from huggingface_hub import HfApi

    check_repo_id(repo_id)
    with hub_errors(f"Cannot push to {repo_id}"):
        user = HfApi(token=token).whoami()["name"]
    return repo_id if "/" in repo_id else f"{user}/{repo_id}"


def reserve_repo(repo_id: str, *, private: bool | None, token: str | None) -> str:
    """Create, before long work, the repository, try the token on it, and return its id."""
    from huggingface_hub import CommitOperationAdd, HfApi

    api = HfApi(token=token, library_name="hf_sabpe")
    with hub_errors(f"Cannot push to {repo_id}"):
        repo_id = _open_repo(api, repo_id, private)
        # Asking how to upload a small file sends nothing, and needs the right to write.
        api.preupload_lfs_files(repo_id, [CommitOperationAdd("config.json", b"{}")])
    return repo_id


def check_repo_for_model(repo_id: str, own: Path, *, token: str | None) -> None:
    """Refuse a repository that holds a foreign tokenizer, or another model than the folder `own`."""
    with tempfile.TemporaryDirectory() as scratch:
        destination = inspect_repo(repo_id, Path(scratch), token=token, revision=None)
        if not _has_copies(repo_id, destination.weights, own, token):
            destination.check(f"Nothing was pushed: {repo_id}", None, with_model=True)


def _has_copies(repo_id: str, names: list[str], folder: Path, token: str | None) -> bool:
    """Tell whether these files of the repository are the folder's, by the digests that the Hub lists."""
    from huggingface_hub import HfApi

    if not names or not all((folder / name).is_file() for name in names):
        return False
    with hub_errors(f"Cannot push to {repo_id}"):
        listed = HfApi(token=token, library_name="hf_sabpe").get_paths_info(repo_id, names)
    return sum(_is_copy(file, folder / file.path) for file in listed) == len(names)


def _is_copy(listed: Any, path: Path) -> bool:
    from huggingface_hub.utils.sha import git_hash, sha_fileobj

    with path.open("rb") as file:
        if listed.lfs:
            return bool(sha_fileobj(file).hex() == listed.lfs.sha256)
        return bool(git_hash(file.read(listed.size + 1)) == listed.blob_id)


def inspect_repo(repo_id: str, scratch: Path, *, token: str | None, revision: str | None) -> Destination:
    """Return what a push would land on, with its tokenizer's files fetched into `scratch`.

    Creates nothing.
    """
    from huggingface_hub import HfApi
    from huggingface_hub.errors import RepositoryNotFoundError

    api = HfApi(token=token, library_name="hf_sabpe")
    with hub_errors(f"Cannot push to {repo_id}"):
        try:
            # A new branch starts from the main one.
            start = revision if revision and api.revision_exists(repo_id, revision) else None
            info = api.model_info(repo_id, revision=start)
        except RepositoryNotFoundError:
            return Destination(scratch, [])
        names = [file.rfilename for file in info.siblings or ()]
        for name in names:
            if any(fnmatchcase(name, wanted) for wanted in (*LOADED_FILES, README_FILE, FALLBACK_CARD_FILE)):
                api.hf_hub_download(repo_id, name, revision=info.sha, local_dir=scratch)
    return Destination(scratch, names)


def upload_folder(
    folder: StrPath,
    repo_id: str,
    *,
    private: bool | None = None,
    token: str | None = None,
    revision: str | None = None,
    commit_message: str | None = None,
) -> str:
    """Commit the folder's files, creating the repository and the branch as needed. Return the commit's URL.

    Hidden files stay here, the repository digests among them. A generated card or recipe never replaces
    one that someone wrote on the Hub. What belongs to a tokenizer or to weights that the folder replaces is
    deleted there.
    """
    from huggingface_hub import CommitOperationAdd, CommitOperationDelete, HfApi
    from huggingface_hub.errors import HfHubHTTPError

    check_repo_id(repo_id)
    files = _visible_files(Path(folder))
    api = HfApi(token=token, library_name="hf_sabpe")
    with hub_errors(f"Cannot push to {repo_id}"):
        repo_id = _open_repo(api, repo_id, private)
        if revision and not api.revision_exists(repo_id, revision):
            api.create_branch(repo_id, branch=revision, exist_ok=True)
        remote = {file.rfilename for file in api.model_info(repo_id, revision=revision).siblings or ()}
        both_have_readme = README_FILE in files and README_FILE in remote
        if (
            both_have_readme
            and not is_users_readme(files[README_FILE])
            and not is_generated(_remote_file(api, repo_id, README_FILE, revision))
        ):
            files[FALLBACK_CARD_FILE] = files.pop(README_FILE)
        stale = {*OPTIONAL_FILES, RECIPE_FILE, *companions(remote)} if CONFIG_FILE in files else set()
        if RECIPE_FILE in remote and not is_saved_recipe(_remote_file(api, repo_id, RECIPE_FILE, revision)):
            stale.discard(RECIPE_FILE)
            if RECIPE_FILE in files and not is_users_recipe(files[RECIPE_FILE]):
                files[FALLBACK_RECIPE_FILE] = files.pop(RECIPE_FILE)
        stale.update(standard_weights(remote) if standard_weights(files) else ())
        operations: list[CommitOperationAdd | CommitOperationDelete] = [
            *(CommitOperationAdd(name, path) for name, path in files.items()),
            *(CommitOperationDelete(name) for name in sorted(stale & remote - files.keys())),
        ]
        message = commit_message or "Upload with hf_sabpe"
        commit = partial(api.create_commit, repo_id, operations, revision=revision, commit_message=message)
        try:
            return str(commit().commit_url)
        except HfHubHTTPError as error:
            if error.response is None or error.response.status_code != 503:
                raise
        time.sleep(1)  # Older clients do not retry every step of an upload.
        return str(commit().commit_url)


def _open_repo(api: HfApi, repo_id: str, private: bool | None) -> str:
    # Tokens are strings from the corpus, so only a clear wish makes them public.
    repo_id = api.create_repo(repo_id, private=private is not False, exist_ok=True).repo_id
    if private and not api.model_info(repo_id).private:
        # The Hub ignores `private` for a repository that exists.
        raise HubError(
            f"Nothing was pushed: {repo_id} exists and is public. Make it private in its settings, "
            "or choose another name."
        )
    return repo_id


def _visible_files(folder: Path) -> dict[str, Path]:
    names = (path.relative_to(folder) for path in sorted(folder.rglob("*")) if path.is_file())
    files = {name.as_posix(): folder / name for name in names if not any(p[0] == "." for p in name.parts)}
    if not files:
        raise ConfigError(f"Nothing to push: {folder} is not a folder with files in it.")
    return files


def _remote_file(api: HfApi, repo_id: str, name: str, revision: str | None) -> bytes:
    # An empty cache: when a request fails, the client would answer with an older copy from the usual one.
    with tempfile.TemporaryDirectory() as cache:
        return Path(api.hf_hub_download(repo_id, name, revision=revision, cache_dir=cache)).read_bytes()

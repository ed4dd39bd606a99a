"""Calling `huggingface_hub` so that every failure is one clear error."""

import glob
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from hf_sabpe._errors import HubError, SabpeError
from hf_sabpe._text import visible

_LOG_IN = "Log in with `hf auth login`, set HF_TOKEN, or pass a token."
_GATED = f"the repository is gated. Ask for access on its page. {_LOG_IN}"
_BY_STATUS = {
    401: f"the token is missing or invalid, or the repository does not exist. {_LOG_IN}",
    403: "the token lacks permission. Check the namespace and the token's scope.",
    404: "there is no such repository or revision, or the token may not see it. Check the spelling.",
    429: "too many requests. Wait, then try again.",
}


def is_repo_id(text: object) -> bool:
    from huggingface_hub.errors import HFValidationError
    from huggingface_hub.utils import validate_repo_id

    if not isinstance(text, str):
        return False
    try:
        validate_repo_id(text)
    except HFValidationError:
        return False
    return True


def fetch_files(
    repo_id: str, commit: str, choose: Callable[[list[str]], list[str]]
) -> tuple[Path, list[str]]:
    """Return a folder with the chosen files of a model's repository, and the names of all that can be had."""
    from huggingface_hub import HfApi, constants, snapshot_download

    with hub_errors(f"Cannot fetch the files of {repo_id}"):
        if constants.HF_HUB_OFFLINE:
            folder = Path(snapshot_download(repo_id, revision=commit, allow_patterns=["config.json"]))
            return folder, file_names(folder)
        names = HfApi().list_repo_files(repo_id, revision=commit)
        wanted = list(map(glob.escape, choose(names)))
        return Path(snapshot_download(repo_id, revision=commit, allow_patterns=wanted)), names


def cached_commit(repo_id: str, *, of_main: bool) -> str | None:
    """Return where a loaded model came from: the main branch, or else the only commit whose weights are
    cached.
    """
    from huggingface_hub import constants

    if not is_repo_id(repo_id):
        return None
    cache = Path(constants.HF_HUB_CACHE, f"models--{repo_id.replace('/', '--')}")
    if of_main and (cache / "refs/main").is_file():
        return (cache / "refs/main").read_text().strip()
    commits = {
        file.parent.name for kind in ("safetensors", "bin") for file in cache.glob(f"snapshots/*/*.{kind}")
    }
    return commits.pop() if len(commits) == 1 else None


def file_names(folder: Path) -> list[str]:
    """List the files as a repository does. Hidden folders, such as .git, are left out."""
    names = []
    for entry in sorted(folder.iterdir()):
        if entry.is_file():
            names.append(entry.name)
        elif (
            entry.is_dir()
            and not entry.name.startswith(".")
            and not folder.resolve().is_relative_to(entry.resolve())
        ):
            names += (f"{entry.name}/{name}" for name in file_names(entry))
    return names


@contextmanager
def hub_errors(failure: str) -> Iterator[None]:
    """Turn what the client raises into a `HubError` whose message opens with `failure`."""
    try:
        yield
    except SabpeError:
        raise
    except Exception as error:  # The classes differ with the client's version and its HTTP library.
        raise HubError(f"{failure}: {_explain(error)}") from error


def _explain(error: BaseException) -> str:
    from huggingface_hub import constants
    from huggingface_hub.errors import OfflineModeIsEnabled

    if constants.HF_HUB_OFFLINE or isinstance(error, OfflineModeIsEnabled):
        return "offline mode is on. Unset HF_HUB_OFFLINE to reach the Hub."
    cause: BaseException | None = error
    unreachable = None
    while cause is not None:
        response = getattr(cause, "response", None)
        if response is not None:
            status = response.status_code
            if status >= 500:
                return f"the Hub failed with HTTP {status}. Try again later."
            words = response.headers.get("X-Error-Message")
            quoted = f" The Hub says: {visible(words)}" if words else ""
            if response.headers.get("X-Error-Code") == "GatedRepo":
                return f"HTTP {status}: {_GATED}{quoted}"
            return f"HTTP {status}: {_BY_STATUS[status] + quoted if status in _BY_STATUS else cause}"
        # httpx has `request` as a property that may raise, and requests as an attribute.
        if "request" in dir(cause) or isinstance(cause, ConnectionError | TimeoutError):
            unreachable = cause  # Unless a deeper cause holds an answer.
        cause = cause.__cause__
    if unreachable is not None:
        return f"{constants.ENDPOINT} cannot be reached ({unreachable}). Check the network and HF_ENDPOINT."
    return str(error)

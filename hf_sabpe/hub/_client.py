"""Calling `huggingface_hub` so that every failure is one clear error."""

from collections.abc import Iterator
from contextlib import contextmanager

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

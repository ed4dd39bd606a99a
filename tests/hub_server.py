"""A Hub on loopback, for the real `huggingface_hub` client to talk to.

Inside `with HubServer() as hub:` this process uses it, logged in and with empty caches. `hub.env()` gives a
subprocess the same. The protocol is in `hub_protocol.py`.
"""

import os
import sys
import tempfile
import threading
from contextlib import ExitStack
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import huggingface_hub
import pytest
from hub_protocol import Hub, Repo, Request, error
from huggingface_hub import constants, file_download


class HubServer:
    """`lfs_threshold` is the size from which a file must go through LFS; the Hub's is 10 MB."""

    def __init__(self, *, lfs_threshold=10_000_000):
        self.requests = []
        self.bytes_sent = 0
        self._failures = []
        self._lock = threading.Lock()
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._server.answer = self._answer
        self.url = f"http://127.0.0.1:{self._server.server_port}"
        self._hub = Hub(self.url, lfs_threshold)
        self.token = self._hub.token
        self.read_token = self._hub.read_token
        self.user = self._hub.user

    def __enter__(self):
        with ExitStack() as stack:
            self._home = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="hub-client-")))
            stack.callback(self._server.server_close)
            threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
            stack.callback(self._server.shutdown)
            stack.callback(_forget_connections)
            self._point_this_process_here(stack.enter_context(pytest.MonkeyPatch.context()))
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_):
        self._stack.close()

    def env(self):
        """The whole environment for a subprocess that is logged in to this Hub."""
        return {**os.environ, **self._variables()}

    def add_repo(self, repo_id, files, repo_type="model", *, private=False, revision="main"):
        """Commit `files` (path to bytes) to a branch, creating it and the repository as needed."""
        repo = self._hub.repos.setdefault((repo_type, repo_id), Repo(private))
        repo.branches.setdefault(revision, repo.branches["main"])
        return repo.commit(revision, "Add files", {**repo.at(revision).files, **files}).sha

    def repo(self, repo_id, repo_type="model"):
        """The `Repo`, with `private`, `branches` and `log(revision)`; `None` if there is none."""
        return self._hub.repos.get((repo_type, repo_id))

    def files(self, repo_id, repo_type="model", *, revision="main"):
        return dict(self.repo(repo_id, repo_type).at(revision).files)

    def fail_next(self, status, *, times=1, path="", headers=()):
        """Answer `status` to the next `times` requests whose path contains `path`."""
        self._failures += [(status, path, dict(headers))] * times

    def _answer(self, request):
        with self._lock:
            self.requests.append(request)
            for failure in self._failures:
                if failure[1] in request.path:
                    self._failures.remove(failure)
                    status, headers, body = error(failure[0], "The test asked for this failure.")
                    return status, headers | failure[2], body
            status, headers, body = self._hub.answer(request)
            self.bytes_sent += len(body) * (request.method != "HEAD")
            return status, headers, body

    def _variables(self):
        # `datasets` also asks datasets-server.<endpoint>. As the proxy for every other host, this server
        # gets that request and refuses it, so no name is looked up and nothing leaves loopback.
        # Without the /32, `requests` would exempt every name that ends in the address.
        proxies = {"http_proxy": self.url, "https_proxy": self.url, "no_proxy": "127.0.0.1/32"}
        return {
            **proxies,
            **{name.upper(): value for name, value in proxies.items()},
            "HF_ENDPOINT": self.url,
            "HF_TOKEN": self.token,
            "HF_HOME": str(self._home),
            "HF_HUB_OFFLINE": "0",
            "HF_HUB_DISABLE_XET": "1",
            "HF_HUB_DISABLE_TELEMETRY": "1",
            "HF_UPDATE_DOWNLOAD_COUNTS": "0",
        }

    def _point_this_process_here(self, patch):
        # The libraries read the environment once, on import. They are imported first so that what they read
        # does not outlive this server.
        import datasets.config

        for name, value in self._variables().items():
            patch.setenv(name, value)
        patch.setattr(huggingface_hub.hf_api.api, "endpoint", self.url)
        for name, value in {
            "ENDPOINT": self.url,
            "HUGGINGFACE_CO_URL_TEMPLATE": self.url + "/{repo_id}/resolve/{revision}/{filename}",
            "HF_HUB_CACHE": str(self._home / "hub"),
            "HF_HUB_OFFLINE": False,
        }.items():
            patch.setattr(constants, name, value)
            # Older clients copy some of them on import.
            patch.setattr(file_download, name, value, raising=False)
        for name, value in {
            "HF_ENDPOINT": self.url,
            "HUB_DATASETS_URL": self.url + "/datasets/{repo_id}/resolve/{revision}/{path}",
            "HF_DATASETS_CACHE": self._home / "datasets",
            "HF_HUB_OFFLINE": False,
            "HF_DATASETS_OFFLINE": False,
        }.items():
            patch.setattr(datasets.config, name, value)
        if module := sys.modules.get("transformers.utils.hub"):
            patch.setattr(module, "_is_offline_mode", False, raising=False)  # Version 4 keeps a copy.
        _forget_connections()


def _forget_connections():
    """Drop the objects in which the libraries keep an endpoint, a proxy or a listing."""
    # Before version 1 the client used `requests`, with a session for each thread.
    (getattr(huggingface_hub, "close_session", None) or huggingface_hub.utils.reset_sessions)()
    huggingface_hub.HfFileSystem.clear_instance_cache()
    if module := sys.modules.get("transformers.utils.hub"):
        module._hf_api = None


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def _serve(self):
        request = Request(self.command, self.path, self.headers, self._body())
        status, headers, body = self.server.answer(request)
        self.send_response(status)
        for name, value in {**headers, "Content-Length": len(body)}.items():
            self.send_header(name, value)
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(body)

    do_GET = do_HEAD = do_POST = do_PUT = do_CONNECT = _serve

    def _body(self):
        if self.headers.get("Transfer-Encoding") != "chunked":
            return self.rfile.read(int(self.headers.get("Content-Length", 0)))
        chunks = []
        while size := int(self.rfile.readline(), 16):
            chunks.append(self.rfile.read(size + 2)[:-2])
        self.rfile.readline()
        return b"".join(chunks)

    def handle(self):
        try:
            super().handle()
        except ConnectionError:  # A streaming client hangs up when it has read enough.
            self.close_connection = True

    def log_message(self, *_):
        pass

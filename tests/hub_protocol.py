"""The Hub's HTTP protocol, as far as pushing, loading and streaming need it.

Written from what `huggingface_hub` sends and reads in `hf_api.py`, `_commit_api.py`, `lfs.py`,
`file_download.py` and `utils/_http.py`. Large files go through LFS: there is no Xet storage.
"""

import base64
import hashlib
import json
import re
from email.message import Message
from typing import NamedTuple
from urllib.parse import parse_qs, unquote, urlsplit

import yaml

_LFS_SUFFIXES = (".safetensors", ".bin", ".parquet", ".pt", ".gz", ".zst")
_ID = r"(?P<repo_id>[^/]+/[^/]+)"
_API = rf"/api/(?P<kind>model|dataset)s/{_ID}"
_WEB = rf"/(?:(?P<kind>dataset)s/)?{_ID}"
_AT = r"(?P<revision>[^/]+)"


class Request(NamedTuple):
    method: str
    target: str
    headers: Message
    body: bytes

    @property
    def path(self):
        return self.target.partition("?")[0]


class Commit(NamedTuple):
    sha: str
    message: str
    files: dict[str, bytes]
    parent: "Commit | None"


class Repo:
    def __init__(self, private):
        self.private = private
        self.commits = {}
        self.branches = {"main": None}
        self.commit("main", "initial commit", {})

    def commit(self, branch, message, files):
        content = (len(self.commits), sorted((path, _sha256(data)) for path, data in files.items()))
        commit = Commit(_sha256(repr(content).encode())[:40], message, files, self.branches[branch])
        self.commits[commit.sha] = self.branches[branch] = commit
        return commit

    def at(self, revision):
        return self.branches.get(revision) or self.commits.get(revision)

    def log(self, revision="main"):
        """Commit messages, oldest first, without the one that made the repository."""
        commit = self.at(revision)
        return [*self.log(commit.parent.sha), commit.message] if commit.parent else []


class _Call(NamedTuple):
    """A request, with what its path names."""

    request: Request
    repo_id: str
    kind: str
    repo: Repo | None
    revision: str
    commit: Commit | None
    path: str

    def json(self):
        return json.loads(self.request.body)


def reply(content, status=200, headers=()):
    return status, {"Content-Type": "application/json", **dict(headers)}, json.dumps(content).encode()


def error(status, message, code=None, headers=()):
    marks = {"X-Error-Message": message, **({"X-Error-Code": code} if code else {}), **dict(headers)}
    return reply({"error": message}, status, marks)


class Hub:
    user = "tester"
    token = "hf_loopback_test_token"
    read_token = "hf_loopback_read_only_token"
    forbidden_namespace = "someone-else"

    def __init__(self, url, lfs_threshold):
        self.url = url
        self.lfs_threshold = lfs_threshold
        self.repos = {}
        self.lfs_objects = {}
        # Method, path, whether it needs the token, handler.
        self._routes = [
            ("GET", "/api/whoami-v2", True, lambda _: reply({"type": "user", "name": self.user})),
            ("POST", "/api/repos/create", True, self._create_repo),
            ("POST", "/api/validate-yaml", False, self._validate_yaml),
            ("GET", rf"{_API}(?:/revision/{_AT})?", False, self._info),
            ("GET", rf"{_API}/tree/{_AT}(?:/(?P<path>.*))?", False, self._tree),
            ("POST", rf"{_API}/paths-info/{_AT}", False, self._paths_info),
            ("POST", rf"{_API}/branch/(?P<path>[^/]+)", True, self._create_branch),
            ("POST", rf"{_API}/preupload/{_AT}", True, self._preupload),
            ("POST", rf"{_API}/commit/{_AT}", True, self._commit),
            ("POST", rf"{_WEB}\.git/info/lfs/objects/batch", True, self._lfs_batch),
            ("PUT", r"/lfs/(?P<path>[0-9a-f]{64})", False, self._lfs_store),
            ("POST", "/lfs/verify", True, self._lfs_verify),
            ("GET", rf"{_WEB}/resolve/{_AT}/(?P<path>.+)", False, self._resolve),
        ]

    def answer(self, request):
        """Return the status, headers and body."""
        credentials = request.headers.get("Authorization")
        logged_in = credentials in (f"Bearer {self.token}", f"Bearer {self.read_token}")
        for method, pattern, needs_token, handler in self._routes:
            match = re.fullmatch(pattern, request.path)
            if not match or method != request.method.replace("HEAD", "GET"):
                continue
            if not logged_in and (needs_token or credentials):
                return error(401, "Invalid credentials in Authorization header")
            if needs_token and method == "POST" and credentials != f"Bearer {self.token}":
                return error(403, "Forbidden: you must use a write token to upload to a repository.")
            named = {name: unquote(value) for name, value in match.groupdict().items() if value}
            repo_id, kind = named.get("repo_id"), named.get("kind", "model")
            repo, revision = self.repos.get((kind, repo_id)), named.get("revision", "main")
            if repo_id and (repo is None or (repo.private and not logged_in)):
                # Without a token, a private repository and a missing one look the same.
                return error(404 if logged_in else 401, "Repository not found", "RepoNotFound")
            if repo and repo.at(revision) is None:
                return error(404, "Invalid rev id", "RevisionNotFound")
            commit = repo and repo.at(revision)
            return handler(_Call(request, repo_id, kind, repo, revision, commit, named.get("path", "")))
        return error(404, "No such route")

    def _create_repo(self, call):
        asked = call.json()
        namespace, kind = asked.get("organization") or self.user, asked.get("type", "model")
        if namespace == self.forbidden_namespace:
            return error(403, "You don't have the rights to create a repository under this namespace")
        repo_id = f"{namespace}/{asked['name']}"
        url = self._repo_url(kind, repo_id)
        if (kind, repo_id) in self.repos:
            return reply({"error": "You already created this repo", "url": url}, 409)
        self.repos[kind, repo_id] = Repo(asked.get("visibility") == "private" or bool(asked.get("private")))
        return reply({"url": url})

    def _validate_yaml(self, call):
        header = re.match(r"---\n(.*?)\n---\n", call.json()["content"], re.DOTALL)
        try:
            yaml.safe_load(header[1] if header else "")
        except yaml.YAMLError as problem:
            return reply({"errors": [{"message": str(problem)}]}, 400)
        return reply({"errors": [], "warnings": []})

    def _info(self, call):
        siblings = [{"rfilename": path} for path in sorted(call.commit.files)]
        info = {"id": call.repo_id, "sha": call.commit.sha, "private": call.repo.private, "tags": []}
        return reply(info | {"siblings": siblings})

    def _tree(self, call):
        query = parse_qs(urlsplit(call.request.target).query)
        recursive = query.get("recursive", [""])[0].lower() == "true"
        prefix = f"{call.path.rstrip('/')}/" if call.path else ""
        entries = [
            entry
            for path, entry in self._entries(call.commit).items()
            if path.startswith(prefix) and (recursive or "/" not in path[len(prefix) :])
        ]
        return reply(entries) if entries or not prefix else error(404, "No such folder", "EntryNotFound")

    def _paths_info(self, call):
        entries = self._entries(call.commit)
        return reply([entries[p] for p in parse_qs(call.request.body.decode())["paths"] if p in entries])

    def _resolve(self, call):
        headers = {"X-Repo-Commit": call.commit.sha}
        data = call.commit.files.get(call.path)
        if data is None:
            return error(404, "Entry not found", "EntryNotFound", headers)
        headers |= {"ETag": f'"{self._oid(call.path, data)}"', "Accept-Ranges": "bytes"}
        wanted = re.fullmatch(r"bytes=(\d+)-(\d*)", call.request.headers.get("Range", ""))
        if not wanted:
            return 200, headers, data
        start = int(wanted[1])
        part = data[start : int(wanted[2]) + 1 if wanted[2] else None]
        if not part:
            return 416, headers | {"Content-Range": f"bytes */{len(data)}"}, b""
        return 206, headers | {"Content-Range": f"bytes {start}-{start + len(part) - 1}/{len(data)}"}, part

    def _create_branch(self, call):
        if call.path in call.repo.branches:
            return error(409, "Reference already exists")
        call.repo.branches[call.path] = call.repo.at(call.json().get("startingPoint", "main"))
        return reply({})

    def _preupload(self, call):
        def advice(path, size):
            known = call.commit.files.get(path)
            mode = "lfs" if self._is_lfs(path, size) else "regular"
            oid = None if known is None else self._oid(path, known)
            return {"path": path, "uploadMode": mode, "shouldIgnore": False, "oid": oid}

        return reply({"files": [advice(file["path"], file["size"]) for file in call.json()["files"]]})

    def _lfs_batch(self, call):
        objects = call.json()["objects"]
        for wanted in objects:
            if wanted["oid"] not in self.lfs_objects:
                wanted["actions"] = {
                    "upload": {"href": f"{self.url}/lfs/{wanted['oid']}"},
                    "verify": {"href": f"{self.url}/lfs/verify"},
                }
        return reply({"transfer": "basic", "objects": objects})

    def _lfs_store(self, call):
        if _sha256(call.request.body) != call.path:
            return error(400, "The content does not match its oid")
        self.lfs_objects[call.path] = call.request.body
        return reply({})

    def _lfs_verify(self, call):
        return reply({}) if call.json()["oid"] in self.lfs_objects else error(404, "No such object")

    def _commit(self, call):
        if call.revision not in call.repo.branches:
            return error(404, "Not a branch", "RevisionNotFound")
        header, *changes = map(json.loads, call.request.body.splitlines())
        files = dict(call.commit.files)
        for change in changes:
            action, file = change["key"], change["value"]
            if action == "file":
                files[file["path"]] = base64.b64decode(file["content"])
                if self._is_lfs(file["path"], len(files[file["path"]])):
                    return error(400, "This file must go through LFS")
            elif action == "lfsFile" and file["oid"] in self.lfs_objects:
                files[file["path"]] = self.lfs_objects[file["oid"]]
            elif action == "deletedFile" and file["path"] in files:
                del files[file["path"]]
            else:
                return error(400, f"Cannot apply {action}")
        sha = call.repo.commit(call.revision, header["value"]["summary"], files).sha
        url = f"{self._repo_url(call.kind, call.repo_id)}/commit/{sha}"
        return reply({"success": True, "commitOid": sha, "commitUrl": url})

    def _entries(self, commit):
        entries = {}
        for path, data in sorted(commit.files.items()):
            for slash in re.finditer("/", path):
                folder = path[: slash.start()]
                entries[folder] = {"type": "directory", "path": folder, "oid": commit.sha, "size": 0}
            entries[path] = {"type": "file", "path": path, "oid": _blob_id(data), "size": len(data)}
            if self._is_lfs(path, len(data)):
                entries[path]["lfs"] = {"oid": _sha256(data), "size": len(data), "pointerSize": 130}
        return entries

    def _is_lfs(self, path, size):
        return size > 0 and (size >= self.lfs_threshold or path.endswith(_LFS_SUFFIXES))

    def _oid(self, path, data):
        return _sha256(data) if self._is_lfs(path, len(data)) else _blob_id(data)

    def _repo_url(self, kind, repo_id):
        return f"{self.url}/{'datasets/' * (kind == 'dataset')}{repo_id}"


def _sha256(data):
    return hashlib.sha256(data).hexdigest()


def _blob_id(data):
    return hashlib.sha1(b"blob %d\0" % len(data) + data).hexdigest()

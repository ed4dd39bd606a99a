"""Telling files that a repository's authors did not write: vendored, generated and minified ones."""

import re

from hf_sabpe.corpus.selection._patterns import Attributes

VENDORED, GENERATED, MINIFIED = "vendored", "generated", "minified"

_VENDORED_FOLDERS = re.compile(
    r"/(_?vendor(s|ed)?|(third|3rd)[-_]?party|extern(als?)?|node_modules|bower_components|jspm_packages"
    r"|(site|dist)-packages|\.venv|\.tox|\.yarn|godeps|(?-i:Pods|Carthage))/"
    # Projects give these names to packages of their own too.
    r"|^/(deps|venv)/|/(venv|virtualenv)/(bin|scripts|lib|lib64|include)/",
    re.IGNORECASE,
)
_GENERATED_FOLDERS = re.compile(r"dist|_*generated_*|\.ipynb_checkpoints|\.next|htmlcov", re.IGNORECASE)
# Names are told by their ends, since a pattern for each file would slow the reader down.
_MINIFIED_ENDS = (".min.js", "-min.js", ".min.mjs", ".min.css", "-min.css")
_GENERATED_ENDS: tuple[str, ...] = (
    "_pb2.py",
    "_pb2.pyi",
    "_pb2_grpc.py",
    ".pb.go",
    ".pb.gw.go",
    ".pb.cc",
    ".pb.h",
    ".pb.swift",
)
_GENERATED_ENDS += (".pb.dart", "_pb.js", "_pb.rb", ".g.dart", ".freezed.dart", ".g.cs", ".designer.cs")
_GENERATED_ENDS += (".designer.vb", ".lock", "-lock.json", "-lock.yaml")
_LIBRARY = re.compile(r"(gradlew|mvnw)(\.bat|\.cmd)?|jquery(-ui)?([.-][\d.]+)?\.js|bootstrap\.bundle\.js")
# A comment that says so of its own file. "Generated" alone is in many a comment on other things.
_NOTICE = re.compile(
    rb"""^[ \t]*(?://|/\*|\*|\#|--|;|%|<!--|\(\*|\{-|\"\"\")[^\w\n]{0,80}(?:
        (?<=@)generated | (?<=<)auto-?generated | (?-i:Generated)\ (?:automatically\ )?(?:by|from|with)\b
        | auto(?:matically)?[- ]?generated\ (?:by|from|with)\b
        | (?-i:A)uto(?:matically)?[- ]?generated\ (?:file|code)\b
        | this\ (?:file|code|source)\ (?:is|was|has\ been)\ (?:auto(?:matically)?[- ]?)?generated
        | [^\n]{0,200}generated[^\n]{0,200}(?:do\ not|don't)\ (?:edit|modify)
        | (?:do\ not|don't)\ (?:edit|modify)[^\n]{0,200}generated
    )""",
    re.IGNORECASE | re.MULTILINE | re.VERBOSE,
)
_NOTICE_BYTES = 2048
# From here on, a notice is likelier to be in the text that a generator writes.
_LONG_STRING = re.compile(rb"= *[a-z]{0,2}(?:\"\"\"|'''|`)")
_MINIFIABLE = (".js", ".mjs", ".cjs", ".css")
# GitHub Linguist's limit on the mean length of a line.
_LONGEST_MEAN_LINE = 110
_SMALLEST_MINIFIED = 500
# To Linguist, a minified file is a generated one.
_OVERRULED = {VENDORED: [VENDORED], GENERATED: [GENERATED, MINIFIED]}


class Authorship:
    """Judges the files of one source. Its `.gitattributes` overrule the usual rules, both ways."""

    def __init__(self) -> None:
        self.attributes = Attributes()
        self._folders: dict[str, tuple[str, ...]] = {}

    def of(self, path: str, content: bytes | memoryview = b"") -> str | None:
        """`VENDORED`, `GENERATED`, `MINIFIED`, or `None` for the repository's own work."""
        folder, _, name = path.replace("\\", "/").rpartition("/")
        if folder not in self._folders:
            if len(self._folders) > 100_000:
                self._folders.clear()
            self._folders[folder] = _folder_kinds(folder)
        kinds = [*_name_kinds(name.lower()), *self._folders[folder]]
        if name.endswith(_MINIFIABLE) and _is_minified(bytes(content)):
            kinds.append(MINIFIED)
        head = bytes(content[:_NOTICE_BYTES])
        if (b"enerated" in head or b"ENERATED" in head) and _NOTICE.search(_LONG_STRING.split(head)[0]):
            kinds.append(GENERATED)
        for kind, covered in _OVERRULED.items() if self.attributes else ():
            stated = self.attributes.value(f"linguist-{kind}", path)
            if stated:
                return kind
            if stated is False:
                kinds = [found for found in kinds if found not in covered]
        return kinds[0] if kinds else None


def _name_kinds(name: str) -> tuple[str, ...]:
    if name.endswith(_MINIFIED_ENDS):
        return (MINIFIED,)
    if name.endswith(_GENERATED_ENDS) or ".generated." in name or "_generated." in name:
        return (GENERATED,)
    return (VENDORED,) if _LIBRARY.fullmatch(name) else ()


def _folder_kinds(folder: str) -> tuple[str, ...]:
    vendored = (VENDORED,) if _VENDORED_FOLDERS.search(f"/{folder}/") else ()
    return (*vendored, GENERATED) if any(map(_GENERATED_FOLDERS.fullmatch, folder.split("/"))) else vendored


def _is_minified(content: bytes) -> bool:
    lines = max(content.count(b"\n") or content.count(b"\r"), 1)
    return len(content) >= _SMALLEST_MINIFIED and len(content) > _LONGEST_MEAN_LINE * lines

"""Git's path patterns: those of `.gitignore`, of `.gitattributes` and of the option `exclude`.

`pathspec` lets a pattern match everything below a folder too, and so disagrees with git on allow-lists such
as `*`, `!*/`, `!*.py`. A walk that never enters an ignored folder needs only git's own simple rule.
"""

import fnmatch
import glob
import re
from collections.abc import Sequence
from typing import NamedTuple

_TRAILING_SPACES = re.compile(r"(?<!\\) +$")
_ESCAPE_OR_NEGATED_SET = re.compile(r"\\(.)|\[\^")
_ATTRIBUTE_PATTERN = re.compile(r'\s*("[^"]*"|[^\s#!]\S*)')
_ATTRIBUTE = re.compile(r"\s([-!]?)(linguist-[\w-]+)(?:=(\S*))?")
_ANY_NAME = re.compile(fnmatch.translate("*"))


class _Rule(NamedTuple):
    ignores: bool
    folders_only: bool
    # One pattern for each part of the path. `None` stands for any number of parts.
    parts: list[re.Pattern[str] | None]

    def matches(self, names: Sequence[str]) -> bool:
        reached = {0}
        for part in self.parts:
            if part is None:
                reached = set(range(min(reached), len(names) + 1))
            else:
                reached = {at + 1 for at in reached if at < len(names) and part.match(names[at])}
            if not reached:
                return False
        return len(names) in reached


class IgnoreFile:
    def __init__(self, content: bytes) -> None:
        lines = (_TRAILING_SPACES.sub("", line) for line in _lines(content))
        self._rules = [_rule(line) for line in lines if line.strip("!/") and not line.startswith("#")]
        # Most names match no rule, which one joint pattern shows quickly.
        last_parts = (rule.parts[-1] or _ANY_NAME for rule in self._rules)
        self._any_last_part = re.compile("|".join(part.pattern for part in last_parts))

    def verdict(self, path: str, is_folder: bool) -> bool | None:
        """Whether the last rule that matches ignores `path`; `None` if none matches."""
        names = path.split("/")
        if self._any_last_part.match(names[-1]):
            for rule in reversed(self._rules):
                if (is_folder or not rule.folders_only) and rule.matches(names):
                    return rule.ignores
        return None


class Exclusions:
    """The option `exclude`. A pattern may start at the repository's root, or with the repository's name."""

    def __init__(self, patterns: Sequence[str]) -> None:
        # A shell completes to `./name`, and Windows users write backslashes.
        lines = (re.sub(r"^(!?)\./", r"\1/", re.sub(r"\\(?=[\w.*]|$)", "/", line)) for line in patterns)
        self._file = IgnoreFile(
            "\n".join(re.sub("^#", r"\\#", line) for line in lines).encode(errors="replace")
        )

    def cover(self, path: str, repo: str | None) -> bool:
        names = path.replace("\\", "/").strip("/").split("/")
        for end in range(0 if repo else 1, len(names) + 1):
            start, is_folder = "/".join(names[:end]), end < len(names)
            verdict = self._file.verdict(start, is_folder) if start else None
            if verdict is None and repo:
                verdict = self._file.verdict(f"{repo}/{start}".rstrip("/"), is_folder)
            if verdict:
                return True
        return False


class Attributes:
    """The Linguist attributes in a repository's `.gitattributes` files."""

    def __init__(self) -> None:
        # By attribute: the folder of the file, a pattern and its value. The last that matches decides.
        self._rules: dict[str, list[tuple[str, _Rule, bool | None]]] = {}

    def __bool__(self) -> bool:
        return bool(self._rules)

    def add(self, folder: str, content: bytes) -> None:
        """`folder` is empty or ends in a slash. Add a file before those below it."""
        for line in _lines(content):
            pattern = _ATTRIBUTE_PATTERN.match(line)
            # To git, a pattern for a folder says nothing of the files in it.
            if not pattern or (text := pattern[1].strip('"')).endswith("/") or not text:
                continue
            for sign, name, value in _ATTRIBUTE.findall(line, pattern.end()):
                stated = None if sign == "!" else not sign and value.lower() != "false"
                self._rules.setdefault(name, []).append((folder, _rule(text), stated))

    def value(self, name: str, path: str) -> bool | None:
        for folder, rule, stated in reversed(self._rules.get(name, ())):
            if path.startswith(folder) and rule.matches(path[len(folder) :].split("/")):
                return stated
        return None


def _lines(content: bytes) -> list[str]:
    # PowerShell's `>` writes UTF-16.
    encoding = "utf-16" if content.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig"
    return content.decode(encoding, "replace").splitlines()


def _rule(line: str) -> _Rule:
    pattern = line.removeprefix("!").removesuffix("/")
    words = pattern.removeprefix("/").split("/") if "/" in pattern else ["**", pattern]
    parts = [None if len(word) > 1 and not word.strip("*") else _name_pattern(word) for word in words]
    if parts[-1] is None:  # `build/**` means what is inside the folder, not the folder.
        parts.append(_ANY_NAME)
    return _Rule(not line.startswith("!"), line.endswith("/"), parts)


def _name_pattern(word: str) -> re.Pattern[str]:
    shell_style = _ESCAPE_OR_NEGATED_SET.sub(lambda match: glob.escape(match[1]) if match[1] else "[!", word)
    return re.compile(fnmatch.translate(shell_style))

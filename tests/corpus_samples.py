"""One small corpus, and the means to write it in the shapes that users bring."""

import csv
import io
import json
import os
import subprocess
from functools import cache

from hf_sabpe.corpus import Corpus, Document

_TEMPLATES = {
    ("Python", "py"): 'def {word}_{n}(café):\n\treturn "{word}, {n}; €" * {n}\n',
    ("C++", "cpp"): '  int {word}{n}() {{ return sizeof("é|{word}") + {n}; }}\r\n',
    ("JavaScript", "js"): "const {word} = (x) => x\\{n} ?? '{word}';\n\n",
}
_REPOS = {"ann/alpha": "parse", "ann/beta": "render", "bob/gamma": "fetch", "cy/delta": "merge"}

# Text, repository, language and path.
FILES = [
    (template.format(word=word, n=n) * (n + 1), repo, language, f"src/{word}{n}.{extension}")
    for repo, word in _REPOS.items()
    for (language, extension), template in _TEMPLATES.items()
    for n in range(2)
]
TRIPLES = [file[:3] for file in FILES]
DOCUMENTS = [Document(*triple) for triple in TRIPLES]
ROWS = [{"text": text, "repo": repo, "lang": language} for text, repo, language in TRIPLES]
COLUMNS = {name: [row[name] for row in ROWS] for name in ROWS[0]}


def trained(data):
    """The tokenizer's model, and each merge with its F, R and L."""
    from hf_sabpe import SourceAttributedBpeTrainer, new_tokenizer

    tokenizer, trainer = new_tokenizer(), SourceAttributedBpeTrainer(vocab_size=280, show_progress=False)
    tokenizer.train_from_iterator(data, trainer=trainer)
    return json.loads(tokenizer.to_str())["model"], list(trainer.history)


@cache
def _expected():
    return trained(TRIPLES)


def assert_is_the_sample(make_data):
    """`make_data()` gives the sample's documents, and trains to the same tokenizer as its triples."""
    data = make_data()
    assert sorted(data if isinstance(data, Corpus) else Corpus(data)) == sorted(DOCUMENTS)
    assert trained(make_data()) == _expected()


def as_jsonl(rows=ROWS, **options):
    return "".join(json.dumps(row, **options) + "\n" for row in rows)


def as_csv(rows=TRIPLES, header=("text", "repo", "lang"), **dialect):
    buffer = io.StringIO(newline="")
    csv.writer(buffer, **dialect).writerows([header, *rows])
    return buffer.getvalue()


def write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def write_tree(root, files):
    for name, content in files.items():
        write(root / name, content)
    return root


def git(folder, *arguments):
    environment = {name: value for name, value in os.environ.items() if not name.startswith("GIT_")}
    environment.update(GIT_CONFIG_GLOBAL=os.devnull, GIT_CONFIG_NOSYSTEM="1")
    command = ["git", "-C", folder, "-c", "user.name=test", "-c", "user.email=test@example.com", *arguments]
    return subprocess.run(command, env=environment, check=True, capture_output=True, text=True).stdout.strip()


def commit(folder, files, *init_options):
    """Write and commit files, in a new repository if need be. Returns the commit."""
    write_tree(folder, files)
    git(folder, "init", "-q", *init_options)
    git(folder, "add", "-f", ".")
    git(folder, "commit", "-qm", "Add files")
    return git(folder, "rev-parse", "HEAD")


def sample_trees():
    """The sample as {repository: {path: text}}."""
    return {repo: {path: text for text, name, _, path in FILES if name == repo} for repo in _REPOS}

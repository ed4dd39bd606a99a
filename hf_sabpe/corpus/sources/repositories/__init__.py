"""Source files: checkouts, git commits, lists of repositories and loose files."""

from hf_sabpe.corpus.sources.repositories._file_trees import FileTreeSource
from hf_sabpe.corpus.sources.repositories._git import GitSource
from hf_sabpe.corpus.sources.repositories._repo_lists import read_repo_list
from hf_sabpe.corpus.sources.repositories._worktrees import (
    LooseFilesSource,
    WorktreeSource,
    is_bare,
    is_checkout,
)

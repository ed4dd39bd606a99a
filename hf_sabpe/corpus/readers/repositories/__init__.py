"""Source files: checkouts, git commits, lists of repositories and loose files."""

from hf_sabpe.corpus.readers.repositories._file_trees import FileTreeSource
from hf_sabpe.corpus.readers.repositories._git import GitSource, is_bare, is_checkout
from hf_sabpe.corpus.readers.repositories._repo_lists import read_repo_list
from hf_sabpe.corpus.readers.repositories._worktrees import LooseFilesSource, WorktreeSource, sorted_entries

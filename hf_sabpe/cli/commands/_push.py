"""`hf-sabpe push`."""

import argparse

from hf_sabpe.cli._hub_options import add_privacy_arguments
from hf_sabpe.hub import push_to_hub

HELP = """\
usage: hf-sabpe push TOKENIZER REPO_ID [options]

Publish a tokenizer on the Hugging Face Hub, in one commit. Log in first with
`hf auth login`, or set HF_TOKEN.

  --public           create the repository public; by default it is private
  --revision BRANCH  the branch to commit to
  --overwrite        push even over another tokenizer, or beside its model

example:
  hf-sabpe push tokenizer me/code-tokenizer"""
_ROLES = ("bos_token", "eos_token", "pad_token", "unk_token")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("tokenizer", metavar="TOKENIZER", help="a folder, a tokenizer.json or a Hub id")
    parser.add_argument("repo_id", metavar="REPO_ID", help="namespace/name; created if missing")
    add_privacy_arguments(parser)
    parser.add_argument("--token", help="default: HF_TOKEN, or the token of `hf auth login`")
    parser.add_argument("--revision", metavar="BRANCH", help="the branch to commit to; created if missing")
    parser.add_argument("--commit-message", metavar="TEXT", help="default: Upload tokenizer")
    parser.add_argument(
        "--overwrite",
        action="store_true",
        help="push even beside weights that the tokenizer does not fit, or over another's tokenizer",
    )
    for role in _ROLES:
        about = f"the special token to use as {role[:3].upper()}; an empty string clears the role"
        parser.add_argument(f"--{role.replace('_', '-')}", metavar="TOKEN", help=about)


def run(args: argparse.Namespace) -> None:
    roles = {role: getattr(args, role) or None for role in _ROLES if getattr(args, role) is not None}
    options = {name: getattr(args, name) for name in ("private", "token", "revision", "commit_message")}
    print(push_to_hub(args.tokenizer, args.repo_id, overwrite=args.overwrite, **options, **roles))

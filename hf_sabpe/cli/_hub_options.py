"""The flags that say who may see what a command pushes."""

import argparse


def add_privacy_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_mutually_exclusive_group().add_argument
    add("--public", dest="private", action="store_false", default=None, help="create the repository public")
    add("--private", action="store_true", default=None, help="refuse a repository that is public already")

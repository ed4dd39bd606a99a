"""A made-up environment, whose installed distributions are parts of the standard library."""

import shutil
import sysconfig
from pathlib import Path

_PARTS = """argparse.py ast.py asyncio collections concurrent configparser.py dataclasses.py dbm difflib.py
doctest.py email enum.py html http imaplib.py importlib inspect.py ipaddress.py json logging mailbox.py
multiprocessing optparse.py pdb.py pickle.py pydoc.py smtplib.py statistics.py subprocess.py tarfile.py
threading.py typing.py unittest urllib wsgiref xml xmlrpc zoneinfo"""


def make_site(site):
    root = Path(sysconfig.get_path("stdlib"))
    for part in _PARTS.split():
        found = [root / part] if part.endswith(".py") else sorted((root / part).rglob("*.py"))
        files = [path.relative_to(root) for path in found if "test" not in path.relative_to(root).parts]
        for file in files:
            (site / file).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(root / file, site / file)
        name = part.removesuffix(".py")
        info = site / f"{name}-1.dist-info"
        info.mkdir()
        (info / "METADATA").write_text(f"Name: {name}\nVersion: 1\n")
        (info / "RECORD").write_text("".join(f"{file.as_posix()},,\n" for file in files))
    return site

"""Run the commands that a page of the manual tells its reader to type."""

import contextlib
import io
import os
import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

from bidsapp.cli.app import main
from tests.datasets import ROOT

# A call of the app, with the lines that continue it.
_APP = re.compile(r"^(storybold (?:.*\\\n)*.*)\n", re.MULTILINE)


def blocks(page, language="sh"):
    """Return the page's blocks of code in a language."""
    text = (ROOT / page).read_text("utf-8")
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def unlisted_files(output):
    """Return the kinds of file in an output folder that the manual's list of them lacks."""
    return runpy.run_path(str(ROOT / "scripts/list_outputs.py"))["unlisted"](output)


def shell(script, folder):
    """Run a script with this environment's commands on the path, and return what it prints."""
    path = {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    command = ["bash", "-euc", script]
    return subprocess.check_output(command, cwd=folder, env=os.environ | path, text=True)


def run_block(block, folder):
    """Run a block of commands in a folder, and return what it prints.

    ``storybold`` itself is called in this process, whose workers have their imports done. A new
    process would spend most of its time on those. All else goes to bash.
    """
    printed = io.StringIO()
    for part in filter(None, _APP.split(block)):
        if not part.startswith("storybold "):
            printed.write(shell(part, folder))
            continue
        _, *arguments = shlex.split(part.replace("\\\n", " "), comments=True)
        with contextlib.chdir(folder), contextlib.redirect_stdout(printed):
            assert main(arguments) == 0, part
    return printed.getvalue()

"""A peer in a process of its own, which holds the rows so that only its work is timed."""

import subprocess
import tempfile
import weakref
from pathlib import Path


class Process:
    """`command` must run each line that it reads, and then print "done". Arrays pass through files
    in `folder`, which is its working directory."""

    def __init__(self, *command):
        self._scratch = tempfile.TemporaryDirectory()
        self.folder = Path(self._scratch.name)
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        self._process = subprocess.Popen(command, cwd=self.folder, **pipes)
        weakref.finalize(self, self._process.communicate)  # ends it before its folder goes

    def run(self, code):
        print(code, file=self._process.stdin, flush=True)
        if self._process.stdout.readline() != "done\n":
            raise RuntimeError(f"{self._process.args[0]} stopped at: {code}")

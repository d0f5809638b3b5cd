"""Runs the tiercache command with nothing added to its arguments."""
import contextlib
import json
import os
import signal
import subprocess
import sys

from .processes import BIN, eventually


def line(*arguments):
    return [str(word) for word in (BIN / "tiercache", *arguments)]


def run(*arguments, code=0, env=None, **options):
    """Asserts the exit code. `env` adds to the environment."""
    options.setdefault("stdout", subprocess.PIPE)
    result = subprocess.run(line(*arguments), stderr=subprocess.PIPE, timeout=120,
                            env={**os.environ, **(env or {})}, **options)
    assert result.returncode == code, result.stderr.decode(errors="replace")
    return result


@contextlib.contextmanager
def start(*arguments, env=None, **options):
    environment = {**os.environ, **(env or {})}
    with subprocess.Popen(line(*arguments), env=environment, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def leftovers(path):
    return sorted(path.parent.glob("*.tiercache-*"))


def wait_for_part(path, size):
    """Until a download to `path` has recorded that it holds `size` bytes."""
    note = path.with_name(path.name + ".tiercache-resume")
    eventually(lambda: note.exists()
               and int.from_bytes(note.read_bytes()[:8], sys.byteorder) >= size)


def kill_midway(path, size, *arguments, how=signal.SIGKILL, **options):
    """Starts a download to `path`, and ends it once `size` bytes have arrived."""
    with start("get", "-o", path, *arguments, **options) as client:
        wait_for_part(path, size)
        client.send_signal(how)
        assert client.wait(30) == -how
    assert not path.exists()


def report(*arguments, **options):
    return json.loads(run(*arguments, "--json", **options).stdout)

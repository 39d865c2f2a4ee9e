"""Runs the real `tailgate serve` for tests and scripts."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import httpx

from tests.support.redis import free_port, wait_for


def environment(**variables):
    inherited = {k: v for k, v in os.environ.items() if not k.startswith("TAILGATE_")}
    return inherited | {"OPENBLAS_NUM_THREADS": "1"} | variables


def tailgate(*words, env=None, **options):
    """Runs a command to its end."""
    command = [sys.executable, "-m", "app", *map(str, words)]
    return subprocess.run(
        command,
        env=environment(**env or {}),
        capture_output=True,
        text=True,
        timeout=120,
        **options,
    )


class Server:
    """The deadline is long unless a flag says otherwise, so that a busy machine fails nothing."""

    def __init__(self, directory, *flags, env=None, command="serve"):
        self.directory = Path(directory)
        self.directory.mkdir(parents=True, exist_ok=True)
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self._words = [command, "--port", str(self.port), *map(str, flags)]
        self._env = {"TAILGATE_DEADLINE": "10", "TAILGATE_DATA_DIR": str(self.directory / "data")}
        self._env |= env or {}
        self.log_path = self.directory / "service.log"
        self.api = httpx.Client(base_url=self.url, timeout=60, trust_env=False)

    def __enter__(self):
        try:
            return self.start()
        except BaseException:
            self.__exit__()
            raise

    def __exit__(self, *_):
        self.api.close()
        self.stop()

    def start(self):
        with self.log_path.open("ab") as log:
            self.process = subprocess.Popen(
                [sys.executable, "-m", "app", *self._words],
                env=environment(**self._env),
                stdout=log,
                stderr=log,
            )
        wait_for(self._is_up, "the service to start")
        return self

    def _is_up(self):
        assert self.process.poll() is None, self.log_path.read_text()
        try:
            return self.api.get("/healthz").is_success
        except httpx.TransportError:
            return False

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        try:
            return self.process.wait(60)
        finally:
            self.process.kill()

    def kill(self):
        self.stop(signal.SIGKILL)

    def events(self):
        lines = self.log_path.read_text().splitlines()
        return [json.loads(line) for line in lines if line.startswith("{")]

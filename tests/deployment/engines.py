"""Building and running the image: with Docker where an engine answers, and else with buildah."""

import json
import os
import shlex
import subprocess
from pathlib import Path

ROOT = Path(__file__).parents[2]
NAME, USER = "bids-eegfmri", "1234:1234"
PROGRAMS = "/opt/bids-eegfmri/bin"


def call(*command, check=True, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert not (check and done.returncode), f"{command}\n{done.stdout[-3000:]}{done.stderr[-3000:]}"
    return done


def _secrets():
    """The machine's way to its packages, where it has one of its own."""
    files = {"pip": os.environ.get("PIP_CONFIG_FILE"), "certificates": os.environ.get("PIP_CERT")}
    return [f"--secret=id={name},src={path}" for name, path in files.items() if path]


def _volumes(mounts):
    return [f"--volume={source}:{target}" for source, target in mounts]


class Docker:
    def build(self):
        call("docker", "build", *_secrets(), "--tag", NAME, ROOT)

    def config(self):
        return json.loads(call("docker", "image", "inspect", NAME).stdout)[0]["Config"]

    def run(self, program, *arguments, mounts=(), limits=(), check=True):
        closed = ["--rm", "--read-only", "--network=none", f"--user={USER}", *limits]
        entry = [f"--entrypoint={program}", *_volumes(mounts), NAME]
        return call("docker", "run", *closed, *entry, *arguments, check=check)

    def save(self, path):
        call("docker", "save", "--output", path, NAME)


class Buildah:
    """Needs root. All images lie in ``folder``, and no registry is asked for the base."""

    def __init__(self, folder):
        self.folder = folder
        storage = [f"--root={folder / 'images'}", f"--runroot={folder / 'state'}"]
        self.tool = ["buildah", "--storage-driver=vfs", *storage]

    def build(self):
        base = self._own("from", "scratch")
        call("debootstrap", "--variant=minbase", "trixie", root := self._own("mount", base))
        for package in Path(root).glob("var/cache/apt/archives/*.deb"):
            package.unlink()
        self._own("commit", "--rm", base, "localhost/debian:trixie")
        options = ["--isolation=chroot", "--network=host", "--pull-never", *_secrets()]
        self._own("bud", *options, "--build-arg=BASE=localhost/debian:trixie", "-t", NAME, ROOT)
        self.root = Path(self._own("mount", self._own("from", "--pull-never", NAME)))

    def config(self):
        return json.loads(self._own("inspect", "--type=image", NAME))["OCIv1"]["config"]

    def run(self, program, *arguments, mounts=(), check=True):
        """``buildah run`` cannot make the root read-only, so this enters the image itself."""
        steps = [["mount", "--bind", "-o", "ro", self.root, self.root]]
        for source, target in (("/proc", "/proc"), ("/dev", "/dev"), *mounts):
            place, _, mode = target.partition(":")
            (inside := self.root / place[1:]).mkdir(exist_ok=True)
            steps.append(["mount", "--bind", "-o", mode or "rw", source, inside])
        steps.append(["mount", "-t", "tmpfs", "shm", self.root / "dev/shm"])
        entry = ["exec", "chroot", f"--userspec={USER}", self.root]
        steps.append([*entry, "env", "-i", *self.config()["Env"], program, *arguments])
        script = " && ".join(shlex.join(map(str, step)) for step in steps)
        return call("unshare", "--net", "--mount", "sh", "-c", script, check=check)

    def save(self, path):
        self._own("push", NAME, f"docker-archive:{path}:{NAME}:latest")

    def _own(self, *arguments):
        return call(*self.tool, *arguments).stdout.strip()

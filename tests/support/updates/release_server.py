"""A repository, real wheels to publish in it, and a static web server in front of it."""

import base64
import hashlib
import re
import threading
import zipfile
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

from gateway.updates.publishing import releases
from gateway.updates.publishing.releases import Parts
from gateway.updates.publishing.repository import Repository

_TINY_GATEWAY = Path(__file__).with_name("tiny_gateway.py").read_text()


def write_wheel(folder, project, version, files, requires=(), tag="py3-none-any"):
    info = f"{project}-{version}.dist-info"
    metadata = f"Metadata-Version: 2.1\nName: {project}\nVersion: {version}\n"
    files = files | {
        f"{info}/METADATA": metadata + "".join(f"Requires-Dist: {r}\n" for r in requires),
        f"{info}/WHEEL": f"Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: {tag}\n",
    }
    record = "".join(f"{name},{_hash(text)},{len(text)}\n" for name, text in files.items())
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / f"{project}-{version}-{tag}.whl"
    with zipfile.ZipFile(path, "w") as archive:
        for name, text in (files | {f"{info}/RECORD": f"{record}{info}/RECORD,,\n"}).items():
            archive.writestr(zipfile.ZipInfo(name), text)
    return path


def tiny_wheels(folder, version="1", fault=None, requires=("helper>=1",)):
    source = _TINY_GATEWAY.replace("FAULT = None", f"FAULT = {fault!r}")
    files = {"wavegate/__init__.py": "", "wavegate/__main__.py": source}
    write_wheel(folder, "wavegate", version, files, requires)
    write_wheel(folder, "helper", "1", {"helper.py": "# padding\n" * 2_000})
    return folder


def _hash(text):
    digest = hashlib.sha256(text.encode()).digest()
    return f"sha256={base64.urlsafe_b64encode(digest).decode().rstrip('=')}"


class ReleaseServer:
    """`requests` lists the paths asked for, each with its Range header."""

    def __init__(self, folder, now=None):
        self.folder = folder
        self.public = releases.create(folder, now).public
        self.requests = []
        self.cut_after_bytes = None  # of a release's file
        self.honours_ranges = True
        self.do(releases.set_canaries, ["north/*"], now=now)
        handler = partial(_Handler, self, directory=self.public)
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), handler)
        self.url = f"http://127.0.0.1:{self._server.server_port}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()

    def do(self, action, *arguments, now=None):
        with Repository.opened(self.folder, now) as repository:
            return action(repository, *arguments)

    def publish(self, name, **parts):
        return self.do(releases.publish, name, Parts(**parts))

    def publish_tiny(self, version, fault=None, **parts):
        wheels = tiny_wheels(self.folder.with_name(f"wheels-{version}"), version, fault)
        return self.publish(f"v{version}", wheels=wheels, **parts)

    def files_served(self):
        """Since the last call, by name."""
        served = [path.split(".", 1)[1] for path, _ in self.requests if path.startswith("/files/")]
        self.requests.clear()
        return sorted(served)


class _Handler(SimpleHTTPRequestHandler):
    def __init__(self, server, *arguments, **options):
        self._release_server = server
        super().__init__(*arguments, **options)

    def do_GET(self):
        server, wanted = self._release_server, self.headers["Range"]
        server.requests.append((self.path, wanted))
        path = Path(self.translate_path(self.path))
        if not (self.path.startswith("/files/") and path.is_file()):
            return super().do_GET()
        start = int(re.search(r"\d+", wanted)[0]) if wanted and server.honours_ranges else 0
        content = path.read_bytes()[start:]
        self.send_response(206 if start else 200)
        self.send_header("Content-Length", len(content))
        self.end_headers()
        return self.wfile.write(content[: server.cut_after_bytes])

    def log_message(self, *_):
        pass

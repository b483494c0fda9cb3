"""Serves moto's S3 on a free loopback port, which it prints, for as long as standard input is open."""

import io
import logging
import os
import sys
import threading
from typing import Any

from moto.moto_server.werkzeug_app import MotoRequestHandler, create_backend_app
from werkzeug.serving import make_server
from werkzeug.test import run_wsgi_app

# Its log would hold signed URLs.
logging.getLogger("werkzeug").setLevel(logging.ERROR)

# moto's routes do not match a line break, which a key may have. It reads the key from the raw URL in any case.
app = create_backend_app("s3")


def serve(environ: Any, start_response: Any) -> Any:
    return app({**environ, "PATH_INFO": environ["PATH_INFO"].replace("\n", "%0A")}, start_response)


class KeepAlive(MotoRequestHandler):
    """Keeps connections open, as a real store does. werkzeug closes each, which takes longer than moto's own work."""

    disable_nagle_algorithm = True

    def run_wsgi(self) -> None:
        environ = self.make_environ()
        source, length = environ["wsgi.input"], int(self.headers.get("Content-Length", 0))
        content = source.read() if environ.get("wsgi.input_terminated") else source.read(length)
        if len(content) < length:
            self.close_connection = True
            return
        chunks, status, headers = run_wsgi_app(serve, {**environ, "wsgi.input": io.BytesIO(content)}, buffered=True)
        body = b"".join(chunks)
        if self.command != "HEAD":
            headers["Content-Length"] = len(body)
        self.send_response(int(status[:3]))
        for name, value in headers:
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)


server = make_server("127.0.0.1", 0, serve, threaded=True, request_handler=KeepAlive)
threading.Thread(target=server.serve_forever, daemon=True).start()
print(server.server_port, flush=True)
# The pipe closes however the emulator ends, by SIGKILL too.
sys.stdin.read()
os._exit(0)

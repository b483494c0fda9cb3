"""Serves moto's S3 on a free loopback port, which it prints, for as long as standard input is open."""

import logging
import os
import sys
import threading

from moto.moto_server.werkzeug_app import MotoRequestHandler, create_backend_app
from werkzeug.serving import make_server

# Its log would hold signed URLs.
logging.getLogger("werkzeug").setLevel(logging.ERROR)

server = make_server("127.0.0.1", 0, create_backend_app("s3"), threaded=True, request_handler=MotoRequestHandler)
threading.Thread(target=server.serve_forever, daemon=True).start()
print(server.server_port, flush=True)
# The pipe closes however the emulator ends, by SIGKILL too.
sys.stdin.read()
os._exit(0)

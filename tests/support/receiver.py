"""A real HTTP server on loopback that keeps what it is sent."""

import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

SECRET = "s3cr3t-t0ken"


class Receiver:
    def __init__(self):
        self.posts, self.gets, self.status = [], [], 200
        self.refuses = lambda _: False
        receiver = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                self._keep(receiver.posts, json.loads(self.rfile.read(int(self.headers["Content-Length"]))))

            def do_GET(self):
                self._keep(receiver.gets, self.path)

            def _keep(self, kept, what):
                status = 400 if receiver.refuses(what) else receiver.status
                if status == 200:
                    kept.append(what)
                self.send_response(status)
                self.end_headers()

            def log_message(self, *_):
                pass

        self._server = HTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"json://127.0.0.1:{self._server.server_port}/{SECRET}"
        self.ntfy = f"ntfy://127.0.0.1:{self._server.server_port}"
        self.heartbeat = f"http://127.0.0.1:{self._server.server_port}/{SECRET}"
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()

    def close(self):
        self._server.shutdown()
        self._server.server_close()

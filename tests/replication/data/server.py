"""A server on the loopback address that misbehaves as its path says.

A path lists what to do at each request, such as `/503,cut,good`; the last entry repeats.
`/429=2` sends `Retry-After: 2`. As a proxy it does what `httpd.as_proxy` says.
"""

import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote

CONTENT = b"hello\n"
DRIP_SECONDS = 0.5


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        script = self.path[1:].partition("?")[0].split(",")
        turn = min(self.server.requested.count(self.path), len(script) - 1)
        self.server.requested.append(self.path)
        with suppress(ConnectionError):
            self.act(unquote(script[turn]))

    def do_CONNECT(self):
        self.server.requested.append(self.path)
        self.act(self.server.as_proxy)

    def act(self, action):
        action, _, retry_after = action.partition("=")
        if action == "silent":
            self.server.finished.wait(20)
        if action in ("silent", "hangup"):
            return
        body = b"<html>Sign in</html>" if action == "page" else CONTENT
        self.send_response(
            int(action) if action.isdecimal() else 404 if action == "absent" else 200
        )
        if retry_after:
            self.send_header("Retry-After", retry_after)
        if action != "unmeasured":
            self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        for byte in body[:3] if action in ("cut", "unmeasured", "stall") else body:
            self.wfile.write(bytes([byte]))
            self.server.finished.wait(DRIP_SECONDS * (action == "slow"))
        if action == "stall":
            self.server.finished.wait(20)

    def log_message(self, *arguments):
        pass


@contextmanager
def serving():
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as httpd:
        httpd.requested, httpd.finished, httpd.as_proxy = [], threading.Event(), "silent"
        threading.Thread(target=httpd.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield httpd
        finally:
            httpd.finished.set()
            httpd.shutdown()

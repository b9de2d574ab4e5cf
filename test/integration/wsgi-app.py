"""Answers every request with what a WSGI application sees of it. Prints its port when it listens."""

import json
from wsgiref.simple_server import make_server


def app(environ, start_response):
    seen = {
        "url": f"{environ['PATH_INFO']}?{environ['QUERY_STRING']}",
        "user": {name: value for name, value in environ.items() if name.startswith("HTTP_X") and "USER" in name},
        "body": environ["wsgi.input"].read(int(environ.get("CONTENT_LENGTH") or 0)).decode(),
    }
    status = "500 Broken" if environ["PATH_INFO"] == "/broken" else "200 OK"
    start_response(status, [("Content-Type", "application/json")])
    return [json.dumps(seen).encode()]


server = make_server("127.0.0.1", 0, app)
print(server.server_port, flush=True)
server.serve_forever()

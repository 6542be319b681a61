"""flask-limiter, with its headers on. Arguments: PORT LIMIT WINDOW_SECONDS."""
import sys
import time

from flask import Flask
from flask_limiter import Limiter
from flask_limiter.util import get_remote_address
from werkzeug.serving import make_server

port, limit, window_seconds = map(int, sys.argv[1:])
app = Flask(__name__)
limiter = Limiter(get_remote_address, app=app, headers_enabled=True, storage_uri="memory://")


@app.route("/<path:_item>")
@limiter.limit(f"{limit} per {window_seconds} seconds")
def item(_item):
    return "ok\n"


@app.after_request
def log(response):
    print(time.time(), response.status_code, flush=True)
    return response


make_server("127.0.0.1", port, app).serve_forever()

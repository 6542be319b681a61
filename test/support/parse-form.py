"""Prints, as JSON, the parts that werkzeug finds in the multipart body on stdin. The argument is its Content-Type."""
import hashlib
import io
import json
import sys

from werkzeug.formparser import parse_form_data

body = sys.stdin.buffer.read()
environ = {"REQUEST_METHOD": "POST", "CONTENT_TYPE": sys.argv[1], "CONTENT_LENGTH": str(len(body)), "wsgi.input": io.BytesIO(body)}
_, form, files = parse_form_data(environ, silent=False)
found = [[name, file.filename, file.content_type, hashlib.sha256(file.read()).hexdigest()] for name, file in files.items(multi=True)]
print(json.dumps([*form.items(multi=True), *found]))

"""Django REST framework's throttling. Arguments: PORT RATE, such as 20/second."""
import sys
import time
from wsgiref.simple_server import WSGIServer, make_server

from django.conf import settings
from django.core.wsgi import get_wsgi_application
from django.urls import path

port, rate = sys.argv[1:]
settings.configure(
    ALLOWED_HOSTS=["127.0.0.1"],
    ROOT_URLCONF=__name__,
    SECRET_KEY="unused",
    REST_FRAMEWORK={
        "DEFAULT_AUTHENTICATION_CLASSES": [],
        "DEFAULT_RENDERER_CLASSES": ["rest_framework.renderers.JSONRenderer"],
        "DEFAULT_THROTTLE_CLASSES": ["rest_framework.throttling.AnonRateThrottle"],
        "DEFAULT_THROTTLE_RATES": {"anon": rate},
        "UNAUTHENTICATED_USER": None,
    },
)
application = get_wsgi_application()

# These read the settings as they are imported.
from rest_framework.response import Response
from rest_framework.views import APIView


class Item(APIView):
    def get(self, _request, name):
        return Response({"name": name})

    def finalize_response(self, request, response, *args, **kwargs):
        print(time.time(), response.status_code, flush=True)
        return super().finalize_response(request, response, *args, **kwargs)


class Server(WSGIServer):
    """One thread, because the throttle miscounts requests that race."""

    # With the default of 5, a burst's connections are dropped, and come again a second later.
    request_queue_size = 128


urlpatterns = [path("<path:name>", Item.as_view())]
make_server("127.0.0.1", int(port), application, Server).serve_forever()

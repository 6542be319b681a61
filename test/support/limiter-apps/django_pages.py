"""Django REST framework's three kinds of pagination, at /page, /offset and /cursor. Arguments: PORT ITEMS."""
import sys
from wsgiref.simple_server import make_server

from django.conf import settings
from django.core.wsgi import get_wsgi_application
from django.urls import path

port, count = map(int, sys.argv[1:])
settings.configure(
    ALLOWED_HOSTS=["127.0.0.1"],
    DATABASES={"default": {"ENGINE": "django.db.backends.sqlite3", "NAME": "items.db"}},
    ROOT_URLCONF=__name__,
    SECRET_KEY="unused",
    REST_FRAMEWORK={"DEFAULT_AUTHENTICATION_CLASSES": [], "PAGE_SIZE": 10, "UNAUTHENTICATED_USER": None},
)
application = get_wsgi_application()

# These read the settings as they are imported.
from django.db import connection, models
from rest_framework import generics, pagination, renderers, serializers


class Item(models.Model):
    id = models.IntegerField(primary_key=True)

    class Meta:
        app_label = "items"
        ordering = ["id"]


class ItemSerializer(serializers.Serializer):
    id = serializers.IntegerField()


class ById(pagination.CursorPagination):
    ordering = "id"


with connection.schema_editor() as editor:
    editor.create_model(Item)
Item.objects.bulk_create(Item(id=number) for number in range(1, count + 1))

kinds = {"page": pagination.PageNumberPagination, "offset": pagination.LimitOffsetPagination, "cursor": ById}
shared = {"queryset": Item.objects.all(), "serializer_class": ItemSerializer, "renderer_classes": [renderers.JSONRenderer]}
urlpatterns = [path(name, generics.ListAPIView.as_view(pagination_class=kind, **shared)) for name, kind in kinds.items()]
make_server("127.0.0.1", port, application).serve_forever()

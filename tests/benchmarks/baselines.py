"""The floor and the peer. Both skip all of the broker's middleware, its access log included."""

from contextlib import nullcontext
from functools import partial

from django.http import JsonResponse
from oauth2_provider.views import TokenView

from connections.storage.compiled_inserts import turn_to_write
from tests.benchmarks.models import Thing, Use


def floor(request, turn=nullcontext):
    thing = Thing.objects.get(pk=request.body.decode())
    with turn():
        use = Use.objects.create(name=thing.name)
    return JsonResponse({"use": use.pk}, status=201)


def serve_baselines(get_response):
    views = {"/floor": floor, "/queued": partial(floor, turn=turn_to_write), "/peer": TokenView.as_view()}
    return lambda request: views.get(request.path, get_response)(request)

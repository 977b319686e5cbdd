"""The floor and the peer. Both skip all of the broker's middleware, its access log included."""

from django.http import JsonResponse
from oauth2_provider.views import TokenView

from tests.benchmarks.models import Thing, Use


def floor(request):
    thing = Thing.objects.get(pk=request.body.decode())
    return JsonResponse({"use": Use.objects.create(name=thing.name).pk}, status=201)


def serve_baselines(get_response):
    views = {"/floor": floor, "/peer": TokenView.as_view()}
    return lambda request: views.get(request.path, get_response)(request)

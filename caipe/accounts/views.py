from typing import Any
from urllib.parse import urlsplit

from django.conf import settings
from django.contrib.auth.views import LoginView, redirect_to_login
from django.http import HttpRequest, HttpResponse, HttpResponseRedirect

from connectors.errors import Forbidden


class SignIn(LoginView):
    template_name = "accounts/login.html"

    def get(self, request: HttpRequest, *args: Any, **kwargs: Any) -> HttpResponse:
        here, public = urlsplit(f"//{request.get_host()}"), urlsplit(settings.PUBLIC_URL)
        if public.scheme == "http" and here.port == public.port and here.hostname != public.hostname:
            # A cookie set for localhost would be missing when the provider sends the person to 127.0.0.1.
            return HttpResponseRedirect(settings.PUBLIC_URL + request.get_full_path())
        return super().get(request, *args, **kwargs)


def admin_sign_in(request: HttpRequest) -> HttpResponse:
    """The admin site has no sign-in form of its own, so there is one door to guard."""
    if request.user.is_authenticated and not request.user.is_staff:
        raise Forbidden("Only administrators can open this page.")
    return redirect_to_login(request.GET.get("next", "/admin/"))

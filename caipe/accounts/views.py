import math
from typing import Any
from urllib.parse import urlsplit

from django.conf import settings
from django.contrib.auth.forms import AuthenticationForm, PasswordChangeForm
from django.contrib.auth.views import LoginView, LogoutView, PasswordChangeView, redirect_to_login
from django.contrib.messages.views import SuccessMessageMixin
from django.core.exceptions import ValidationError
from django.http import HttpRequest, HttpResponse, HttpResponseRedirect
from django.template.defaultfilters import pluralize
from django.urls import reverse_lazy

from caipe.accounts import sso, throttle
from connectors.errors import Forbidden


def _too_many_tries(seconds: float) -> ValidationError:
    minutes = math.ceil(seconds / 60)
    return ValidationError(f"Too many wrong passwords. Try again in {minutes} minute{pluralize(minutes)}.")


class ThrottledForm(AuthenticationForm):
    wait_seconds = 0

    def clean(self) -> dict[str, Any]:
        if not settings.LOCAL_PASSWORDS:
            raise ValidationError("Passwords are turned off here. Sign in with your organization.")
        username = self.cleaned_data.get("username")
        if self.request is None or not username or not self.cleaned_data.get("password"):
            return self.cleaned_data
        if wait := throttle.admit(self.request, username):
            self.wait_seconds = math.ceil(wait.total_seconds())
            raise _too_many_tries(self.wait_seconds)
        cleaned = super().clean()
        throttle.forgive(self.request, username)
        return cleaned


class SignIn(LoginView):
    template_name = "accounts/login.html"
    form_class = ThrottledForm

    def get_context_data(self, **kwargs: Any) -> dict[str, Any]:
        return super().get_context_data(sso=bool(settings.SSO), passwords=settings.LOCAL_PASSWORDS, **kwargs)

    def form_invalid(self, form: Any) -> HttpResponse:
        response = super().form_invalid(form)
        if form.wait_seconds:
            response.status_code, response["Retry-After"] = 429, form.wait_seconds
        return response

    def get(self, request: HttpRequest, *args: Any, **kwargs: Any) -> HttpResponse:
        here, public = urlsplit(f"//{request.get_host()}"), urlsplit(settings.PUBLIC_URL)
        if public.scheme == "http" and here.port == public.port and here.hostname != public.hostname:
            # A cookie set for localhost would be missing when the provider sends the person to 127.0.0.1.
            return HttpResponseRedirect(settings.PUBLIC_URL + request.get_full_path())
        return super().get(request, *args, **kwargs)


class SignOut(LogoutView):
    def post(self, request: HttpRequest, *args: Any, **kwargs: Any) -> HttpResponse:
        at_issuer = sso.end_session_url(request)
        response = super().post(request, *args, **kwargs)
        return HttpResponseRedirect(at_issuer) if at_issuer else response


class ThrottledPasswordForm(PasswordChangeForm):
    """Whoever finds a browser signed in gets no more guesses here than at sign-in."""

    def __init__(self, request: HttpRequest, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.request = request

    def clean_old_password(self) -> str:
        username = self.request.user.get_username()
        if wait := throttle.admit(self.request, username):
            raise _too_many_tries(wait.total_seconds())
        password = super().clean_old_password()
        throttle.forgive(self.request, username)
        return password


class ChangePassword(SuccessMessageMixin, PasswordChangeView):  # type: ignore[type-arg]
    template_name = "accounts/password.html"
    form_class = ThrottledPasswordForm
    success_url = reverse_lazy("connections")
    success_message = "Your password is changed. Any other browser is signed out."

    def get_form_kwargs(self) -> dict[str, Any]:
        if not has_password(self.request):
            raise Forbidden("You sign in with your organization, so your password is changed there.")
        return super().get_form_kwargs() | {"request": self.request}


def has_password(request: HttpRequest) -> bool:
    user = request.user
    return bool(settings.LOCAL_PASSWORDS and user.is_authenticated and user.has_usable_password())


def account_context(request: HttpRequest) -> dict[str, Any]:
    """A context processor. The answer is worked out only by a page that shows it."""
    return {"has_password": lambda: has_password(request)}


def admin_sign_in(request: HttpRequest) -> HttpResponse:
    """The admin site has no sign-in form of its own, so there is one door to guard."""
    if request.user.is_authenticated and not request.user.is_staff:
        raise Forbidden("Only administrators can open this page.")
    return redirect_to_login(request.GET.get("next", "/admin/"))

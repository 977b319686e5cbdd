from django.contrib.auth.views import LoginView
from django.urls import include, path

from caipe.demo.provider import api

urlpatterns = [
    path("login/", LoginView.as_view(template_name="login.html")),
    path("o/", include("oauth2_provider.urls")),
    path("api/me", api.me),
    path("api/notes", api.notes),
]

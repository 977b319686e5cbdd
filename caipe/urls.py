from django.contrib import admin
from django.urls import include, path, re_path
from django.views.generic import RedirectView

from caipe.accounts.views import ChangePassword, SignOut, admin_sign_in
from caipe.routing import api_docs
from caipe.routing.api import api

admin.site.site_header = admin.site.site_title = "CAIPE Connections"
admin.site.index_title = "Administration"
admin.site.enable_nav_sidebar = False  # The tables need its width.

urlpatterns = [
    path("", include("connections.urls")),
    path("", include("broker.urls")),
    path("", api.urls),
    path("api/docs", api_docs.page),
    path("api/openapi.json", api_docs.openapi, name="openapi"),
    # Where CAIPE's runtimes send people to connect an account.
    re_path(r"^credentials/?$", RedirectView.as_view(pattern_name="connections")),
    path("accounts/", include("caipe.accounts.urls")),
    path("admin/login/", admin_sign_in),
    path("admin/logout/", admin.site.admin_view(SignOut.as_view())),
    path("admin/password_change/", admin.site.admin_view(ChangePassword.as_view())),
    path("admin/", admin.site.urls),
]

handler400 = "caipe.routing.error_responses.bad_request"
handler403 = "caipe.routing.error_responses.forbidden"
handler404 = "caipe.routing.error_responses.not_found"
handler500 = "caipe.routing.error_responses.server_error"

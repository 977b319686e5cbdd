from django.urls import path

from connections import views

urlpatterns = [
    path("", views.my_connections, name="connections"),
    path("connections/<slug:provider>/connect/", views.connect, name="connect"),
    path("connections/<slug:provider>/personal-token/", views.paste_token, name="paste_token"),
    path("connections/<uuid:connection_id>/disconnect/", views.confirm_disconnect, name="disconnect"),
    path("connections/<uuid:connection_id>/check/", views.check, name="check"),
    path("activity/", views.activity, name="activity"),
]

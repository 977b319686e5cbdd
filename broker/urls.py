from django.urls import path

from broker import views

urlpatterns = [
    path("consent/<uuid:link_id>/", views.consent_page, name="consent"),
    path("approvals/<uuid:approval_id>/revoke/", views.revoke, name="revoke"),
    path("approvals/<uuid:approval_id>/take-scope/", views.take_scope, name="take_scope"),
    path("approvals/<uuid:approval_id>/unblock/", views.unblock, name="unblock"),
]

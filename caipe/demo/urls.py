from django.urls import path

from caipe import urls
from caipe.demo.views import try_token
from caipe.urls import handler400, handler403, handler404, handler500  # noqa: F401

urlpatterns = [path("demo/", try_token, name="demo_try"), *urls.urlpatterns]

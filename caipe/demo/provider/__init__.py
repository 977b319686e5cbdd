"""Demo Notes: django-oauth-toolkit as a Django project of its own, with a small API."""

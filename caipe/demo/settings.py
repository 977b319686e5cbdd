from caipe.settings import *  # noqa: F403

ROOT_URLCONF = "caipe.demo.urls"
# So that the demo does not sign anyone out of a real instance on another port.
SESSION_COOKIE_NAME = "caipe_demo_session"
CSRF_COOKIE_NAME = "caipe_demo_csrf"

"""`python -m caipe.demo.seed` fills the demo's throwaway database."""

import django
from django.core.management import call_command

USERNAME = PASSWORD = "demo"


def main() -> None:
    django.setup()
    from django.contrib.auth.models import User

    call_command("migrate", verbosity=0)
    User.objects.create_superuser(USERNAME, password=PASSWORD)


if __name__ == "__main__":
    main()

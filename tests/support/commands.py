from io import StringIO

from django.core.management import call_command


def output_of(*arguments):
    call_command(*arguments, stdout=(output := StringIO()), stderr=StringIO())
    return output.getvalue()


def maintain():
    return output_of("maintain")

"""Reading and using the admin site's lists."""

import html
import re

CONNECTIONS, APPROVALS = "/admin/connections/connection/", "/admin/broker/approval/"
EVENTS, USERS = "/admin/connections/auditevent/", "/admin/auth/user/"


def column(page, field):
    assert page.status_code == 200, page.get("Location") or page.text
    cells = re.findall(rf'<t[dh] class="field-{field}[ "][^>]*>(.*?)</t[dh]>', page.text, re.DOTALL)
    return [html.unescape(re.sub("<[^>]+>", "", cell)) for cell in cells]


def all_pages(admin, path, query=""):
    yield (page := admin.get(path + query))
    for following in re.findall(r'href="([^"]*)" rel="next"', page.text):
        yield from all_pages(admin, path, html.unescape(following))


def act(admin, path, action, *rows, confirmed="yes"):
    fields = {"action": action, "_selected_action": [row.pk for row in rows], "confirmed": confirmed}
    return admin.post(path, fields, follow=True)

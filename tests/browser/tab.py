import os
from pathlib import Path

from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from tests.support.people import PASSWORD

LOOKS = {"phone": (360, "light"), "dark": (None, "dark"), "desktop": (None, "light")}
# Links fade from one scheme to the other, and axe would judge a colour half way.
END_FADES = "document.getAnimations().forEach(each => each instanceof CSSTransition && each.finish())"


class Tab:
    def __init__(self, page, javascript):
        self.page, self.javascript, self.problems = page, javascript, []
        page.on("pageerror", lambda error: self.problems.append(str(error)))
        page.on(
            "console", lambda line: "Content Security Policy" in line.text and self.problems.append(line.text)
        )

    def press(self, name, role="button"):
        self.page.get_by_role(role, name=name, exact=True).click()

    def box(self, scope):
        return self.page.locator(f'input[name=scopes][value="{scope}"]')

    def sees(self, text):
        expect(self.page.locator("main")).to_contain_text(text, use_inner_text=True, timeout=15000)

    def sign_in(self, name="alice", password=PASSWORD):
        self.page.get_by_label("Username").fill(name)
        self.page.get_by_label("Password").fill(password)
        self.press("Sign in")

    def allow_at_provider(self, answer="Allow"):
        """Returns the address of the provider's consent page."""
        expect(self.page).to_have_title("Demo Notes")
        if "/login/" in self.page.url:
            self.sign_in("demo", "demo")
        self.sees("It asks to")
        url = self.page.url
        self.press(answer)
        return url

    def inspect(self, name, desktop=1000):
        """Check the page with axe in each look. With SCREENSHOTS set to a folder, save each there."""
        if not self.javascript:
            return
        for look, (width, scheme) in LOOKS.items():
            width = width or desktop
            self.page.set_viewport_size({"width": width, "height": 640})
            self.page.emulate_media(color_scheme=scheme)
            self.page.evaluate(END_FADES)
            if folder := os.environ.get("SCREENSHOTS"):
                self.page.screenshot(path=Path(folder, f"{name}-{look}.png"), full_page=True)
            # Preloading copies imported style sheets inline, which the pages' policy forbids.
            results = Axe().run(self.page, options={"resultTypes": ["violations"], "preload": False})
            assert results.violations_count == 0, results.generate_report()
            assert self.page.evaluate("document.documentElement.scrollWidth") <= width

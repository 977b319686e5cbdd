const viewer = document.getElementById("viewer");

SwaggerUIBundle({
  domNode: viewer,
  url: viewer.dataset.document,
  validatorUrl: null,
  requestInterceptor(request) {
    request.headers["X-CSRFToken"] = viewer.dataset.csrf;
    return request;
  },
});

const dark = matchMedia("(prefers-color-scheme: dark)");
const followScheme = () => document.documentElement.classList.toggle("dark-mode", dark.matches);
dark.addEventListener("change", followScheme);
followScheme();

// What the viewer leaves out for screen readers and keyboards.
const MISSING = [
  [".opblock-tag", "aria-level", "2"],
  [".opblock :is(h4, h5)", "aria-level", "3"],
  [".models h4", "aria-level", "2"],
  [".copy-to-clipboard > button", "aria-label", "Copy"],
  ["textarea", "aria-label", "Request body"],
  ["pre.microlight", "tabindex", "0"],
];
new MutationObserver(() => {
  for (const [selector, name, value] of MISSING) {
    for (const element of viewer.querySelectorAll(selector)) element.setAttribute(name, value);
  }
}).observe(viewer, { childList: true, subtree: true });

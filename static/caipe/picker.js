// Conveniences for a scope picker. The form works without them, and the server checks everything again.
for (const form of document.querySelectorAll("form[data-picker]")) {
  const boxes = [...form.querySelectorAll("input[name=scopes]")];
  const submits = [...form.elements].filter((element) => "submit" in element.dataset);
  if (boxes.length === 0 || submits.length === 0) continue;
  const gives = document.getElementById(`gives-${form.id}`);
  const onlyReads = (box) => ["read", "none"].includes(box.dataset.access);
  const keeps = [...form.querySelectorAll("input[name=keep]")];
  const reason = form.querySelector("[data-reason]");

  const update = () => {
    const ticked = new Set(boxes.filter((box) => box.checked).map((box) => box.value));
    const kept = new Set(keeps.filter((box) => box.checked).map((box) => `keep,${box.value}`));
    const anyTicked = (scopes) => scopes.split(" ").some((scope) => ticked.has(scope) || kept.has(scope));
    reason.hidden = ticked.size > 0;
    for (const submit of submits) {
      submit.disabled = ticked.size === 0;
      if (submit.disabled) submit.setAttribute("aria-describedby", reason.id);
      else submit.removeAttribute("aria-describedby");
    }
    const makesChanges = boxes.some((box) => box.checked && !onlyReads(box));
    if (gives) gives.textContent = makesChanges ? gives.dataset.changes : gives.dataset.reads;
    for (const note of form.querySelectorAll("[data-if-any]")) note.hidden = !anyTicked(note.dataset.ifAny);
    for (const note of form.querySelectorAll("[data-if-none]")) note.hidden = anyTicked(note.dataset.ifNone);
  };

  for (const button of form.querySelectorAll("[data-tick]")) {
    button.parentElement.hidden = false;
    button.addEventListener("click", () => {
      for (const box of boxes) box.checked = button.dataset.tick === "all" || onlyReads(box);
      for (const box of keeps) box.checked = button.dataset.tick === "all";
      update();
    });
  }
  form.addEventListener("change", update);
  window.addEventListener("pageshow", update);
  update();
}

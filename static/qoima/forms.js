// The server recognises a repeat in any case; this only spares the user its message.
document.addEventListener("submit", (event) => {
  const form = event.target;
  if (form.method !== "post") return;
  if (Date.now() - (form.sentAt ?? 0) < 2000) event.preventDefault();
  else form.sentAt = Date.now();
});

document.addEventListener("change", ({ target }) => {
  if (!target.dataset.ticks) return;
  for (const box of target.form.elements) {
    if (box.name === target.dataset.ticks) box.checked = target.checked;
  }
});

// A date is typed in the site's format. The browser's own date input only lends its calendar.
document.addEventListener("click", ({ target }) => {
  const button = target.closest(".q-date button");
  if (!button) return;
  const [box, calendar] = button.parentNode.querySelectorAll("input");
  const { format } = box.dataset;
  const typed = /^(\d\d)\.(\d\d)\.(\d{4})$/;
  const day = box.value.trim().replace(typed, "$3-$2-$1");
  calendar.value = Number.isNaN(Date.parse(day)) || day.length !== 10 ? "" : day;
  calendar.onchange = () => {
    const [Y, m, d] = calendar.value.split("-");
    box.value = d ? format.replace(/%(\w)/g, (_code, part) => ({ Y, m, d })[part]) : "";
    box.dispatchEvent(new Event("input", { bubbles: true }));
    box.focus();
  };
  calendar.showPicker();
});

// The search above a menu hides the entries that lack any of its words.
document.addEventListener("input", ({ target }) => {
  if (!target.dataset.narrows) return;
  const words = target.value.toLowerCase().split(/\s+/);
  for (const entry of document.querySelectorAll(target.dataset.narrows)) {
    const text = `${entry.textContent} ${entry.dataset.words}`.toLowerCase();
    entry.hidden = !words.every((word) => text.includes(word));
  }
});

// A preview that could not be renewed would show the figures of values that are gone.
for (const failure of ["htmx:responseError", "htmx:sendError"]) {
  document.addEventListener(failure, ({ target }) => {
    if (target.matches("[data-preview]")) target.replaceChildren();
  });
}

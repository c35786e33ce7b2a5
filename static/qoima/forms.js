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

// Refreshing would throw a keyboard's user out of the rows that they are going through.
document.addEventListener("htmx:beforeRequest", (event) => {
  if (event.target.matches("[data-keeps-focus]:has(:focus-visible)")) event.preventDefault();
});

// A preview that could not be renewed would show the figures of values that are gone.
for (const failure of ["htmx:responseError", "htmx:sendError"]) {
  document.addEventListener(failure, ({ target }) => {
    if (target.matches("[data-preview]")) target.replaceChildren();
  });
}

// Makes each box that has `data-pick` a combobox. Without this script, its code is simply typed.
function makePicker(box) {
  const element = (tag, properties) => Object.assign(document.createElement(tag), properties);
  const list = element("div", { id: `${box.id}_options`, role: "listbox" });
  const note = element("small", { role: "status" });
  const popup = element("div", { className: "q-popup", hidden: true });
  const chosen = element("small", { className: "q-picked" });
  const anchor = element("div", { className: "q-picker" });
  popup.append(list, note);
  anchor.append(popup, chosen);
  box.after(anchor);
  Object.assign(box, { role: "combobox", ariaAutoComplete: "list", ariaExpanded: "false" });
  box.setAttribute("aria-controls", list.id);

  const product = box.form.elements.isin;
  let offers = [], active = -1, isAwaited = false, asking, timer;

  function show(isOpen) {
    popup.hidden = !isOpen;
    box.ariaExpanded = String(isOpen);
    activate(-1);
  }

  function activate(place) {
    active = place;
    [...list.children].forEach((option, own) => (option.ariaSelected = String(own === place)));
    if (place < 0) return box.removeAttribute("aria-activedescendant");
    box.setAttribute("aria-activedescendant", list.children[place].id);
    list.children[place].scrollIntoView({ block: "nearest" });
  }

  // Suggestions hold only for the text that they were made for.
  function dismiss() {
    clearTimeout(timer);
    asking?.abort();
    isAwaited = false;
    show(false);
  }

  async function search(opens) {
    clearTimeout(timer);
    asking?.abort();
    asking = new AbortController();
    const query = new URLSearchParams({ q: box.value, isin: product?.value ?? "" });
    let answer;
    try {
      answer = await (await fetch(`${box.dataset.pick}?${query}`, { signal: asking.signal })).json();
    } catch {
      return; // The code can still be typed.
    }
    offers = answer.options;
    isAwaited = false;
    list.ariaLabel = answer.label;
    list.hidden = !offers.length;
    list.replaceChildren(
      ...offers.map(({ value, details }, place) => {
        const option = element("div", { id: `${list.id}_${place}`, role: "option" });
        option.append(element("b", { textContent: value }), " ", details);
        option.addEventListener("click", () => choose(place));
        return option;
      }),
    );
    note.textContent = answer.note;
    const whole = offers.find(({ value }) => value === box.value.trim());
    chosen.textContent = whole?.details ?? "";
    show(opens && document.activeElement === box && !(whole && offers.length === 1));
  }

  function choose(place) {
    box.value = offers[place].value;
    for (const name of ["input", "change"]) box.dispatchEvent(new Event(name, { bubbles: true }));
    chosen.textContent = offers[place].details;
    dismiss();
  }

  // The code stays as it was typed, and only its holder is looked up.
  function keepTyped() {
    dismiss();
    search(false);
  }

  box.addEventListener("input", () => {
    dismiss();
    chosen.textContent = "";
    isAwaited = true;
    timer = setTimeout(search, 150, true);
  });
  box.addEventListener("click", () => search(true));
  box.addEventListener("blur", () => show(false));
  // The box keeps the focus while an option is clicked.
  popup.addEventListener("mousedown", (event) => event.preventDefault());
  box.addEventListener("keydown", (event) => {
    const isOpen = !popup.hidden, count = offers.length;
    if (event.key === "ArrowDown" && !isOpen) search(true);
    else if (event.key === "ArrowDown" && count) activate((active + 1) % count);
    else if (event.key === "ArrowUp" && isOpen && count) activate((active < 1 ? count : active) - 1);
    else if (event.key === "Enter" && active >= 0) choose(active);
    else if (event.key === "Enter" && (isOpen || isAwaited)) keepTyped();
    else if (event.key === "Escape" && isOpen) show(false);
    else return;
    event.preventDefault();
  });
  if (product !== box) product?.addEventListener("change", () => box.value && search(false));
  if (box.value) search(false);
}

document.addEventListener("DOMContentLoaded", () => {
  document.querySelectorAll("input[data-pick]").forEach(makePicker);
});

// A page that refreshes itself keeps the reader's place: the focus, what is unfolded, and how far
// each table is scrolled.
document.addEventListener("htmx:beforeSwap", ({ detail }) => {
  if (detail.requestConfig.verb !== "get") return;
  const all = (selector) => [...document.querySelectorAll(`main ${selector}`)];
  const focused = document.activeElement;
  const isAlike = (one) => one.cloneNode().isEqualNode(focused.cloneNode());
  const place = all(focused.localName).filter(isAlike).indexOf(focused);
  const unfolded = all("details").map((one) => one.open);
  const scrolled = all(".q-scroll").map((one) => one.scrollLeft);

  const restore = () => {
    all("details").forEach((one, at) => (one.open = unfolded[at] ?? false));
    all(".q-scroll").forEach((one, at) => (one.scrollLeft = scrolled[at] ?? 0));
    if (!focused.isConnected) all(focused.localName).filter(isAlike)[place]?.focus({ preventScroll: true });
  };
  document.addEventListener("htmx:afterSwap", restore, { once: true });
});

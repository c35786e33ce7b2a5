// A chart is one stop for Tab, and the arrow keys go through its points. CSS shows their values.
document.addEventListener("keydown", (event) => {
  if (!event.target.matches(".q-point")) return;
  const points = [...event.target.parentNode.querySelectorAll(".q-point")];
  const at = points.indexOf(event.target);
  const places = { ArrowLeft: at - 1, ArrowRight: at + 1, Home: 0, End: points.length - 1 };
  const next = points[places[event.key]];
  if (!next) return;
  event.preventDefault();
  for (const point of points) point.tabIndex = point === next ? 0 : -1;
  next.focus();
});

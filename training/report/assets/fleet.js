// Every turbine's alarms over the whole span, with the timeline's view marked on it.

// Browsers leave a canvas blank past about 32,000 device pixels.
const FLEET_ROW_PX = Math.min(
  REPORT.turbines.length > 12 ? 13 : 17,
  30000 / devicePixelRatio / REPORT.turbines.length,
);

function drawFleet(canvas, axisCanvas, view) {
  canvas.style.height = `${REPORT.turbines.length * FLEET_ROW_PX}px`;
  const { pen } = surface(canvas);
  const x = timeScale(canvas, REPORT);
  const toPixels = (times, leastPx) =>
    times.map(([from, to]) => [x(from), Math.max(x(to), x(from) + leastPx)]);
  REPORT.turbines.forEach((turbine, n) => {
    const [top, bottom] = [n * FLEET_ROW_PX + 2, (n + 1) * FLEET_ROW_PX - 2];
    const chosen = n === view.turbine;
    const name = shortened(pen, turbine.name);
    label(pen, name, x.start - 8, (top + bottom) / 2 + 1, "right", chosen ? "ink" : "muted");
    fillSpans(pen, toPixels(turbine.covered, 1), top, bottom, chosen ? "unknown" : "lane");
    fillSpans(pen, toPixels(turbine.alarms, 2.5), top, bottom, "ice");
    if (!chosen) return;
    pen.strokeStyle = colour("ink");
    pen.lineWidth = 1.5;
    pen.strokeRect(x(view.from) - 1, top - 1, x(view.to) - x(view.from) + 2, bottom - top + 2);
  });
  const axis = surface(axisCanvas);
  for (const [time, text] of timeTicks(x)) {
    label(axis.pen, text, Math.min(x(time), x.end - 16), 11, "center");
  }
}

function scrollFleetTo(strip, turbine) {
  const top = turbine * FLEET_ROW_PX;
  strip.scrollTop = clamp(strip.scrollTop, top + FLEET_ROW_PX - strip.clientHeight, top);
}

/** Keeps the end of a long name, which is where turbines differ. */
function shortened(pen, name) {
  let text = name.slice(-40);
  while (text.length > 2 && pen.measureText(text).width > MARGIN.left - 10)
    text = `…${text.slice(2)}`;
  return text;
}

/** The view for a click: the alarm under the pointer, or else the same length around it. */
function fleetViewAt(canvas, { offsetX, offsetY }, view) {
  const x = timeScale(canvas, REPORT);
  const turbine = clamp(Math.floor(offsetY / FLEET_ROW_PX), 0, REPORT.turbines.length - 1);
  if (offsetX < x.start) return { turbine };
  const distancePx = ([from, to]) => Math.max(x(from) - offsetX, offsetX - x(to), 0);
  const near = REPORT.turbines[turbine].alarms.filter((alarm) => distancePx(alarm) < 5);
  const [alarm] = near.sort((a, b) => distancePx(a) - distancePx(b));
  if (alarm) return { turbine, ...around(...alarm) };
  const half = (view.to - view.from) / 2;
  return { turbine, from: x.invert(offsetX) - half, to: x.invert(offsetX) + half };
}

/** A view of an event with what came before and after it. */
function around(from, to) {
  const margin = Math.max((to - from) / 2, 72 * REPORT.period_s);
  return { from: from - margin, to: to + margin };
}

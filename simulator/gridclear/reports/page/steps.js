// Reading a step chart. Plotly names the nearest corner, which in a step's second half is the next step's.

const isSteps = (trace) => trace.line?.shape === "hv";

// The last point at or before x; -1 if x is off the trace.
function pointBefore(trace, axis, x) {
  const place = (at) => axis.d2c(trace.x[at]);
  let [low, high] = [0, trace.y.length - 1];
  if (high < 1 || x < place(low) || x > place(high)) return -1;
  while (high - low > 1) {
    const middle = (low + high) >> 1;
    if (place(middle) <= x) low = middle;
    else high = middle;
  }
  return low;
}

function valueText(value, format) {
  const digits = Number(/\.(\d)f/.exec(format)?.[1] ?? 2);
  const options = { minimumFractionDigits: digits, maximumFractionDigits: digits };
  return Number.isFinite(value) ? (Number(value.toFixed(digits)) + 0).toLocaleString("en", options) : "none";
}

function spanText(from, until) {
  if (typeof from === "number") return `${Number(from.toFixed(3))} to ${Number(until.toFixed(3))} %`;
  const [start, end] = [from, until].map((time) => time.replace(/:00$/, ""));
  return `${start} to ${end.startsWith(start.slice(0, 11)) ? end.slice(11) : end}`;
}

// The shortest step that holds x, and each visible trace's value there.
function readingAt(chart, x) {
  const { xaxis, yaxis } = chart._fullLayout, lines = [];
  let span = null, shortest = Infinity;
  for (const trace of chart._fullData.filter((each) => each.visible === true)) {
    const at = pointBefore(trace, xaxis, x);
    if (at < 0) continue;
    const [from, until] = [trace.x[at], trace.x[at + 1]], length = xaxis.d2c(until) - xaxis.d2c(from);
    const share = isSteps(trace) ? 0 : (x - xaxis.d2c(from)) / length;
    const value = share ? (1 - share) * trace.y[at] + share * trace.y[at + 1] : trace.y[at];
    const line = element("div", {}, `${plain(trace.name)}: ${valueText(value, trace.yhoverformat || yaxis.hoverformat)}`);
    line.style.borderColor = trace.line.color;
    lines.push(line);
    if (length < shortest) [span, shortest] = [spanText(from, until), length];
  }
  return span ? [element("strong", {}, span), ...lines] : [];
}

function readSteps(figure, chart) {
  const [readout, rule] = ["readout", "rule"].map((className) => element("div", { className, hidden: true }));
  figure.append(readout, rule);

  function hide() {
    readout.hidden = rule.hidden = true;
  }

  function read(event) {
    const { xaxis, yaxis } = chart._fullLayout, box = chart.getBoundingClientRect();
    const [left, top] = [event.clientX - box.left, event.clientY - box.top];
    const isInside = [[xaxis, left], [yaxis, top]].every(([axis, at]) => at >= axis._offset && at <= axis._offset + axis._length);
    const reading = isInside ? readingAt(chart, xaxis.p2c(left - xaxis._offset)) : [];
    if (!reading.length) return hide();
    readout.replaceChildren(...reading);
    readout.hidden = rule.hidden = false;
    const width = readout.offsetWidth, beside = left + 12 + width > box.width ? left - 12 - width : left + 12;
    const plotTop = `${chart.offsetTop + yaxis._offset}px`;
    Object.assign(readout.style, { left: `${Math.max(beside, 0)}px`, top: plotTop });
    Object.assign(rule.style, { left: `${left}px`, top: plotTop, height: `${yaxis._length}px` });
  }

  chart.onpointermove = chart.onpointerdown = read;
  chart.onpointercancel = hide;
  // A finger leaves as soon as it has tapped, so its reading stays until the next touch elsewhere.
  chart.onpointerleave = (event) => event.pointerType === "touch" || hide();
  document.addEventListener("pointerdown", (event) => chart.contains(event.target) || hide());
}

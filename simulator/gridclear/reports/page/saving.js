// Saving a table or a chart as a file.

const NUMBER = /^[-+]?[\d,]+(\.\d+)?$/;

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

const button = (text, onclick) => element("button", { type: "button", onclick }, text);

function download(words, suffix, href) {
  const name = [document.title, ...words].join(" ").replace(/[^\p{L}\p{N}]+/gu, "-").slice(0, 120);
  element("a", { href, download: `${name.replace(/^-|-$/g, "")}.${suffix}` }).click();
}

// Text that starts like a formula gets an apostrophe, as in every CSV file of gridclear.
function csvCell(value) {
  if (typeof value === "number") return Number.isFinite(value) ? value : "";
  const text = FORMULA_START.test(value) ? `'${value}` : value;
  return /[",\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

function saveCsv(words, rows) {
  const text = rows.map((row) => `${row.map(csvCell).join(",")}\r\n`).join("");
  const mark = /[^\0-\x7f]/.test(text) ? "\ufeff" : ""; // by which Excel knows UTF-8
  download(words, "csv", URL.createObjectURL(new Blob([mark, text], { type: "text/csv" })));
}

// The names within a figure are escaped for Plotly, and these two go from one form to the other.
const ENTITIES = { "&amp;": "&", "&lt;": "<", "&gt;": ">", "&#36;": "$", "&#37;": "%" };
const plain = (text) => text.replace(/&(amp|lt|gt|#36|#37);/g, (entity) => ENTITIES[entity]);
const escaped = (text) => text.replace(/[&<>$]/g, (sign) => Object.keys(ENTITIES).find((key) => ENTITIES[key] === sign));

// A page holds its arrays to seven digits.
const datum = (value) => (typeof value === "string" ? plain(value) : Number((value ?? NaN).toPrecision(7)));

// A header, and a row for each point that is drawn.
function pointsOf(chart) {
  const traces = chart._fullData, last = traces.at(-1), { xaxis, yaxis } = chart.layout;
  if (last.type === "sankey") {
    const names = last.node.label.map((label) => label.split("<br>")[0] || "Market");
    const { source, target, value } = last.link;
    return [["From", "To", "Amount"], ...value.map((each, at) => [names[source[at]], names[target[at]], each])];
  }
  if (isMap(chart)) {
    const rows = last.hovertext.map((bus, at) => [plain(bus), datum(last.marker.color[at])]);
    return [["Bus", plain(last.marker.colorbar.title.text)], ...rows];
  }
  const [x, y] = [xaxis, yaxis].map((axis) => plain(axis.title.text)), hasEnds = traces.some(isSteps);
  const rows = traces.flatMap((trace) =>
    Array.from(trace.y ?? [], (value, at) => {
      const end = hasEnds ? [datum(isSteps(trace) ? trace.x[at + 1] : null)] : [];
      return [plain(trace.name), datum(trace.x[at]), ...end, datum(value)];
    }).slice(0, isSteps(trace) ? -1 : undefined),
  );
  return [["Series", x || "Item", ...(hasEnds ? ["Until"] : []), y], ...rows];
}

// An image leaves the page, so it carries the title, and the bus or the time that was chosen.
async function saveImage(chart, words) {
  const { data, layout } = chart, top = 50;
  const title = {
    text: `<b>${escaped(words.join(", "))}</b><br>${escaped(document.title)}`,
    font: { size: 13 }, x: 0.01, y: 1, yanchor: "top", pad: { t: 20 },
  };
  const margin = { ...layout.margin, t: Math.round(chart._fullLayout._size.t) + top };
  const size = { width: Math.max(chart.clientWidth, 700), height: chart.clientHeight + top };
  const figure = { data, layout: { ...layout, title, margin } };
  download(words, "png", await Plotly.toImage(figure, { format: "png", scale: 2, ...size }));
}

// Fitting a chart to the pixels that it has, which only the browser knows.

const NARROW_PIXELS = 600, LEAST_BUS_PIXELS = 2.5, LABELLED_BUS_PIXELS = 5.5, MARK_PIXELS = 14, LEGEND_ROW_PIXELS = 30;
const isMap = (chart) => Boolean(chart.layout.meta?.spacing);

// What can be settled before it is drawn: a narrow map has its scale beneath it, and no empty height.
function shapeMap(chart, data, layout) {
  if (chart.clientWidth >= NARROW_PIXELS) return;
  const { colorbar } = data.at(-1).marker;
  Object.assign(colorbar, { orientation: "h", len: 1, y: 0, yanchor: "top", thickness: 10, tickangle: 0, nticks: 5 });
  colorbar.title.side = "bottom";
  layout.height = Math.min(layout.height, chart.clientWidth + 130);
}

// Labels take the first side of their bus that is free; one with none waits for a closer zoom.
function placeLabels(centres, labels, diameter, fontSize) {
  const around = (x, y, width, height) => [x - width / 2, y - height / 2, x + width / 2, y + height / 2];
  const meet = (a, b) => a[0] < b[2] && b[0] < a[2] && a[1] < b[3] && b[1] < a[3];
  const taken = centres.map(([x, y]) => around(x, y, 0.8 * diameter, 0.8 * diameter));
  const gap = diameter / 1.6 + 1, height = 1.25 * fontSize;
  return centres.map(([x, y], at) => {
    const width = 0.66 * fontSize * labels[at].length + 2;
    const sides = {
      "top center": around(x, y - gap - height / 2 + 1, width, height + 2),
      "bottom center": around(x, y + gap + height / 2 + 1, width, height + 2),
      "middle right": around(x + gap + width / 2, y, width, height + 2),
      "middle left": around(x - gap - width / 2, y, width, height + 2),
    };
    const side = Object.keys(sides).find((each) => !taken.some((box, other) => other !== at && meet(box, sides[each])));
    if (side) taken.push(sides[side]);
    return side;
  });
}

function busPixels(chart) {
  const { xaxis, yaxis } = chart._fullLayout, { x, y } = chart._fullData.at(-1);
  return Array.from(x, (each, at) => [xaxis._offset + xaxis.l2p(each), yaxis._offset + yaxis.l2p(y[at])]);
}

// Changes to the buses' trace, by which no bus or label hides another.
function fittedBuses(chart, buses) {
  const { xaxis } = chart._fullLayout, room = Math.abs(xaxis.l2p(chart.layout.meta.spacing) - xaxis.l2p(0));
  const size = Math.min(Math.max(0.75 * room, LEAST_BUS_PIXELS), 22);
  const changes = { marker: { size, line: { color: "white", width: size > 7 ? 1 : 0 } } };
  if (!buses.text) return changes;
  // Labels much larger than their buses would hide the network.
  const sides = size < LABELLED_BUS_PIXELS ? buses.text.map(() => null) : placeLabels(busPixels(chart), buses.text, size, buses.textfont.size);
  const text = buses.text.map((label, at) => (sides[at] ? label : ""));
  return { ...changes, text, textposition: sides.map((side) => side ?? "top center") };
}

// Changes to the layout: the labels of close events stand side by side, and a tall legend takes no room from the plot.
function fittedLayout(chart, layout) {
  const { xaxis, legend } = chart._fullLayout, changes = {};
  if (layout.annotations) {
    const marks = layout.annotations.map((mark) => [xaxis.d2p(mark.x), mark]).sort(([a], [b]) => a - b);
    let free = MARK_PIXELS;
    changes.annotations = marks.map(([pixel, mark]) => {
      if (pixel < 0) return mark;
      const xshift = Math.max(free - pixel, 0);
      free = pixel + xshift + MARK_PIXELS + 1;
      return { ...mark, xshift };
    });
  }
  if (legend?._height > LEGEND_ROW_PIXELS) changes.height = layout.height + Math.round(legend._height) - LEGEND_ROW_PIXELS;
  return changes;
}
